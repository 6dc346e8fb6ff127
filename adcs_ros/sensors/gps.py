"""GPS receivers. A sample is latitude and longitude in degrees, and height in metres (WGS 84)."""

from typing import Literal

import erfa
import numpy as np
from pydantic import PositiveFloat, field_validator

from adcs_ros.geometry.frames import transform
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space, Surroundings

WGS84 = 1
ORBIT_HEIGHTS = (1e5, 1e8)
"""Metres: from the top of the air to well above the GPS satellites."""


class Gps(Sensor):
    """The estimator's source of position, once `environment.orbit.gps` names it."""

    payload = Payload.FIX

    type: Literal['gps']
    rate: PositiveFloat = 1.0
    """Hz, when emulated."""
    sigma: PositiveFloat = 10.0
    """Noise on each axis, m, when emulated."""
    altitude_unit: Literal['m', 'km'] = 'm'
    """The unit of the samples' altitude. Latitude and longitude are always in degrees."""
    altitude: float | None = None
    """Replaces the samples' altitude, m. For a log without one, the orbit's period gives it."""

    @field_validator('altitude')
    @classmethod
    def _is_in_orbit(cls, altitude: float | None) -> float | None:
        if altitude is not None and not ORBIT_HEIGHTS[0] < altitude < ORBIT_HEIGHTS[1]:
            raise ValueError('is not the height of an orbit in metres; 500 km is 5.0e5')
        return altitude

    @property
    def column_counts(self) -> tuple[int, ...]:
        return 3, 2  # the height may be left out

    @property
    def to_metres(self) -> Array:
        return np.array([1.0, 1.0, 1e3 if self.altitude_unit == 'km' else 1.0])

    def read(self, samples: Samples, world: Surroundings) -> Samples:
        return Samples(samples.t, self.in_metres(samples.values))

    def in_metres(self, raw: Array) -> Array:
        fixes = raw * self.to_metres
        if self.altitude:
            fixes[np.nan_to_num(fixes[:, :2]).any(axis=1), 2] = self.altitude  # zeros mean no lock
        return np.asarray(fixes)

    def model(self, world: Surroundings) -> Model:
        if not isinstance(world, Space):
            raise ValueError('a GPS receiver is of use only in orbit; remove it')
        return Model(Kind.POSITION, (self.sigma, self.sigma, self.sigma))

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _GpsInstrument(self, world, rng)


def positions_itrs(fixes: Samples) -> Samples:
    """Only for fixes that could be in orbit, since a receiver with no lock gives zeros or NaN."""
    fixes = fixes[
        (np.abs(fixes.values[:, :2]) <= (90, 360)).all(axis=1)
        & (fixes.values[:, 2] > ORBIT_HEIGHTS[0])
        & (fixes.values[:, 2] < ORBIT_HEIGHTS[1])
    ]
    latitude, longitude, height = fixes.values.T
    return Samples(fixes.t, erfa.gd2gc(WGS84, np.radians(longitude), np.radians(latitude), height))


class _GpsInstrument(Instrument):
    sensor: Gps
    world: Space

    def ideal(self, scene: Scene) -> Array:
        return transform(self.world.to_itrs(scene.t), self.world.position(scene.t))

    def disturbed(self, ideal: Array, error: Array) -> Array:
        longitude, latitude, height = erfa.gc2gd(WGS84, ideal + error)
        fixes = np.column_stack([np.degrees(latitude), np.degrees(longitude), height])
        return fixes / self.sensor.to_metres
