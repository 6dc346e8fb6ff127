"""Naming the usual set-up mistakes: swapped or flipped axes, and a gyro in the wrong unit.

A fixed direction b, seen from a body that turns by θ, changes by b × θ. That needs no attitude, so
it can be tested when the filter itself makes no sense of the samples.
"""

import math
from collections.abc import Mapping

import numpy as np

from adcs_ros.checks.relabelling import UNCHANGED, Adviser
from adcs_ros.estimation.parameters.timing import CLOCK_JUMP
from adcs_ros.estimation.settings import Setup
from adcs_ros.geometry.quaternions import unit
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Payload
from adcs_ros.topics import CAGE_FIELD

_PAIRS, _FEWEST_PAIRS = 200, 20
_TURN = (0.12, 0.7)  # rad between the two samples of a pair: above the noise, and still small
_EXPLAINED, _UNEXPLAINED = 0.2, 0.6  # share of the change that is left over
_AS_GOOD = 1.2  # ratio of those shares, within which the lesser change is advised
_UNITS = {math.pi / 180: 'deg/s', 180 / math.pi: 'rad/s'}
_MEMORY = 10_000  # samples of each sensor, live


class _Turns:
    """How a sensor's direction changed between pairs of samples, and how the gyro turned."""

    def __init__(self, pairs: tuple[Samples, Samples], angles: Samples, gyro: Gyro) -> None:
        first, second = pairs
        self._change = second.values - first.values
        self._middle = unit(first.values + second.values)
        start, end = (np.minimum(np.searchsorted(angles.t, s.t), len(angles) - 1) for s in pairs)
        self._turn = (angles.values[end] - angles.values[start]) @ gyro.to_body.T
        rate = np.linalg.norm(self._change, axis=1).sum() / (second.t - first.t).sum()
        self.is_clear = bool(rate >= max(5 * gyro.bias_sigma, 0.01))
        """Whether it is too fast for the bias or the orbit to explain."""

    def unexplained(self, change: Array = UNCHANGED[0], gyro_change: Array = UNCHANGED[0]) -> float:
        """With these corrections, in body axes."""
        expected = np.cross(self._middle @ change.T, self._turn @ gyro_change.T)
        left = np.square(self._change @ change.T - expected).sum(axis=1)
        return float(np.median(left / np.square(self._change).sum(axis=1)))


@np.errstate(all='ignore')  # bad samples become NaN, which fails every comparison
def audit(streams: Mapping[str, Samples], setup: Setup) -> list[str]:
    """Warnings. The samples must be in order of time."""
    gyros = [
        (name, s) for name, s in setup.sensors.items() if isinstance(s, Gyro) and name in streams
    ]
    if not gyros or len(streams[gyros[0][0]]) < _FEWEST_PAIRS:
        return []
    (gyro_name, gyro), world = gyros[0], setup.world()
    rates = streams[gyro_name]
    steps = rates.values * np.diff(rates.t, prepend=rates.t[0])[:, None]
    if not -1e6 < steps.min() <= steps.max() < 1e6:
        steps[~(np.abs(steps) < 1e6)] = 0
    angles = Samples(rates.t, np.cumsum(steps, axis=0, out=steps))
    watching = {
        name: sensor
        for name, sensor in setup.sensors.items()
        if streams.get(name) and sensor.model(world).kind.is_vector
    }
    every = {
        name: _Turns(pairs, angles, gyro)
        for name, sensor in watching.items()
        if sensor.payload is not Payload.CHANNELS and (pairs := _pairs(streams[name], sensor))
    }
    turns = {name: one for name, one in every.items() if one.is_clear}
    objecting = [name for name, one in turns.items() if one.unexplained() > _UNEXPLAINED]
    if not objecting:
        return []
    for factor, gyro_unit in _UNITS.items():
        if any(
            turns[n].unexplained(gyro_change=factor * np.eye(3)) < _EXPLAINED for n in objecting
        ):
            return [
                f'{gyro_name} does not match the turns that the other sensors see, but would in '
                f'{gyro_unit}; give it "unit: {gyro_unit}".'
            ]

    def fits(name: str, changes: Array, gyro_changes: Array) -> Array:
        left = np.array(list(map(turns[name].unexplained, changes, gyro_changes)))
        return np.asarray((left < _EXPLAINED) & (left <= _AS_GOOD * left.min()))

    seen = {}
    for name, sensor in watching.items():
        read = sensor.read(streams[name][:_MEMORY], world)
        seen[name] = Samples(read.t, read.values @ sensor.to_body.T)
    agreeing = [name for name, one in turns.items() if one.unexplained() < _EXPLAINED]
    adviser = Adviser(setup, gyro_name, seen, fits, streams.get(CAGE_FIELD))
    return [f'{text}.' for text in adviser.advice(objecting, agreeing)]


def _pairs(samples: Samples, sensor: Sensor) -> tuple[Samples, Samples] | None:
    """Unit vectors in body axes, some way apart, at the shortest lag that gives enough of them."""
    lag = 1
    while lag < len(samples) // 4:
        rows = np.unique(np.linspace(0, len(samples) - 1 - lag, _PAIRS).astype(int))
        first, second = (
            Samples(samples.t[r], unit(samples.values[r] @ sensor.to_body.T))
            for r in (rows, rows + lag)
        )
        apart = np.linalg.norm(second.values - first.values, axis=1)
        fitting = (apart > _TURN[0]) & (apart < _TURN[1])
        if fitting.sum() >= max(_FEWEST_PAIRS, len(rows) // 3):
            return first[fitting], second[fitting]
        lag *= 3
    return None


class Audit:
    """The same for a live run, on its latest samples."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._recent: dict[str, list[Samples]] = {}
        self._found: list[str] = []
        self._calls = 0

    def remember(self, batches: Mapping[str, Samples]) -> None:
        for name, samples in batches.items():
            recent = self._recent.setdefault(name, [])
            if recent and samples.t[0] < recent[-1].t[-1] - CLOCK_JUMP:  # as when a bag loops
                recent.clear()
            if samples.values.shape[1] == 3:
                recent.append(samples)

    def findings(self) -> list[str]:
        """Looks again at every twentieth call, since the answer seldom changes."""
        self._calls += 1
        if self._calls % 20 == 0:
            streams = {
                name: Samples.join(parts)[-_MEMORY:]
                for name, parts in self._recent.items()
                if parts
            }
            streams = {name: s[np.argsort(s.t, kind='stable')] for name, s in streams.items()}
            self._recent = {name: [samples] for name, samples in streams.items()}
            self._found = audit(streams, self._setup) or self._found
        return self._found
