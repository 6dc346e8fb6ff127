"""Rate gyros."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat

from adcs_ros.geometry.quaternions import difference_body, to_matrix, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import IDENTITY, DependentSensor, Instrument, Rows, invertible
from adcs_ros.validation.section import Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings


class Gyro(DependentSensor):
    """A sample is the mean rate over the interval that ends at its stamp."""

    payload = Payload.ANGULAR_VELOCITY
    units = {
        'rad/s': 1.0,
        'deg/s': math.pi / 180,
        'dps': math.pi / 180,
        'mdps': math.pi / 180e3,
        'mrad/s': 1e-3,
        'rpm': math.pi / 30,
    }

    type: Literal['gyro']
    unit: Literal['rad/s', 'deg/s', 'dps', 'mdps', 'mrad/s', 'rpm'] = 'rad/s'
    """The unit of the samples. Every setting is in SI units."""
    rate: PositiveFloat = 50.0
    """Hz, when emulated or read from a chip."""
    noise_density: PositiveFloat = 2e-4
    """Angle random walk, rad/s/√Hz."""
    bias_walk: NonNegativeFloat = 2e-5
    """Rate random walk, rad/s/√s."""
    bias_sigma: NonNegativeFloat = 0.01
    """Uncertainty of the bias at the start, rad/s."""
    scale_sigma: NonNegativeFloat = 0.0
    """Relative uncertainty of each axis's scale. Above 0, the filter learns it."""
    misalignment_sigma: NonNegativeFloat = 0.0
    """Uncertainty of each axis's direction, rad. Above 0, the filter learns it."""
    bias: Vector = (0.0, 0.0, 0.0)
    """The known bias, rad/s. The gyro reads gain · rate + bias."""
    gain: Annotated[Rows, AfterValidator(invertible)] = IDENTITY
    """The known scale and misalignment matrix, as three rows."""

    @property
    def to_body(self) -> Array:
        return self.ungained_to_body @ self.relabelling * self.to_si

    @property
    def ungained_to_body(self) -> Array:
        """The matrix from its own axes to the body's, which also undoes `gain`."""
        return to_matrix(unit(self.mount)) @ np.linalg.inv(self.gain)

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.RATE)

    def unit_warning(self, magnitude: float) -> str | None:
        if magnitude > 20 and self.unit == 'rad/s':
            return f'reads about {magnitude:.0f} rad/s; if it is in °/s, give it "unit: deg/s"'
        return None

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _GyroInstrument(self, world, rng)

    def calibration_sigma(self) -> Array:
        """(3, 3): the uncertainty of each element of the scale and misalignment matrix."""
        return np.where(np.eye(3), self.scale_sigma, self.misalignment_sigma)


class _GyroInstrument(Instrument):
    sensor: Gyro

    def __init__(self, sensor: Gyro, world: Surroundings, rng: np.random.Generator) -> None:
        super().__init__(sensor, world, rng)
        self.bias = rng.normal(size=3) * sensor.bias_sigma + sensor.bias
        self.gain = sensor.gain @ (np.eye(3) + rng.normal(size=(3, 3)) * sensor.calibration_sigma())
        self._before: Scene | None = None
        self._intervals = np.empty((0, 1))

    def ideal(self, scene: Scene) -> Array:
        before = self._before or Scene(
            scene.t - 1 / self.sensor.rate, scene.q_body_to_ref, scene.rate_body
        )
        q = np.concatenate([before.q_body_to_ref[:1], scene.q_body_to_ref])
        dt = self._intervals = np.abs(np.diff(scene.t, prepend=before.t[0]))[:, None]
        turn = difference_body(q[:-1], q[1:])
        # Two attitudes cannot show whole turns between them; the true rate can.
        angle = np.maximum(np.linalg.norm(turn, axis=1, keepdims=True), 1e-300)
        along = (scene.rate_body * dt * turn / angle).sum(axis=1, keepdims=True)
        rate = (turn + turn / angle * 2 * np.pi * np.round((along - angle) / (2 * np.pi))) / dt
        rate += scene.in_body_axes(np.array(self.world.turning))
        if self._before is None:
            rate[0] = scene.rate_body[0]
        self._before = scene[np.array([-1])]

        walk = self.rng.normal(size=turn.shape) * self.sensor.bias_walk * np.sqrt(dt)
        bias = self.bias + np.cumsum(walk, axis=0)
        self.bias = bias[-1]
        within = self.rng.normal(size=turn.shape) * self.sensor.bias_walk * np.sqrt(dt / 12)
        mean_bias = bias - walk / 2 + within
        return np.asarray(self.sensor.in_sensor_axes(rate) @ self.gain.T + mean_bias)

    def noise(self, count: int) -> Array:
        white = self.rng.normal(size=(count, 3))
        return np.asarray(white * self.sensor.noise_density / np.sqrt(self._intervals))
