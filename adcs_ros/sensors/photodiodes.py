"""Cosine photodiodes, which together give the Sun."""

import math
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.cloud_light import ground_brightness
from adcs_ros.sensors.earth_light import FACES, earth_view
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor, by_lamplight
from adcs_ros.validation.section import Direction, Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space, Surroundings

_DARK_VARIANCE = 0.2**2  # a dark diode shows only that the Sun is near or below its horizon
_ALBEDO_TIME = 600.0  # s
_PLAUSIBLE = (0.6, 1.6)  # of the Sun's known strength


class Photodiodes(Sensor):
    """Cosine detectors, one channel each, which together give the Sun."""

    payload = Payload.CHANNELS

    type: Literal['photodiodes']
    normals: tuple[Direction, ...] = Field(default=FACES, min_length=3)
    """Where each diode faces. By default +x, −x, +y, −y, +z, −z."""
    full_sun: PositiveFloat = 1.0
    """What a diode reads facing the Sun, in any unit."""
    sigma: PositiveFloat = 0.01
    """Noise of a reading, as a share of `full_sun`."""
    fov_deg: float = Field(default=170.0, gt=0, le=180)
    """The whole cone that a diode sees."""
    albedo: float = Field(default=0.3, ge=0, le=1)
    """The Earth's albedo. It is emulated, and the reading's covariance allows for it."""
    gains: tuple[PositiveFloat, ...] | None = None
    """What each diode reads facing the Sun, as a share of `full_sun`. By default 1."""
    parallax: Vector = (0.0, 0.0, 0.0)
    """On a table: their position from the pivot in body axes, divided by the lamp's distance."""

    @model_validator(mode='after')
    def _a_gain_for_each(self) -> 'Photodiodes':
        if self.gains is not None and len(self.gains) != self.channels:
            raise ValueError(f'gains needs {self.channels} entries, not {len(self.gains)}')
        return self

    @property
    def channels(self) -> int:
        return len(self.normals)

    def model(self, world: Surroundings) -> Model:
        lasting = _ALBEDO_TIME if self.albedo and isinstance(world, Space) else 0.0
        return Model(Kind.DIRECTION, (self.sigma,) * 3, correlation_time=lasting)

    def reference(self, t: Array, world: Surroundings) -> Array:
        return world.sun(t)

    def in_shadow(self, t: Array, world: Surroundings) -> Array:
        return world.sunlit(t) < 0.5

    def earthshine(self, t: Array, world: Surroundings) -> Array:
        """The ground's brightness below the satellite, as a share of the Sun's."""
        if not isinstance(world, Space):
            return np.zeros(len(t))
        return self.albedo * np.maximum(-(world.sun(t) * world.nadir(t)).sum(axis=1), 0)

    def light(self, values: Array) -> Array:
        """Readings, as shares of the full Sun."""
        return np.clip(values / self.full_sun / np.array(self.gains or 1.0), -10, 10)

    def read(self, samples: Samples, world: Surroundings) -> Samples:
        directions, usable = self.directions(samples, world)
        return by_lamplight(directions[usable], world)

    @np.errstate(all='ignore')
    def directions(self, samples: Samples, world: Surroundings) -> tuple[Samples, Array]:
        """Least squares on the lit diodes, leaving out those that only the Earth can have lit.

        Returns a direction for each sample, and a mask of those for which enough diodes were lit.
        """
        normals, light = unit(self.normals), self.light(samples.values)
        valid = np.isfinite(samples.values.sum(axis=1))
        light = np.nan_to_num(light)
        variance = (
            self.sigma**2 + (0.6 * np.nan_to_num(self.earthshine(samples.t, world))[:, None]) ** 2
        )
        sun = (light[..., None] * normals).sum(axis=1)
        for _ in range(2):
            facing = (sun[:, None] * normals).sum(axis=2) > 0
            lit = facing & (light > 3 * self.sigma)
            weights = np.where(lit, 1 / variance, facing / (_DARK_VARIANCE + variance))
            weighted = weights[..., None] * normals
            covariance = np.linalg.inv(
                (weighted[..., None] * normals[:, None]).sum(axis=1) + 0.01 * np.eye(3)
            )
            sun = (covariance * (weighted * light[..., None]).sum(axis=1)[:, None]).sum(axis=2)
        strength = np.linalg.norm(sun, axis=1)
        seen = (
            (strength > _PLAUSIBLE[0])
            & (strength < _PLAUSIBLE[1])
            & (np.trace(covariance, axis1=1, axis2=2) < 1)
        )
        sun = np.where(valid[:, None], unit(sun), np.nan)
        return Samples(samples.t, sun, covariance), seen | ~valid

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _PhotodiodeInstrument(self, world, rng)


class _PhotodiodeInstrument(Instrument):
    sensor: Photodiodes

    def ideal(self, scene: Scene) -> Array:
        sensor, world, t = self.sensor, self.world, scene.t
        sun, nadir = (
            sensor.in_sensor_axes(v) @ unit(sensor.normals).T
            for v in (self.arriving_body(scene, world.sun(t)), scene.in_body_axes(world.nadir(t)))
        )
        light = (
            np.where(sun > math.cos(math.radians(sensor.fov_deg / 2)), sun, 0)
            * world.sunlit(t)[:, None]
        )
        if isinstance(world, Space):
            light += self._ground(scene, world) * earth_view(nadir, world.limb_angle(t)[:, None])
        return np.asarray(light * sensor.full_sun * np.array(sensor.gains or 1.0))

    def _ground(self, scene: Scene, world: Space) -> Array:
        """The ground's brightness, as each diode sees it."""
        sensor = self.sensor
        if not world.clouds:
            return sensor.earthshine(scene.t, world)[:, None]
        normals_body = rotate(unit(sensor.mount), unit(sensor.normals))
        normals_ref = rotate(scene.q_body_to_ref, normals_body[:, None]).transpose(1, 0, 2)
        return ground_brightness(world, scene.t, normals_ref, sensor.albedo)

    def noise(self, count: int) -> Array:
        return (
            self.rng.normal(size=(count, self.sensor.channels))
            * self.sensor.sigma
            * self.sensor.full_sun
        )
