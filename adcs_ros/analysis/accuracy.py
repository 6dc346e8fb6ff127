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


def accuracy(estimates: Estimates, truth: Samples | None) -> Accuracy | None:
    """None if no truth lies beside any estimate."""
    if not truth:
        return None
    truth = Samples(truth.t, unit(truth.values))
    truth = truth[np.isfinite(truth.values).all(axis=1) & np.isfinite(truth.t)]
    if not truth:
        return None
    truth = truth[np.unique(truth.t, return_index=True)[1]]
    # Truth is interpolated between neighbours, but not across its own gaps.
    after = np.minimum(np.searchsorted(truth.t, estimates.t), len(truth) - 1)
    spacing = np.diff(truth.t, prepend=-np.inf)
    between = (spacing[after] <= min(2 * np.median(spacing), 2.0)) & (estimates.t < truth.t[after])
    known = Estimates(estimates.rows[between | (np.abs(truth.t[after] - estimates.t) < 1e-5)])
    if not known:
        return None
    error = difference_body(known.q, interpolate(known.t, truth.t, truth.values))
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
