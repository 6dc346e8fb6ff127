"""The samples that a fit is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import (
    CONFIRMING_SAMPLES,
    GAP_PERIODS,
    SOUND_SAMPLES,
    Isolation,
)
from adcs_ros.estimation.runtime.references import widened
from adcs_ros.numerics.samples import Array, sample_period
from adcs_ros.sensors.model import Kind

HISTORY_PARTS = 500
"""[batches] The history's parts are joined at this many, since a live run adds many small ones."""
STRAY_SAMPLES = 30
"""[samples] So few at the start, and then a gap..."""
STRAY_TIME = 600.0
"""[s] ...of this length, are left over from some earlier recording."""
SWITCH_RATIO = 10.0
"""[1] Of a channel's usual step, and of a neighbouring one. A larger step is a switch..."""
SWITCH_SHARE = 0.01
"""[1] ...unless it is below this share of the channel's range."""
SWITCH_DELAY = 1.0
"""[s] By which a sensor may show a switch late: twice the prior σ of its delay."""
FIT_PERIOD = 0.19
"""[s] A fit uses one sample of each sensor in this time. Calibration gains little from more."""
SETTLING_LAGS = 6.0
"""[lags] After which a running mean has forgotten its first value, but for a quarter per cent."""
INDEPENDENT_LAGS = 2.0
"""[lags] After which it shares under a fifth of its noise with an earlier sample."""


Channels = Mapping[int, Sequence[tuple[int, int]]]
"""By sensor: the source and the channel of each number that it varies with."""


@dataclass(frozen=True)
class KeptSamples:
    rows: Array
    changes: Array
    intervals: Array
    """Of each row's value and time since the sample before it, which may have been thinned out."""
    periods: Array
    roughness: Array
    """Of each sensor, before the thinning."""
    faulty: set[int]
    """The sensors whose latest samples are left out."""


