"""Scheduled faults for a sensor's real or recorded samples."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from adcs_ros.geometry.quaternions import from_rotation_vector, multiply
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.faults import Fault
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Payload
from adcs_ros.sensors.sensor_base import Sensor, ThreeAxisSensor
from adcs_ros.world.surroundings import Surroundings
from adcs_ros.world.timeline import ROUNDING, Timeline


class Injector:
    """Give it a sensor's samples in order. How they are cut into batches changes nothing.

    A fault's `start` counts from the first sample. The noise is seeded by the sensor's name, so
    the estimator, flight software and a replay all get the same noise.
    """

    def __init__(
        self,
        name: str,
        sensor: Sensor,
        faults: Sequence[Fault],
        world: Surroundings,
        timeline: Timeline,
    ) -> None:
        self._sensor, self._faults, self._timeline = sensor, faults, timeline
        self._rng = np.random.default_rng(zlib.crc32(name.encode()))
        self._sigma = _noise(sensor, world) if any(f.kind == 'noisy' for f in faults) else 0.0
        self._frozen: dict[Fault, Array] = {}
        self._start = math.nan

    def spoil(self, raw: Samples) -> Samples:
        if math.isnan(self._start):
            self._start = next(iter(raw.t[np.isfinite(raw.t)]), math.nan)
        spans = [(f, f.active(raw.t, self._start - ROUNDING, self._timeline)) for f in self._faults]
        if not (spans := [(fault, during) for fault, during in spans if during.any()]):
            return raw
        values, to_si = np.array(raw.values, float), self._sensor.to_si
        factors, offsets = np.ones(len(raw)), np.zeros((len(raw), 3))
        for fault, during in spans:
            factors[during] *= fault.factor if fault.kind == 'noisy' else 1.0
            offsets[during] += fault.offset if fault.offset and fault.kind == 'biased' else 0.0
        rows = (factors > 1) | offsets.any(axis=1)
        values[rows] = self._disturbed(values[rows], factors[rows], offsets[rows])
        heard = np.ones(len(raw), bool)
        for fault, during in sorted(spans, key=lambda span: span[0].kind == 'stuck'):
            if fault.kind == 'saturated' and fault.limit:
                values[during] = values[during].clip(-fault.limit / to_si, fault.limit / to_si)
            elif fault.kind == 'stuck':
                values[during] = self._frozen.setdefault(fault, values[during][0])
            heard[during] &= fault.kind != 'silent'
        return Samples(raw.t, values, raw.covariance)[heard]

    def spoil_one(self, t: float, value: Sequence[float]) -> Sequence[float] | None:
        """None if the sensor is to be silent."""
        spoilt = self.spoil(Samples(np.array([t]), np.array([value])))
        return spoilt.values[0].tolist() if spoilt else None

    def _disturbed(self, values: Array, factors: Array, offsets: Array) -> Array:
        """The sample has its own noise already, so only the rest is added."""
        sensor, is_turn = self._sensor, self._sensor.payload is Payload.QUATERNION
        error = self._rng.normal(size=(len(values), 3 if is_turn else values.shape[1]))
        error *= np.sqrt(np.maximum(factors**2 - 1, 0))[:, None] * self._sigma
        if offsets.any():
            error += offsets
        if is_turn:
            return multiply(values, from_rotation_vector(error))
        if sensor.type in ('sun', 'nadir'):  # its noise is an angle, whatever the vector's length
            error *= np.linalg.norm(values, axis=1, keepdims=True) * sensor.to_si
        raw_error = error @ sensor.relabelling if isinstance(sensor, ThreeAxisSensor) else error
        return np.asarray(values + raw_error / sensor.to_si)


def can_be_injected(sensor: Sensor, fault: Fault) -> bool:
    """Noise and offsets need a sensor whose samples are in the unit of its noise."""
    is_additive = fault.kind in ('noisy', 'biased')
    has_noise = isinstance(sensor, Gyro) or hasattr(sensor, 'sigma')
    return not is_additive or (has_noise and sensor.payload is not Payload.FIX)


def _noise(sensor: Sensor, world: Surroundings) -> Array | float:
    """The configured standard deviation of one sample, in SI units."""
    if isinstance(sensor, Gyro):
        return sensor.noise_density * math.sqrt(sensor.rate)
    if sensor.payload in (Payload.FRAME, Payload.CHANNELS):
        return float(getattr(sensor, 'sigma', 0.0) * getattr(sensor, 'full_sun', 1.0))
    return np.array(sensor.model(world).sigma)
