"""Estimates against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import difference_body, slerp, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import (
    Spool,
    excerpt,
    in_stamp_order,
    is_rising,
    parts,
    stretches,
    transformed,
)
from adcs_ros.world.timeline import ROUNDING

SETTLING_SHARE = 0.1
"""The first share of a run, which is not scored because a filter may still be converging."""
SAME_STAMP = ROUNDING
"""Seconds by which rounding may make two copies of one stamp differ."""
ROUNDING_DEG = 1e-3
"""The error that comes of writing a quaternion to five decimals."""
_LONGEST_STEP = 2.0  # s between two attitudes, beyond which the motion between them is a guess


@dataclass(frozen=True)
class Accuracy:
    t: Array
    error: Array
    """(n, 3) rad about the body axes, from the estimate to the truth."""
    sigma: Array
    """NaN where no σ was given. With no σ at all, `within_3_sigma` and `nees` are NaN too."""
    settled: slice
    """Which rows the figures below cover: from a tenth of the run after the first alignment."""
    rms_deg: float
    max_deg: float
    within_3_sigma: float
    nees: float
    """The mean normalised estimation error squared. An honest filter has 3."""

    @staticmethod
    def of(t: Array, error: Array, sigma: Array, nees: Array, start: float) -> 'Accuracy':
        """From each row's values. The figures count from the stamp `start`."""
        settled = slice(int(np.searchsorted(t, start)), None)
        count = stated = inside = 0
        squares = worst = nees_sum = 0.0
        for rows in stretches(len(t[settled])):
            errors, sigmas = error[settled][rows], sigma[settled][rows]
            has_sigma, square = ~np.isnan(sigmas[:, 0]), np.einsum('ij,ij->i', errors, errors)
            count, stated = count + len(errors), stated + int(has_sigma.sum())
            squares, worst = squares + square.sum(dtype=float), square.max(initial=worst)
            inside += int((np.abs(errors) <= 3 * sigmas)[has_sigma].sum())
            nees_sum += nees[settled][rows][has_sigma].sum(dtype=float)
        return Accuracy(
            t,
            error,
            sigma,
            settled,
            math.degrees(math.sqrt(squares / count)),
            math.degrees(math.sqrt(worst)),
            inside / (3 * stated) if stated else math.nan,
            float(nees_sum / stated) if stated else math.nan,
        )

    def rms_from(self, start: float, without: Sequence[tuple[float, float]] = ()) -> float:
        """The RMS error in degrees from the stamp `start` on, leaving out the spans `without`."""
        count, squares = 0, 0.0
        for rows in stretches(len(self.t)):
            t = self.t[rows]
            outside = [(t < first) | (t >= last) for first, last in without]
            errors = self.error[rows][np.logical_and.reduce([t >= start, *outside])]
            count, squares = count + len(errors), squares + np.square(errors, dtype=float).sum()
        return math.degrees(math.sqrt(squares / count)) if count else math.nan

    def figures(self) -> dict[str, float]:
        """As summary.json has them."""
        honesty = {'within_3_sigma': self.within_3_sigma, 'nees': self.nees}
        return {
            'rms_deg': self.rms_deg,
            'max_deg': self.max_deg,
            'whole_run_rms_deg': self.rms_from(-math.inf),
            **({} if math.isnan(self.within_3_sigma) else honesty),
            'settled_from': float(self.t[self.settled][0]),
        }


def degrees(angle_deg: float) -> str:
    """To three figures, as in 3.00° and 120°."""
    text = f'{angle_deg:#.3g}'.rstrip('.')
    return f'{readable.number(angle_deg) if "e" in text else text}°'


def rms_deg(error: Array) -> float:
    """The RMS angle of (n, 3) rotation vectors, in degrees."""
    return math.degrees(math.sqrt(np.einsum('ij,ij->i', error, error).mean(dtype=float)))


def is_attitude(samples: Samples) -> Array:
    """Which rows have a stamp and a quaternion, rather than zeros or NaN."""
    with np.errstate(all='ignore'):
        size = np.einsum('ij,ij->i', samples.values, samples.values)
        return (size > 0) & np.isfinite(size) & np.isfinite(samples.t)


def _first_of_each_stamp(ordered: Samples) -> Samples:
    last = -math.inf

    def without_repeats(part: Samples) -> Samples:
        nonlocal last
        before, last = last, part.t[-1]
        return part[np.diff(part.t, prepend=before) > 0]

    return transformed(ordered, without_repeats)


class KnownAttitude:
    """Attitudes that are interpolated between their samples, but not across a gap."""

    def __init__(self, samples: Samples | None, longest_step: float = _LONGEST_STEP) -> None:
        samples = samples or Samples(np.empty(0), np.empty((0, 4)))
        if not all(is_attitude(part).all() for part in parts(samples)):
            samples = transformed(samples, lambda part: part[is_attitude(part)])
        if not is_rising(samples.t, strictly=True):
            samples = _first_of_each_stamp(in_stamp_order(samples))
        self.samples = samples
        self.period = float(np.median(np.diff(excerpt(samples.t)))) if len(samples) > 1 else 0.0
        self._widest = min(2 * self.period, longest_step)

    def at(self, t: Array) -> tuple[Array, Array]:
        """Which stamps have an attitude, and those attitudes."""
        known = self.samples
        if not known or not len(t):
            return np.zeros(len(t), bool), np.empty((0, 4))
        after = np.minimum(np.searchsorted(known.t, t), len(known) - 1)
        before = np.maximum(after - 1, 0)
        start, end = known.t[before], known.t[after]
        between = (end - start <= self._widest) & (start < t) & (t < end)
        rows = between | (np.minimum(np.abs(t - start), np.abs(end - t)) < SAME_STAMP)
        share = ((t - start)[rows] / np.where(end > start, end - start, 1)[rows]).clip(0, 1)
        first, second = unit(known.values[before[rows]]), unit(known.values[after[rows]])
        return rows, slerp(first, second, share)


def attitude_at(t: Array, known: Samples | None) -> tuple[Array, Array]:
    return KnownAttitude(known).at(t)


class Scorer:
    """Scores estimates a batch at a time, and keeps only each row's error, σ and NEES."""

    def __init__(self, truth: Samples | None) -> None:
        self._truth = KnownAttitude(truth)
        self._t, self._figures = Spool(), Spool()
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
        t, error, sigma, nees = self._t.array(), *np.split(self._figures.array(), [3, 6], axis=1)
        aligned = self._first if self._aligned == math.inf else self._aligned
        start = min(aligned + SETTLING_SHARE * (self._last - self._first), t[-1])
        return Accuracy.of(t, error, sigma, nees[:, 0], start)


def accuracy(estimates: Estimates, truth: Samples | None) -> Accuracy | None:
    scorer = Scorer(truth)
    scorer.add(estimates)
    return scorer.result()
