"""Naming the usual set-up mistakes: swapped or flipped axes, a wrong unit, and hard iron.

A fixed direction b, seen from a body that turns by θ, changes by b × θ. That needs no attitude, so
it can be tested even when the filter makes no sense of the samples.
"""

from collections.abc import Mapping

import numpy as np

from adcs_ros.checks.clipped_stretches import is_unsure
from adcs_ros.checks.relabelling import UNCHANGED, Adviser
from adcs_ros.checks.sample_sizes import size_warning
from adcs_ros.estimation.settings import CLOCK_JUMP, Setup
from adcs_ros.geometry.quaternions import unit
from adcs_ros.middleware.topics import CAGE_FIELD
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.field_sphere import field_sphere
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Payload
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.surroundings import Surroundings

_PAIRS, _FEWEST_PAIRS = 200, 20
_TURN = (0.12, 0.7)  # rad between the two samples of a pair: above the noise, and still small
_EXPLAINED, _UNEXPLAINED = 0.2, 0.6  # share of the change that is left over
_FAR_BETTER = 3.0  # ratio of those shares, by which a change must help
_AS_GOOD = 1.2  # among changes that fit within this ratio, the smallest is advised
_GYRO_UNITS = ('deg/s', 'rad/s', 'mdps')
_LARGE_IRON = 0.25  # of the field; less hardly changes the turns that a magnetometer sees
_MEMORY = 10_000  # samples of each sensor, live
_MOST_BATCHES = 200  # of a sensor; more are joined into one, of `_MEMORY` samples
_NEW_SHARE = 0.1  # of the samples that were looked at; fewer new ones are not worth another look
_LOOK_EVERY = 20  # calls of `findings` between two looks, unless the samples have doubled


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
        """Whether the direction changed too fast for the gyro's bias or the orbit to explain."""

    def unexplained(self, change: Array = UNCHANGED[0], gyro_change: Array = UNCHANGED[0]) -> float:
        """The share of the change that the gyro does not explain, after these corrections."""
        expected = np.cross(self._middle @ change.T, self._turn @ gyro_change.T)
        left = np.square(self._change @ change.T - expected).sum(axis=1)
        return float(np.median(left / np.square(self._change).sum(axis=1)))


@np.errstate(all='ignore')  # bad samples become NaN, which fails every comparison
def audit(streams: Mapping[str, Samples], setup: Setup) -> list[str]:
    """Warnings about wrong axes, units and hard iron. The samples must be in order of time."""
    world = setup.world()
    sizes = [
        f'{name} {text}.'
        for name, sensor in setup.sensors.items()
        if streams.get(name) and (text := size_warning(sensor, streams[name], world))
    ]
    return sizes + [f'{text}.' for text in _axes_and_gyro_unit(streams, setup)]


def _axes_and_gyro_unit(streams: Mapping[str, Samples], setup: Setup) -> list[str]:
    gyros = [
        (name, s) for name, s in setup.sensors.items() if isinstance(s, Gyro) and name in streams
    ]
    if not gyros or len(streams[gyros[0][0]]) < _FEWEST_PAIRS:
        return []
    (gyro_name, gyro), world = gyros[0], setup.world()
    rates = streams[gyro_name]
    # With the axes first, since NumPy is slow along rows of three.
    steps = np.multiply(rates.values.T, np.diff(rates.t, prepend=rates.t[0]), order='C')
    if not -1e6 < steps.min() <= steps.max() < 1e6:
        steps[~(np.abs(steps) < 1e6)] = 0
    angles = Samples(rates.t, np.cumsum(steps, axis=1, out=steps).T)
    watching = {
        name: sensor
        for name, sensor in setup.sensors.items()
        if streams.get(name) and sensor.model(world).kind.is_vector
    }
    vectors = {name: _centred(streams[name], sensor, world) for name, sensor in watching.items()}
    pairs = {
        name: found
        for name, sensor in watching.items()
        if sensor.payload is not Payload.CHANNELS and (found := _pairs(vectors[name], sensor))
    }
    every = [_Turns(found, angles, gyro) for found in pairs.values()]
    doubting = [one for one in every if one.is_clear and one.unexplained() > _UNEXPLAINED]
    for name in filter(gyro.units.__contains__, _GYRO_UNITS):
        rescaling = gyro.units[name] / gyro.to_si * np.eye(3)
        if any(one.unexplained(gyro_change=rescaling) < _EXPLAINED for one in doubting):
            return [
                f'{gyro_name} does not match the turns that the other sensors see, but would in '
                f'{name}; give it "unit: {name}"'
            ]

    turns = {}
    is_suspect = any(one.unexplained() > _EXPLAINED for one in every)
    unsure = rates.t[is_unsure(rates, gyro)] if is_suspect else rates.t[:0]
    for name, (first, second) in pairs.items():
        sure = np.searchsorted(unsure, first.t) == np.searchsorted(unsure, second.t, 'right')
        if sure.sum() >= _FEWEST_PAIRS:
            turns[name] = _Turns((first[sure], second[sure]), angles, gyro)
    turns = {name: one for name, one in turns.items() if one.is_clear}

    def fits(name: str, changes: Array, gyro_changes: Array) -> Array:
        left = np.array(list(map(turns[name].unexplained, changes, gyro_changes)))
        enough = min(_EXPLAINED, turns[name].unexplained() / _FAR_BETTER)
        return np.asarray((left < enough) & (left <= _AS_GOOD * left.min()))

    objecting = [name for name, one in turns.items() if one.unexplained() > _EXPLAINED]
    agreeing = [name for name, one in turns.items() if one.unexplained() < _EXPLAINED]
    seen = {}
    for name, sensor in watching.items():
        if objecting or sensor.type in ('accelerometer', 'magnetometer'):
            first = vectors[name][:_MEMORY]
            read = first if sensor.type == 'magnetometer' else sensor.read(first, world)
            seen[name] = Samples(read.t, read.values @ sensor.to_body.T)
    adviser = Adviser(setup, gyro_name, seen, fits, streams.get(CAGE_FIELD))
    return adviser.advice(objecting, agreeing) or adviser.on_signs(agreeing)


