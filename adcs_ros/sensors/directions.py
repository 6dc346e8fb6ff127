"""Sensors that report a unit vector: toward the Sun, or toward the Earth's centre."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, ThreeAxisSensor, by_lamplight
from adcs_ros.validation.section import Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings


class _DirectionSensor(ThreeAxisSensor):
    payload = Payload.VECTOR

    sigma: PositiveFloat = 0.01
    """Noise about each axis, rad."""
    parallax: Vector = (0.0, 0.0, 0.0)
    """On a table: its position from the pivot in body axes, divided by its target's distance."""

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.DIRECTION, (self.sigma, self.sigma, self.sigma))

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _DirectionInstrument(self, world, rng)


class SunSensor(_DirectionSensor):
    """Toward the Sun, or the lamp. It is silent in eclipse."""

    type: Literal['sun']
    fov_deg: float | None = Field(default=None, gt=0, lt=360)
    """The whole cone that it sees, about its z axis. By default, every direction."""

    def excuse_for_silence(self, t: float, world: Surroundings) -> str | None:
        return super().excuse_for_silence(t, world) or (
            'the Sun may be out of view' if self.fov_deg else None
        )

    def reference(self, t: Array, world: Surroundings) -> Array:
        return world.sun(t)

    def read(self, samples: Samples, world: Surroundings) -> Samples:
        return by_lamplight(samples, world)

    def in_shadow(self, t: Array, world: Surroundings) -> Array:
        return world.sunlit(t) < 0.5


class NadirSensor(_DirectionSensor):
    """Toward the Earth's centre, or what stands for it."""

    type: Literal['nadir']

    def reference(self, t: Array, world: Surroundings) -> Array:
        return world.nadir(t)


class _DirectionInstrument(Instrument):
    def ideal(self, scene: Scene) -> Array:
        values = super().ideal(scene)
        if isinstance(self.sensor, SunSensor) and self.sensor.fov_deg:
            values[values[:, 2] < np.cos(np.radians(self.sensor.fov_deg / 2))] = np.nan
        return values

    def disturbed(self, ideal: Array, error: Array) -> Array:
        return unit(ideal + error)
