"""Accelerometers, which show the vertical in a laboratory."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, ThreeAxisSensor
from adcs_ros.validation.section import Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Laboratory, Surroundings
from adcs_ros.world.world_settings import STANDARD_GRAVITY


class Accelerometer(ThreeAxisSensor):
    """Specific force: at rest it points up (REP 145)."""

    payload = Payload.LINEAR_ACCELERATION
    units = {'m/s^2': 1.0, 'g': STANDARD_GRAVITY, 'mg': STANDARD_GRAVITY / 1000}

    type: Literal['accelerometer']
    unit: Literal['m/s^2', 'g', 'mg'] = 'm/s^2'
    """The unit of the samples. Every setting is in SI units."""
    sigma: PositiveFloat = 0.06
    """Noise of a sample, m/s²."""
    at_pivot: bool = False
    """True if the sensor turns but does not travel, so that it reads gravity alone."""
    lever_arm: Vector | None = None
    """On a table: from the pivot to the sensor, m, in body axes. It implies `at_pivot`."""
    bias: Vector = (0.0, 0.0, 0.0)
    """The known offset, m/s², on the sensor's axes. It is used on a table."""

    def model(self, world: Surroundings) -> Model:
        if not isinstance(world, Laboratory):
            raise ValueError('an accelerometer shows no vertical in orbit; remove it')
        kind = Kind.DIRECTION if self.at_pivot or self.lever_arm else Kind.SPECIFIC_FORCE
        return Model(kind, (self.sigma, self.sigma, self.sigma))

    def reference(self, t: Array, world: Surroundings) -> Array:
        assert isinstance(world, Laboratory)
        return np.broadcast_to((0.0, 0.0, world.settings.gravity), (len(t), 3))

    def unit_warning(self, magnitude: float) -> str | None:
        if 0.5 < magnitude / STANDARD_GRAVITY < 2.5:
            return None
        return f'reads about {magnitude:.3g} m/s², far from gravity; check its "unit" (m/s^2 or g)'

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _AccelerometerInstrument(self, world, rng)


class _AccelerometerInstrument(Instrument):
    sensor: Accelerometer
    _before: Scene | None = None

    def ideal(self, scene: Scene) -> Array:
        return np.asarray(super().ideal(scene) + self.sensor.bias)

    def arriving_body(self, scene: Scene, reference: Array) -> Array:
        """f = Rᵀg + ω̇ × ℓ + ω × (ω × ℓ), where ω̇ is the mean since the last sample."""
        force, arm, rate = scene.in_body_axes(reference), self.sensor.lever_arm, scene.rate_body
        if arm is None:
            return force
        before = self._before or Scene(scene.t - 1, scene.q_body_to_ref, rate)
        self._before = scene[np.array([-1])]
        dt = np.diff(scene.t, prepend=before.t[0])[:, None]
        acceleration = np.diff(rate, axis=0, prepend=before.rate_body[:1]) / dt
        return np.asarray(force + np.cross(acceleration, arm) + np.cross(rate, np.cross(rate, arm)))
