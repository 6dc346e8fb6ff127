"""Emulating a sensor one stamp at a time, when the next attitude is not known yet.

NumPy is slow on one row. But most sensors are linear in the attitude R, body to reference:

    reading = still + A (Rᵀ v − v)

`still` is what the sensor would read on a body at rest in the reference axes, v is the vector that
it looks at, and A its gain and mount. All three are worked out for a whole leg at once, by the
sensor's own emulator. Any other sensor is asked one sample at a time.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.world.onboard import COLUMNS
from adcs_ros.world.scene import Scene

_LINEAR_TYPES = 'gyro', 'magnetometer', 'accelerometer', 'sun', 'nadir'
_NONLINEAR_KEYS = 'fov_deg', 'parallax', 'lever_arm', 'cage_gradient'


class SteppedSensor:
    def __init__(self, emulator: Emulator, scene_at: Callable[[int], Scene]) -> None:
        """`scene_at` gives the true scene at a row of the run's stamps."""
        self._emulator, self._scene_at = emulator, scene_at
        self._linear = _Linear(emulator) if _is_linear(emulator) else None

    def prepare(self, still: Scene, first_row: int) -> None:
        """Prepares the next leg of the run. `still` has its stamps, with a body at rest."""
        due = np.flatnonzero(self._emulator.due(still.t))
        self.rows, self._t = first_row + due, still.t[due]
        """The rows at which the sensor takes a sample."""
        if self._linear and len(due):
            self._linear.prepare(still[due])
        self.stamps = self._emulator.stamps(self._t)
        """The stamps that those samples will have."""
        self._values: dict[int, Array] = {}

    def take(self, index: int, state: Sequence[float], actuators: Array) -> Array | None:
        """(1, channels) as in a log, or None. `state` begins with the attitude and the rate."""
        emulator, t = self._emulator, self._t[index : index + 1]
        if self._linear:
            ideal, error = self._linear.ideal_and_error(index, state, actuators)
        else:
            scene = self._scene_at(self.rows[index])
            ideal = emulator.influences.reading(emulator.instrument, scene)
            error = emulator.errors(t)
        values = emulator.reading(t, ideal, error)
        if math.isnan(self.stamps[index]) or (math.isnan(values[0, 0]) and np.isnan(values).all()):
            return None
        self._values[index] = values
        return values

    def samples(self) -> Samples:
        """The samples that have been taken in this leg."""
        none = np.empty((0, self._emulator.instrument.sensor.channels))
        values = np.concatenate(list(self._values.values()) or [none])
        return Samples(self.stamps[list(self._values)], values)


def _is_linear(emulator: Emulator) -> bool:
    sensor = emulator.instrument.sensor
    return (
        sensor.type in _LINEAR_TYPES
        and not any(np.any(getattr(sensor, key, 0) or 0) for key in _NONLINEAR_KEYS)
        and not emulator.influences.slopes[COLUMNS['panel_currents']].any()
    )


class _Linear:
    def __init__(self, emulator: Emulator) -> None:
        instrument, sensor = emulator.instrument, emulator.instrument.sensor
        self._emulator, self._is_gyro = emulator, sensor.type == 'gyro'
        self._gain = instrument.gain @ to_matrix(unit(sensor.mount)).T
        self._response = g.mat(self._gain.astype(object))
        self._slopes = emulator.influences.actuator_slopes
        self._t_before, self._q_before = math.nan, g.NO_TURN

    def prepare(self, still: Scene) -> None:
        emulator, instrument = self._emulator, self._emulator.instrument
        if self._is_gyro:
            self._vectors_ref = np.tile(instrument.world.turning, (len(still.t), 1))
            if math.isnan(self._t_before):
                self._vectors_ref[0] = 0  # its first sample is the rate itself
        else:
            offset = instrument.bias + getattr(instrument.sensor, 'bias', 0.0)
            self._vectors_ref = (instrument.ideal(still) - offset) @ np.linalg.inv(self._gain).T
        reading = emulator.influences.reading(instrument, still)
        self._offsets = reading - self._vectors_ref @ self._gain.T
        self._t, self._errors = still.t, emulator.errors(still.t)

    def ideal_and_error(
        self, index: int, state: Sequence[float], actuators: Array
    ) -> tuple[Array, Array]:
        q, seen_body = g.quat(state), g.vec(self._vectors_ref[index].tolist())
        if seen_body != g.ZERO:
            seen_body = g.rotate(g.conjugate(q), seen_body)
        if self._is_gyro:
            seen_body = g.add(seen_body, self._mean_rate(index, q, g.vec(state, 4)))
        ideal = self._offsets[index : index + 1] + g.apply(self._response, seen_body)
        if self._slopes is not None:
            ideal += actuators @ self._slopes
        return ideal, self._errors[index : index + 1]

    def _mean_rate(self, index: int, q: Quat, rate: Vec) -> Vec:
        """The mean rate since the last sample. The true rate shows any whole turns in between."""
        turn = g.to_rotation_vector(g.multiply(g.conjugate(self._q_before), q))
        self._q_before, angle = q, g.norm(turn)
        dt, self._t_before = self._t.item(index) - self._t_before, self._t.item(index)
        if math.isnan(dt) or not angle:
            return rate
        whole_turns = round((g.dot(rate, turn) * dt / angle - angle) / math.tau)
        return g.scale(turn, (1 + whole_turns * math.tau / angle) / dt)