def _centred(samples: Samples, sensor: Sensor, world: Surroundings) -> Samples:
    """The samples, less a magnetometer's hard iron, which would be mistaken for wrong axes."""
    if sensor.type != 'magnetometer':
        return samples
    samples = sensor.read(samples, world)
    sphere = field_sphere(samples.values)
    if sphere and np.linalg.norm(sphere.centre) > _LARGE_IRON * sphere.radius:
        return Samples(samples.t, samples.values - sphere.centre)
    return samples


def _pairs(samples: Samples, sensor: Sensor) -> tuple[Samples, Samples] | None:
    """Unit vectors in body axes, some way apart, at the shortest lag that gives enough of them."""
    lag, to_body = 1, sensor.to_body
    while lag < len(samples) // 4:
        rows = np.unique(np.linspace(0, len(samples) - 1 - lag, _PAIRS).astype(int))
        first, second = (
            Samples(samples.t[r], unit(samples.values[r] @ to_body.T)) for r in (rows, rows + lag)
        )
        apart = np.linalg.norm(second.values - first.values, axis=1)
        fitting = (apart > _TURN[0]) & (apart < _TURN[1])
        if fitting.sum() >= max(_FEWEST_PAIRS, len(rows) // 3):
            return first[fitting], second[fitting]
        lag *= 3
    return None


class Audit:
    """`audit` for a live run, on its latest samples."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._recent: dict[str, list[Samples]] = {}
        self._found: list[str] = []
        self._calls = self._seen = self._new = 0
        self._has_new_sensor = False

    def remember(self, batches: Mapping[str, Samples]) -> None:
        for name, samples in batches.items():
            self._has_new_sensor |= name not in self._recent
            recent = self._recent.setdefault(name, [])
            if recent and samples.t[0] < recent[-1].t[-1] - CLOCK_JUMP:  # as when a bag loops
                recent.clear()
            if samples.values.shape[1] == 3:
                recent.append(samples)
                self._new += len(samples)
            if len(recent) > _MOST_BATCHES:
                recent[:] = [Samples.join(recent)[-_MEMORY:]]

    def findings(self) -> list[str]:
        """For a timer to call: only a few of the calls look at the samples."""
        self._calls += 1
        is_due = self._has_new_sensor or self._new > self._seen or self._calls % _LOOK_EVERY == 0
        return self.look() if is_due else self._found

    def look(self) -> list[str]:
        if self._has_new_sensor or self._new > _NEW_SHARE * self._seen:
            self._has_new_sensor = False
            streams = {
                name: Samples.join(parts)[-_MEMORY:]
                for name, parts in self._recent.items()
                if parts
            }
            streams = {name: s[np.argsort(s.t, kind='stable')] for name, s in streams.items()}
            self._recent |= {name: [samples] for name, samples in streams.items()}
            self._seen, self._new = sum(map(len, streams.values())), 0
            self._found = audit(streams, self._setup) or self._found
        return self._found
