"""Estimates against the truth."""

import math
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
    settled: slice
    """Which rows the figures below cover: from a tenth of the run after the first alignment."""
    rms_deg: float
    max_deg: float
    within_3_sigma: float
    nees: float
    """Its expectation is 3."""


class KnownAttitude:
    """Attitudes at some stamps, and between those that are near each other."""

    def __init__(self, samples: Samples | None) -> None:
        samples = samples or Samples(np.empty(0), np.empty((0, 4)))
        with np.errstate(all='ignore'):
            size = np.einsum('ij,ij->i', samples.values, samples.values)
            sound = (size > 0) & np.isfinite(size) & np.isfinite(samples.t)
        samples = samples if sound.all() else samples[sound]
        if not (np.diff(samples.t) > 0).all():
            samples = samples[np.unique(samples.t, return_index=True)[1]]
        self._known = samples
        self._widest = min(2 * np.median(np.diff(samples.t)), 2.0) if len(samples) > 1 else 0.0

    def at(self, t: Array) -> tuple[Array, Array]:
        """Which stamps have an attitude, and those attitudes."""
        if not self._known or not len(t):
            return np.zeros(len(t), bool), np.empty((0, 4))
        first, last = np.searchsorted(self._known.t, (t.min(), t.max()))
        near = self._known[max(first - 1, 0) : last + 1]
        after = np.minimum(np.searchsorted(near.t, t), len(near) - 1)
        spacing = np.diff(near.t, prepend=-np.inf)
        between = (spacing[after] <= self._widest) & (t < near.t[after])
        rows = between | (np.abs(near.t[after] - t) < 1e-5)
        return rows, interpolate(t[rows], near.t, unit(near.values))


def attitude_at(t: Array, known: Samples | None) -> tuple[Array, Array]:
    return KnownAttitude(known).at(t)


class Scorer:
    """Takes estimates a batch at a time, and keeps little of each."""

    def __init__(self, truth: Samples | None) -> None:
        self._truth = KnownAttitude(truth)
        self._t: list[Array] = []
        self._figures: list[Array] = []
        self._first = self._aligned = self._last = math.inf

    def add(self, estimates: Estimates) -> None:
        if not estimates:
            return
        self._first = min(self._first, estimates.t[0])
        self._last = estimates.t[-1]
        aligned = estimates.t[estimates.status >= Status.TRACKING]
        self._aligned = min([self._aligned, *aligned[:1]])
        rows, true_q = self._truth.at(estimates.t)
        if rows.any():
            known = Estimates(estimates.rows[rows])
            error = difference_body(known.q, true_q)
            whitened = np.linalg.solve(known.covariance, error[..., None])[..., 0]
            nees = np.minimum((whitened * error).sum(axis=1), 1e30)
            self._t.append(known.t.copy())
            self._figures.append(np.column_stack([error, known.sigma, nees]).astype(np.float32))

    def result(self) -> Accuracy | None:
        """None if no truth lies beside any estimate."""
        if not self._t:
            return None
        self._t = [np.concatenate(self._t)]
        self._figures = [np.concatenate(self._figures)]
        t, error, sigma, nees = self._t[0], *np.split(self._figures[0], [3, 6], axis=1)
        aligned = self._first if self._aligned == math.inf else self._aligned
        start = min(aligned + _SETTLING_SHARE * (self._last - self._first), t[-1])
        settled = slice(int(np.searchsorted(t, start)), None)
        squares = np.einsum('ij,ij->i', error[settled], error[settled])
        inside = [np.mean(np.abs(error[settled, i]) <= 3 * sigma[settled, i]) for i in range(3)]
        return Accuracy(
            t,
            error,
            sigma,
            settled,
            math.degrees(math.sqrt(squares.mean(dtype=float))),
            math.degrees(math.sqrt(squares.max())),
            float(np.mean(inside)),
            float(nees[settled].mean(dtype=float)),
        )


def accuracy(estimates: Estimates, truth: Samples | None) -> Accuracy | None:
    scorer = Scorer(truth)
    scorer.add(estimates)
    return scorer.result()
