"""Whether the cage made the field that was wanted.

    error(t) = measured(t) − wanted(t)
    lag = the τ that minimises Σ ‖measured(t) − wanted(t − τ)‖²

Only the times at which the coils were driven count. Where the wanted field jumps, at the start or
by hand, the ramp that follows is left out of the error.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.guard import LONGEST_RAMP
from adcs_ros.numerics.samples import Array, Samples

REFERENCE = 'the reference magnetometer'
ANSWER = "the controller's answer"
CURRENTS = 'the measured currents'
EMULATED = 'the emulated currents'
LEAST_COVERAGE = 0.9
"""The share of the driven time that a measurement must cover in order to prove the field."""
TOLERANCE = 2e-6
"""T: a few degrees of an orbit's field, and well above the noise of a second's samples."""

_LEAST_JUMP = 1e-6  # T
_JUMP_FACTOR = 3.0  # times the rate of change of the commands before and after a jump
# An error that decays to a tenth in some time is down to a thousandth in three times that time.
_RAMP_LEFT, _RAMP_FACTOR = 0.1, 3.0
_RAMP_FLOOR = 5e-7  # T; a smaller fall of the error is noise
_SMOOTHING = 1.0  # s
_LONGEST_GAP = 2.0  # s of the run that one measurement may cover
_LAGS = np.arange(-1, 5, 0.02)  # s; it is negative if cage.lag is too large
_LAG_SAMPLES, _LAG_BLOCKS = 600, 8
_LARGEST_LAG_SIGMA = 0.25  # s


@dataclass(frozen=True)
class Proof:
    measured_by: str
    t: Array
    """The stamps that count."""
    error: Array
    """The measured field minus the wanted one, at those stamps, T."""
    astray: Array
    """Whether the field was then out of reach: beyond the limits, or wrong even with the lag."""
    spans: Array
    """The seconds of the run that each stamp covers."""
    coverage: float
    """The share of the driven time for which there is a measurement."""
    lag: float | None
    """Seconds, or None if the wanted field did not change enough to show it."""

    @property
    def rms_ut(self) -> float:
        return float(np.sqrt(np.square(self.error).sum(axis=1).mean()) * 1e6)

    @property
    def max_ut(self) -> float:
        return float(np.linalg.norm(self.error, axis=1).max() * 1e6)

    @property
    def out_of_reach_s(self) -> float:
        return float(self.spans[self.astray].sum())

    def miss(self, since: float = -np.inf) -> str:
        """A clause on how far off the field has been since then. It is empty if it has not."""
        if not (rows := self.astray & (self.t >= since)).any():
            return ''
        sizes = np.abs(self.error[rows]).max(axis=0)
        return (
            f'the field is up to {sizes.max() * 1e6:.1f} µT from the wanted one on '
            f'{"xyz"[sizes.argmax()]}, by {self.measured_by}'
        )


def prove(
    settings: CageSettings, coils: Coils, wanted: Samples, measurements: Mapping[str, Samples]
) -> Proof | None:
    """Uses the first of the measurements that covers the run, or else the one that covers most.

    `wanted` is stamped with when each field should be there. None means that nothing measured it.
    """
    if len(wanted := _tidy(wanted)) < 2:
        return None
    found = []
    for name, measured in measurements.items():
        if proof := _prove(settings, coils, wanted, _tidy(measured), name):
            if proof.coverage >= LEAST_COVERAGE:
                return proof
            found.append(proof)
    return max(found, key=lambda proof: proof.coverage, default=None)


def _prove(
    settings: CageSettings, coils: Coils, wanted: Samples, measured: Samples, name: str
) -> Proof | None:
    pauses = np.diff(wanted.t) > settings.command_timeout
    starts = wanted.t[np.append(True, pauses)]
    # The coils may go off right after a last command, which is `lag` before its stamp.
    ends = wanted.t[np.append(pauses, True)] - settings.lag

    def is_driven(t: Array) -> Array:
        return np.asarray((t >= starts[0]) & (t < ends[np.searchsorted(starts, t, 'right') - 1]))

    measured, jumps = measured[is_driven(measured.t)], _jumps(wanted)
    heard, withheld = measured.t, np.zeros(len(measured), bool)
    for jumped in wanted.t[jumps] - settings.lag:  # on its way, the cage reports a field of zero
        rows = slice(*np.searchsorted(heard, [jumped, jumped + LONGEST_RAMP + _LONGEST_GAP]))
        withheld[rows] = ~measured.values[rows].any(axis=1)
    if len(measured := measured[~withheld]) < 2:
        return None
    t, error = measured.t, measured.values - _at(measured.t, wanted)
    size = np.linalg.norm(error, axis=1)
    started, settled = np.ones(len(t), bool), np.ones(len(t), bool)
    for start in starts:
        started[_ramp(t, size, start, start)] = False
    for row in jumps:
        settled[_ramp(t, size, wanted.t[row] - settings.lag, wanted.t[row + 1])] = False
    if (counts := started & settled).sum() < 2:
        return None

    shift, lag = _lag(measured[started], wanted)
    spans = np.minimum(np.gradient(t), _LONGEST_GAP)[counts]
    # The first ramp does not count as a gap, since no field is reported until it is over.
    due = wanted.t[is_driven(wanted.t) & (wanted.t >= min(t[0], starts[0] + LONGEST_RAMP))]
    silences = due - heard[np.maximum(np.searchsorted(heard, due, 'right') - 1, 0)]
    coverage = float((np.abs(silences) <= _LONGEST_GAP).mean()) if len(due) else 0.0
    t, values = t[counts], measured.values[counts]
    unexplained = np.minimum(
        *(np.linalg.norm(_smoothed(t, values - _at(t - by, wanted)), axis=1) for by in (0, shift))
    )
    astray = (unexplained > TOLERANCE) | coils.is_beyond_reach(_at(t, wanted))
    return Proof(name, t, error[counts], astray, spans, coverage, lag)


def _tidy(samples: Samples) -> Samples:
    samples = samples[np.isfinite(samples.t) & np.isfinite(samples.values).all(axis=1)]
    return samples[np.unique(samples.t, return_index=True)[1]]


def _at(t: Array, samples: Samples) -> Array:
    return np.column_stack([np.interp(t, samples.t, values) for values in samples.values.T])


def _jumps(wanted: Samples) -> Array:
    """The rows after which the field changes far faster than it does around them.

    This sees both sides of a jump, so it finds smaller ones than `Transit`, which works live.
    """
    steps, periods = np.linalg.norm(np.diff(wanted.values, axis=0), axis=1), np.diff(wanted.t)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps / periods, 2, 'symmetric'), 5)
    usual = np.median(around, axis=1) * np.maximum(periods, np.median(periods))
    return np.flatnonzero(steps > _LEAST_JUMP + _JUMP_FACTOR * usual)


def _ramp(t: Array, size: Array, begin: float, jumped: float) -> slice:
    """The rows from `begin` until the error has stopped falling, whether or not it is gone."""
    first, last = np.searchsorted(t, [jumped, jumped + LONGEST_RAMP])
    end = jumped
    if len(sizes := size[first:last]):
        level = sizes.min() + max(_RAMP_LEFT * np.ptp(sizes), _RAMP_FLOOR)
        end += min(_RAMP_FACTOR * (t[first + np.argmax(sizes <= level)] - jumped), LONGEST_RAMP)
    return slice(np.searchsorted(t, begin), np.searchsorted(t, end, 'right'))


def _lag(measured: Samples, wanted: Samples) -> tuple[float, float | None]:
    """The best time shift, and the lag to report. They are 0 and None if the data cannot fix it.

    What the shift leaves may be a steady error, which no number of samples averages out. So the
    lag's uncertainty is that error, averaged over a few long blocks, divided by the field's rate.
    """
    measured = measured[:: -(-len(measured) // _LAG_SAMPLES)]
    t = measured.t
    left = measured.values - _at((t - _LAGS[:, None]).ravel(), wanted).reshape(len(_LAGS), -1, 3)
    best = int(np.square(left).sum(axis=(1, 2)).argmin())
    blocks = np.array_split(left[best], min(_LAG_BLOCKS, len(t)))
    steady = np.mean([np.square(block.mean(axis=0)).sum() for block in blocks])
    change = _at(t + _LARGEST_LAG_SIGMA / 2, wanted) - _at(t - _LARGEST_LAG_SIGMA / 2, wanted)
    is_fixed = steady < np.square(change).sum(axis=1).mean() and 0 < best < len(_LAGS) - 1
    shift = round(float(_LAGS[best]), 2) + 0.0
    return (shift, shift) if is_fixed else (0.0, None)


def _smoothed(t: Array, values: Array) -> Array:
    sums = np.vstack([np.zeros(3), np.cumsum(values, axis=0)])
    first, last = (np.searchsorted(t, t + side * _SMOOTHING / 2) for side in (-1, 1))
    return np.asarray((sums[last] - sums[first]) / (last - first)[:, None])
