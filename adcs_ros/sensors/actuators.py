"""Telemetry of the actuators, for the dynamics-aided filter."""

from typing import Literal

from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.world.surroundings import Surroundings


class _Telemetry(Sensor):
    payload = Payload.VECTOR

    source: Literal['topic'] = 'topic'
    """Always a topic."""


class Torque(_Telemetry):
    """A known external torque, N·m. It holds from its stamp until the next sample or silence."""

    type: Literal['torque']

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.TORQUE)


class WheelMomentum(_Telemetry):
    """The angular momentum stored in wheels, N·m·s. Their torque follows from its change.

    With `truth.pointing`, the truth publishes it.
    """

    type: Literal['wheel_momentum']

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.MOMENTUM)
