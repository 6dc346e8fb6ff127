"""Star trackers."""

from typing import Annotated, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, rotate, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.validation.section import PerAxis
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
    sun_exclusion_deg: NonNegativeFloat = 0.0
    """It is blind while its boresight, x, is this near the Sun."""
    earth_exclusion_deg: NonNegativeFloat | None = None
    """It is blind while its boresight is on the Earth, or this near the limb. By default, never."""

    def excuse_for_silence(self, t: float, world: Surroundings) -> str | None:
        blindable = self.sun_exclusion_deg or self.earth_exclusion_deg is not None
        return 'the Sun or the Earth may be blinding it' if blindable else None

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.ATTITUDE, self.sigma)

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _TrackerInstrument(self, world, rng)


class _TrackerInstrument(Instrument):
    sensor: StarTracker

    def ideal(self, scene: Scene) -> Array:
        sensor, world, t = self.sensor, self.world, scene.t
        q = multiply(scene.q_body_to_ref, unit(sensor.mount))
        boresight = rotate(q, (1, 0, 0))
        if sensor.sun_exclusion_deg:
            near = (boresight * world.sun(t)).sum(axis=1) > np.cos(
                np.radians(sensor.sun_exclusion_deg)
            )
            q[near & (world.sunlit(t) > 0)] = np.nan
        if sensor.earth_exclusion_deg is not None and world.shows_limb:
            keep_out = world.limb_angle(t) + np.radians(sensor.earth_exclusion_deg)
            q[(boresight * world.nadir(t)).sum(axis=1) > np.cos(keep_out)] = np.nan
        return q

    def disturbed(self, ideal: Array, error: Array) -> Array:
        q = multiply(ideal, from_rotation_vector(error))
        return np.asarray(q * np.copysign(1, q[:, 3:]))  # as real trackers do, so the sign jumps
