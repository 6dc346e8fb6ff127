"""An emulated sensor: when it samples, and what its faults do to the instrument's reading."""

import dataclasses
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.faults import Fault, PhaseFault
from adcs_ros.sensors.sensor_base import Instrument, Sensor, ThreeAxisSensor
from adcs_ros.world.onboard import WIDTH, Onboard
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings
from adcs_ros.world.timeline import ROUNDING, Timeline


@dataclasses.dataclass
class Influences:
    """What moves a sensor's offset, on its own axes: the rest of the satellite, and time."""

    onboard: Onboard | None = None
    slopes: Array = dataclasses.field(default_factory=lambda: np.zeros((WIDTH, 3)))
    """What a unit of each onboard reading adds."""
    walk: float = 0.0
    """The random walk of the drift, in SI units per √s."""
    rng: np.random.Generator | None = None
    actuator_slopes: Array | None = None
    """What a unit of each column of `Scene.actuators` adds."""
    drift: Array = dataclasses.field(default_factory=lambda: np.zeros(3))
    latest: Array = dataclasses.field(default_factory=lambda: np.zeros(WIDTH))
    """The onboard readings at the last sample."""
    _t: float | None = None

    def reading(self, instrument: Instrument, scene: Scene) -> Array:
        """The instrument's reading with these influences, but without white noise."""
        if self.onboard:
            readings = self.onboard.readings(scene)
            scene, self.latest = dataclasses.replace(scene, onboard=readings), readings[-1]
        values = instrument.ideal(scene)
        if scene.onboard is not None and self.slopes.any():
            values = values + scene.onboard @ self.slopes
        if scene.actuators is not None and self.actuator_slopes is not None:
            values = values + scene.actuators @ self.actuator_slopes
        if self.walk and self.rng:
            dt = np.abs(np.diff(scene.t, prepend=self._t or scene.t[0]))[:, None]
            steps = self.rng.normal(size=values.shape) * self.walk * np.sqrt(dt)
            drift = self.drift + np.cumsum(steps, axis=0)
            values, self.drift, self._t = values + drift, drift[-1], scene.t[-1]
        return values


class Emulator:
    def __init__(
        self,
        name: str,
        sensor: Sensor,
        world: Surroundings,
        seed: int,
        influences: Influences | None = None,
        phase_faults: Sequence[Fault] = (),
        timeline: Timeline | None = None,
    ) -> None:
        # Seeding by name keeps a sensor's noise the same when another one is added.
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self._sensor = sensor
        self._to_raw_axes = sensor.relabelling if isinstance(sensor, ThreeAxisSensor) else None
        self._to_si = sensor.to_si
        self.instrument = sensor.instrument(world, rng)
        self.influences = influences or Influences()
        self._rate, self._phase = sensor.clock(rng)
        self._faults, self._timeline = [*sensor.faults, *phase_faults], timeline or Timeline()
        self._frozen: dict[Fault, Array] = {}
        self._start = self._now = math.nan
        self._last_period = -1.0
        self._mean = np.full(sensor.channels, np.nan)

    def inject(self, fault: Fault) -> None:
        """Add a fault whose `start` counts from now."""
        self._sensor.model_validate(self._sensor.model_dump() | {'faults': [fault]})
        elapsed = 0.0 if math.isnan(self._start) else self._now - self._start
        self._faults.append(fault.model_copy(update={'start': elapsed + fault.start}))

    def heal(self) -> None:
        """Removes all faults but a procedure's, since its verdicts depend on those."""
        self._faults = [fault for fault in self._faults if isinstance(fault, PhaseFault)]

    def sample(self, scene: Scene) -> Samples:
        """The samples that fall due in the next stretch of truth, in the configured unit."""
        scene = scene[self.due(scene.t)]
        if not len(scene.t):
            return Samples(np.empty(0), np.empty((0, self._sensor.channels)))
        ideal = self.influences.reading(self.instrument, scene)
        values = self.reading(scene.t, ideal, self.errors(scene.t))
        t = self.stamps(scene.t)
        return Samples(t, values)[np.flatnonzero(~(np.isnan(values).all(axis=1) | np.isnan(t)))]

    def errors(self, t: Array) -> Array:
        """The noise, and the faults that add to it."""
        error = self.instrument.noise(len(t))
        for fault, during in self._active('noisy', t):
            error[during] *= fault.factor
        for fault, during in self._active('biased', t):
            error[during] += fault.offset
        return error

    def reading(self, t: Array, ideal: Array, error: Array) -> Array:
        """Applies the error, the other faults, rounding and clipping. NaN means no sample."""
        sensor, values = self._sensor, self.instrument.disturbed(ideal, error)
        if sensor.smoothing_time:
            values = self._smoothed(values)
        if self._faults:
            for fault, during in self._active('saturated', t):
                values[during] = _clip(values[during], fault.limit)
            for fault, during in self._active('stuck', t):
                values[during] = self._frozen.setdefault(fault, values[during][0])
            for _, during in self._active('silent', t):
                values[during] = np.nan
        if self._to_raw_axes is not None:
            values = values @ self._to_raw_axes
        if sensor.resolution:
            values = np.round(values / sensor.resolution) * sensor.resolution
        return _clip(values, sensor.range) / self._to_si

    def _smoothed(self, values: Array) -> Array:
        """Applies the firmware's running mean, which restarts after a sample that saw nothing."""
        share, means = 1 / (1 + self._sensor.smoothing_time * self._rate), np.empty_like(values)
        for k, value in enumerate(values):
            mean = self._mean + share * (value - self._mean)
            means[k] = self._mean = np.where(np.isnan(self._mean), value, mean)
        return means

    def stamps(self, t: Array) -> Array:
        """The stamps of samples that are taken at these times. NaN for a sample that is lost."""
        sensor, rng = self._sensor, self.instrument.rng
        if sensor.jitter:  # never so much that two samples swap
            t = t + np.clip(
                rng.normal(size=len(t)) * sensor.jitter, -0.4 / sensor.rate, 0.4 / sensor.rate
            )
        t = t - sensor.time_offset
        if sensor.dropout:
            t[rng.random(len(t)) < sensor.dropout] = np.nan
        return t

    def is_due(self, t: float) -> bool:
        """A quick test, so that `sample` need not be called for stamps between two samples."""
        return bool(self._period(t) != self._last_period)

    def _period(self, t: Any) -> Any:
        return np.floor((t - self._start + ROUNDING) * self._rate - self._phase)

    def due(self, t: Array) -> Array:
        """The first stamp of each of the sensor's periods."""
        if math.isnan(self._start):
            self._start = t[0]
        self._now = t[-1]
        period = self._period(t)
        due = np.diff(period, prepend=self._last_period) != 0
        self._last_period = period[-1]
        return due

    def _active(self, kind: str, t: Array) -> list[tuple[Fault, Array]]:
        spans = [
            (f, f.active(t, self._start, self._timeline)) for f in self._faults if f.kind == kind
        ]
        return [(fault, during) for fault, during in spans if during.any()]


def _clip(values: Array, limit: float | None) -> Array:
    return values if limit is None else np.clip(values, -limit, limit)
