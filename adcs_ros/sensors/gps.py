"""GPS receivers. A sample is latitude and longitude in degrees, and height in metres (WGS 84)."""

from typing import Literal

import erfa
import numpy as np
from pydantic import PositiveFloat

from adcs_ros.geometry.frames import transform
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.base import Instrument, Sensor
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space, Surroundings

_WGS84 = 1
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
    """Of the samples. Latitude and longitude are always in degrees."""

    @property
    def to_metres(self) -> Array:
        return np.array([1.0, 1.0, 1e3 if self.altitude_unit == 'km' else 1.0])

    def read(self, samples: Samples, world: Surroundings) -> Samples:
        return Samples(samples.t, samples.values * self.to_metres)

    def model(self, world: Surroundings) -> Model:
        if not isinstance(world, Space):
            raise ValueError('a GPS receiver is of use only in orbit; remove it')
        return Model(Kind.POSITION, (self.sigma, self.sigma, self.sigma))

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _GpsInstrument(self, world, rng)


def positions_itrs(fixes: Samples) -> Samples:
    """Of those fixes that could be in orbit; a receiver with no lock reports zeros or NaN."""
    fixes = fixes[
        (np.abs(fixes.values[:, :2]) <= (90, 360)).all(axis=1)
        & (fixes.values[:, 2] > ORBIT_HEIGHTS[0])
        & (fixes.values[:, 2] < ORBIT_HEIGHTS[1])
    ]
    latitude, longitude, height = fixes.values.T
    return Samples(fixes.t, erfa.gd2gc(_WGS84, np.radians(longitude), np.radians(latitude), height))


class _GpsInstrument(Instrument):
    sensor: Gps
    world: Space

    def ideal(self, scene: Scene) -> Array:
        return transform(self.world.to_itrs(scene.t), self.world.position(scene.t))

    def disturbed(self, ideal: Array, error: Array) -> Array:
        longitude, latitude, height = erfa.gc2gd(_WGS84, ideal + error)
        fixes = np.column_stack([np.degrees(latitude), np.degrees(longitude), height])
        return fixes / self.sensor.to_metres