class History:
    """Rows of the sample table, in order. What it holds does not depend on how they were cut."""

    def __init__(
        self, kinds: list[Kind], lags: Mapping[int, float], limit: int, channels: Channels
    ) -> None:
        """`lags` have been taken out of the sensors' stamps. `limit` is the most rows kept."""
        self._channels = channels
        self._kinds, self._lags, self.limit = kinds, lags, limit
        self.parts: list[Array] = []
        self._count = self._dropped = 0

    @property
    def is_whole(self) -> bool:
        """Whether it still has the first sample."""
        return self._count <= self.limit

    def add(self, rows: Array) -> None:
        if rows.shape[1] == columns.WIDE and not rows[:, columns.NOISE :].any():
            rows = rows[:, : columns.NARROW].copy()  # a fit works out the surroundings anew
        self.parts = [*self.parts, rows] if len(rows) else self.parts
        self._count += len(rows)
        while self.parts and self._dropped + len(self.parts[0]) <= self._first_kept():
            self._dropped += len(self.parts[0])
            self.parts = self.parts[1:]
        if len(self.parts) > HISTORY_PARTS:
            self.parts = [self._joined()]
            self._dropped = self._first_kept()

    def _first_kept(self) -> int:
        """It moves in steps, so that one fit can mostly start from the one before."""
        half = self.limit // 2
        return max((self._count - 1) // half - 1, 0) * half

    def _joined(self) -> Array:
        width = max(part.shape[1] for part in self.parts)
        rows = np.concatenate([widened(part, width) for part in self.parts])
        return rows[self._first_kept() - self._dropped :]

    def for_fit(self, faults: Sequence[Isolation] = ()) -> KeptSamples:
        """With fast sensors thinned, and without faults, or strays from long before the rest."""
        rows = self._joined()
        gaps = np.flatnonzero(np.diff(rows[:STRAY_SAMPLES, columns.T]) > STRAY_TIME)
        rows = rows[gaps[-1] + 1 :] if len(gaps) else rows
        t, keep = rows[:, columns.T], np.ones(len(rows), bool)
        changes, intervals = np.zeros((len(rows), 3)), np.full(len(rows), np.inf)
        periods, roughness = np.full(len(self._kinds), np.inf), np.zeros(len(self._kinds))
        for index, kind in enumerate(self._kinds):
            own = np.flatnonzero(rows[:, columns.SENSOR] == index)
            values = rows[own, columns.VALUE : columns.VALUE + 3]
            if kind.is_observation and len(own):
                keep[own], is_read = False, ~_are_held(values)
                own, values = own[is_read], values[is_read]
                keep[own] = np.diff((t[own] - t[-1]) // FIT_PERIOD, prepend=-np.inf) > 0
                keep[own[-SOUND_SAMPLES:]] = True  # these show what has just changed
            usable = np.linalg.norm(values, axis=1) > 0
            own, values = own[usable], values[usable]
            if len(own) > 1:
                periods[index] = sample_period(t[own])
                roughness[index] = _roughness(values)
                if (lag := self._lags.get(index, 0.0)) > periods[index]:
                    keep[own] &= self._are_independent(t[own], lag)
                for source, channel in self._channels.get(index, []) if kind.is_observation else []:
                    readings = rows[rows[:, columns.SENSOR] == source]
                    keep[own] &= ~_near_a_switch(t[own], periods[index], readings, channel)
                changes[own] = np.diff(values, axis=0, prepend=np.nan)
                intervals[own[1:]] = _intervals(t[own], periods[index])
        faulty = set()
        for fault in faults:
            own = np.flatnonzero(rows[:, columns.SENSOR] == fault.sensor)
            start, end = np.searchsorted(t[own], (fault.start, fault.end))
            if start > CONFIRMING_SAMPLES:  # before that, it may only have been uncalibrated
                keep[own[start - SOUND_SAMPLES : end]] = False  # it took a while to show
                faulty |= {fault.sensor} if fault.end == np.inf else set()
        return KeptSamples(rows[keep], changes[keep], intervals[keep], periods, roughness, faulty)

    def _are_independent(self, t: Array, lag: float) -> Array:
        """A running mean may cause that lag. It then repeats itself, and may have risen from 0."""
        is_settled = t >= t[0] + SETTLING_LAGS * lag * self.is_whole
        periods = (t - t[-1]) // (INDEPENDENT_LAGS * lag)
        return np.asarray(is_settled & (np.diff(periods, prepend=-np.inf) > 0))


def _are_held(values: Array) -> Array:
    """Repeats until a driver's next reading, as `screening` knows them. Thinned, they look new."""
    moved_axes = (np.diff(values, axis=0, prepend=np.nan) != 0).sum(axis=1)
    readings = np.flatnonzero(moved_axes)
    if len(readings) in (1, len(values)):
        return np.zeros(len(values), bool)
    holds = np.diff(readings, append=len(values))
    next_moves = moved_axes[np.append(readings[1:], readings[-1])]
    is_hold = (next_moves > 1) & (holds < GAP_PERIODS * holds.mean())
    return np.asarray(np.repeat(is_hold, holds) & (moved_axes == 0))


def _near_a_switch(t: Array, period: float, readings: Array, channel: int) -> Array:
    """A fast sensor has samples on an unknown side of a switch, since either may be read late."""
    stamps = readings[:, columns.T]
    if len(stamps) < 2 or max(sample_period(stamps), SWITCH_DELAY) < 2 * period:
        return np.zeros(len(t), bool)
    values = np.nan_to_num(readings[:, columns.CHANNELS + channel])
    steps = np.abs(np.diff(values))
    beside = np.pad(steps, 1, mode='edge')
    usual = np.maximum(np.minimum(beside[:-2], beside[2:]), np.median(steps))
    switches = np.flatnonzero(steps > SWITCH_RATIO * usual + SWITCH_SHARE * np.ptp(values))
    begun = np.searchsorted(stamps[switches], t)
    is_near = begun > np.searchsorted(stamps[switches + 1] + SWITCH_DELAY, t)
    return np.asarray(is_near & (is_near.sum() < (~is_near).sum()))  # or too few would be left


def _roughness(values: Array) -> float:
    """How far each second difference opposes the last: 2/3 for white noise, 1/2 for a walk."""
    bends = np.sign(np.diff(values, 2, axis=0))  # by their signs, which outliers cannot sway
    agreeing, counted = (bends[1:] * bends[:-1]).sum(), np.abs(bends[1:] * bends[:-1]).sum()
    return float(-np.sin(np.pi / 2 * agreeing / max(counted, 1)))


def _intervals(t: Array, period: float) -> Array:
    """Of at least a period: a wait that a burst makes up for is none."""
    lateness = t - t[0] - period * np.arange(len(t))
    return period + np.diff(np.minimum.accumulate(lateness[::-1])[::-1])
