"""Earth-radiation thermopiles, which together give nadir by day and by night."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.earth_light import FACES, earth_view
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings

_EXITANCE = 240.0  # W/m², the Earth's mean


class Thermopiles(Sensor):
    """Six flat detectors of long-wave flux in W/m², facing +x, −x, +y, −y, +z and −z."""

    payload = Payload.CHANNELS

    type: Literal['thermopiles']
    rate: PositiveFloat = 1.0
    """Hz, when emulated."""
    sigma: PositiveFloat = 5.0
    """Noise of a reading, W/m²."""
    unevenness: NonNegativeFloat = 0.03
    """Relative error of each reading, from the Earth being warmer in places."""

    @property
    def channels(self) -> int:
        return len(FACES)

    def model(self, world: Surroundings) -> Model:
        if not world.shows_limb:
            raise ValueError(
                'thermopiles need an Earth: an orbit, or environment.lab.earth_radius_deg'
            )
        return Model(Kind.DIRECTION, (self.sigma / _EXITANCE,) * 3)

    def reference(self, t: Array, world: Surroundings) -> Array:
        return world.nadir(t)

    @np.errstate(all='ignore')
    def read(self, samples: Samples, world: Surroundings) -> Samples:
        """Opposite faces differ by the net flux, which points exactly at a round Earth's centre."""
        net = samples.values[:, ::2] - samples.values[:, 1::2]
        variance = self.sigma**2 + (self.unevenness * samples.values) ** 2
        variance = variance[:, ::2] + variance[:, 1::2]
        square = np.square(net).sum(axis=1, keepdims=True)
        covariance = (variance / square)[..., None] * np.eye(3)
        return Samples(samples.t, unit(net), covariance)[
            ~(square[:, 0] < 25 * variance.mean(axis=1))
        ]

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _ThermopileInstrument(self, world, rng)


class _ThermopileInstrument(Instrument):
    sensor: Thermopiles

    def ideal(self, scene: Scene) -> Array:
        nadir = self.sensor.in_sensor_axes(scene.in_body_axes(self.world.nadir(scene.t)))
        flux = _EXITANCE * earth_view(
            nadir @ np.transpose(FACES), self.world.limb_angle(scene.t)[:, None]
        )
        return flux * (1 + self.sensor.unevenness * self.rng.normal(size=flux.shape))

    def noise(self, count: int) -> Array:
        return self.rng.normal(size=(count, len(FACES))) * self.sensor.sigma
