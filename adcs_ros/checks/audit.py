"""Naming the usual set-up mistakes: swapped or flipped axes, and a gyro in the wrong unit.

A fixed direction b, seen from a body that turns by θ, changes by b × θ. That needs no attitude, so
it can be tested when the filter itself makes no sense of the samples.
"""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np

from adcs_ros.estimation.parameters.timing import CLOCK_JUMP
from adcs_ros.estimation.settings import Setup
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Payload

_PAIRS, _FEWEST_PAIRS = 200, 20
_TURN = (0.12, 0.7)  # rad between the two samples of a pair: above the noise, and still small
_EXPLAINED, _UNEXPLAINED = 0.2, 0.6  # share of the change that is left over
_UNITS = {math.pi / 180: 'deg/s', 180 / math.pi: 'rad/s'}
_MEMORY = 10_000  # samples of each sensor, live


@functools.cache
def _relabellings() -> Array:
    """Each way of swapping and flipping axes. Flipping all three changes nothing here."""
    signs = list(itertools.product((1, -1), repeat=3))
    every = [
        np.eye(3)[list(order)] * np.array(sign)[:, None]
        for order in itertools.permutations(range(3))
        for sign in signs
    ]
    return np.array([matrix for matrix in every if matrix.sum() > 0])


@np.errstate(all='ignore')  # bad samples become NaN, which fails every comparison
def audit(streams: Mapping[str, Samples], setup: Setup) -> list[str]:
    """Warnings. The samples must be in order of time."""
    gyros = [
        (name, s) for name, s in setup.sensors.items() if isinstance(s, Gyro) and name in streams
    ]
    if not gyros or len(streams[gyros[0][0]]) < _FEWEST_PAIRS:
        return []
    (gyro_name, gyro), world, found = gyros[0], setup.world(), []
    rates = streams[gyro_name]
    steps = rates.values * np.diff(rates.t, prepend=rates.t[0])[:, None]
    if not -1e6 < steps.min() <= steps.max() < 1e6:
        steps[~(np.abs(steps) < 1e6)] = 0
    angles = Samples(rates.t, np.cumsum(steps, axis=0, out=steps))
    for name, sensor in setup.sensors.items():
        if (
            name in streams
            and sensor.model(world).kind.is_vector
            and sensor.payload is not Payload.CHANNELS
            and (text := _compare(name, sensor, streams[name], gyro_name, gyro, angles))
        ):
            found.append(text)
    return list(dict.fromkeys(found))


def _compare(
    name: str, sensor: Sensor, samples: Samples, gyro_name: str, gyro: Gyro, angles: Samples
) -> str | None:
    pairs = _pairs(samples)
    if pairs is None:
        return None
    first, second = pairs
    change = second.values - first.values
    middle = unit(first.values + second.values)
    if (
        np.linalg.norm(change, axis=1).sum()
        < max(5 * gyro.bias_sigma, 0.01) * (second.t - first.t).sum()
    ):
        return None  # so slow that the bias or the orbit could explain it
    start, end = (np.minimum(np.searchsorted(angles.t, side.t), len(angles) - 1) for side in pairs)
    to_sensor = to_matrix(unit(sensor.mount)).T @ to_matrix(unit(gyro.mount)) * gyro.to_si
    turn = (angles.values[end] - angles.values[start]) @ to_sensor.T

    def unexplained(relabel: Array, factor: float) -> float:
        left = change @ relabel.T - np.cross(middle @ relabel.T, turn * factor)
        return float(np.median(np.square(left).sum(axis=1) / np.square(change).sum(axis=1)))

    if not unexplained(np.eye(3), 1) > _UNEXPLAINED:
        return None
    for factor, gyro_unit in _UNITS.items():
        if unexplained(np.eye(3), factor) < _EXPLAINED:
            return (
                f'{gyro_name} does not match the turns that the other sensors see, but would in '
                f'{gyro_unit}; give it "unit: {gyro_unit}".'
            )
    best = min(_relabellings(), key=lambda relabel: unexplained(relabel, 1))
    if unexplained(best, 1) < _EXPLAINED:
        axes = ', '.join('-' * int(row.sum() < 0) + 'xyz'[np.abs(row).argmax()] for row in best)
        return (
            f'{name} and {gyro_name} disagree about the axes. They would agree if the x, y, z of '
            f'{name} were its {axes} (or all their opposites); check the mount of each.'
        )
    if unexplained(np.eye(3), -1) < _EXPLAINED:
        return f'{gyro_name} turns the opposite way to what the other sensors see; check its signs.'
    return None


def _pairs(samples: Samples) -> tuple[Samples, Samples] | None:
    """Unit vectors, some way apart, at the shortest lag that gives enough of them."""
    lag = 1
    while lag < len(samples) // 4:
        rows = np.unique(np.linspace(0, len(samples) - 1 - lag, _PAIRS).astype(int))
        first, second = (Samples(samples.t[r], unit(samples.values[r])) for r in (rows, rows + lag))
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
