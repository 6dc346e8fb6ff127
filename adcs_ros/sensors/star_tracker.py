"""Star trackers."""

from typing import Annotated, Literal

import numpy as np
from pydantic import PositiveFloat

from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Instrument, Sensor
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.settings import PerAxis
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings


class StarTracker(Sensor):
    """Reports the quaternion from its own axes to the reference, with either sign."""

    payload = Payload.QUATERNION

    type: Literal['star_tracker']
    rate: PositiveFloat = 1.0
    """Hz, when emulated."""
    sigma: Annotated[tuple[PositiveFloat, PositiveFloat, PositiveFloat], PerAxis] = (
        3e-4,
        5e-5,
        5e-5,
    )
    """Noise about each of its axes, rad, or one number for all three."""

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.ATTITUDE, self.sigma)

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _TrackerInstrument(self, world, rng)


class _TrackerInstrument(Instrument):
    def ideal(self, scene: Scene) -> Array:
        return multiply(scene.q_body_to_ref, unit(self.sensor.mount))

    def disturbed(self, ideal: Array, error: Array) -> Array:
        q = multiply(ideal, from_rotation_vector(error))
        return np.asarray(q * np.copysign(1, q[:, 3:]))  # as real trackers do, so the sign jumps
