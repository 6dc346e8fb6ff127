"""Estimates against the truth."""

from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import difference_body, interpolate, unit
from adcs_ros.samples import Array, Samples

_SETTLING_SHARE = 0.1


@dataclass(frozen=True)
class Accuracy:
    t: Array
    error: Array
    """(n, 3) rad about the body axes, from the estimate to the truth."""
    sigma: Array
    settled: Array
    """Which rows the figures below cover: from a tenth of the run after the first alignment."""
    rms_deg: float
    max_deg: float
    within_3_sigma: float
    nees: float
    """Its expectation is 3."""


def attitude_at(t: Array, known: Samples | None) -> tuple[Array, Array]:
    """Which stamps have an attitude beside them, and those attitudes. Gaps are not bridged."""
    known = Samples(known.t, unit(known.values)) if known else Samples(t[:0], np.empty((0, 4)))
    known = known[np.isfinite(known.values).all(axis=1) & np.isfinite(known.t)]
    if not known:
        return np.zeros(len(t), bool), known.values
    known = known[np.unique(known.t, return_index=True)[1]]
    after = np.minimum(np.searchsorted(known.t, t), len(known) - 1)
    spacing = np.diff(known.t, prepend=-np.inf)
    between = (spacing[after] <= min(2 * np.median(spacing), 2.0)) & (t < known.t[after])
    rows = between | (np.abs(known.t[after] - t) < 1e-5)
    return rows, interpolate(t[rows], known.t, known.values)


def accuracy(estimates: Estimates, truth: Samples | None) -> Accuracy | None:
    """None if no truth lies beside any estimate."""
    rows, true_q = attitude_at(estimates.t, truth)
    if not rows.any():
        return None
    known = Estimates(estimates.rows[rows])
    error = difference_body(known.q, true_q)
    aligned = estimates.t[np.argmax(estimates.status >= Status.TRACKING)]
    settled = known.t >= min(aligned + _SETTLING_SHARE * np.ptp(estimates.t), known.t[-1])
    scored, angle = error[settled], np.degrees(np.linalg.norm(error[settled], axis=1))
    whitened = np.linalg.solve(known.covariance[settled], scored[..., None])[..., 0]
    return Accuracy(
        known.t,
        error,
        known.sigma,
        settled,
        float(np.sqrt(np.mean(angle**2))),
        float(angle.max()),
        float(np.mean(np.abs(scored) <= 3 * known.sigma[settled])),
        float(np.mean((whitened * scored).sum(axis=1))),
    )
