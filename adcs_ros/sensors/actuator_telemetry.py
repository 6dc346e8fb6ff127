"""Telemetry of the actuators, for the dynamics-aided filter."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.section import Direction
from adcs_ros.world.actuator_settings import MOST_AXES, Actuator, Wheels, momentum_sensor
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


class ActuatorReport(Sensor):
    """What one of `actuators` does. Each actuator adds this sensor under its name, and wheels add
    `<name>_momentum`. Write only the common keys that you want to change, such as `columns`.
    """

    payload = Payload.CHANNELS

    type: Literal['actuator']
    # These follow from the actuator, and are stored so that a recording explains itself.
    actuator: str
    quantity: Literal['dipole', 'torque', 'momentum']
    directions: tuple[Direction, ...] = Field(min_length=1, max_length=MOST_AXES)
    limits: tuple[PositiveFloat, ...] | None = None
    turns_body: bool = True

    @staticmethod
    def keys_for(name: str, actuator: Actuator) -> dict[str, dict[str, Any]]:
        """The sensors that an actuator adds, by name."""
        shared = {'type': 'actuator', 'actuator': name, 'directions': actuator.axes}
        command = shared | {'limits': actuator.limits.tolist(), 'turns_body': True}
        if not isinstance(actuator, Wheels):
            return {name: command | {'quantity': 'dipole'}}
        # The momentum shows friction and saturation too, so with it the commands are not needed.
        found = {name: command | {'quantity': 'torque', 'turns_body': not actuator.telemetry}}
        if actuator.telemetry:
            found[momentum_sensor(name)] = shared | {'quantity': 'momentum'}
        return found

    @model_validator(mode='after')
    def _a_limit_for_each(self) -> 'ActuatorReport':
        if self.limits and len(self.limits) != self.channels:
            raise ValueError(f'limits needs {self.channels} entries, not {len(self.limits)}')
        return self

    @property
    def channels(self) -> int:
        return len(self.directions)

    def in_effect(self, values: Array) -> Array:
        if not self.limits:
            return values
        limited = np.clip(values, np.negative(self.limits), self.limits)
        return np.where(np.isfinite(values), limited, np.nan)

    @np.errstate(all='ignore')
    def read(self, samples: Samples, world: Surroundings) -> Samples:
        parts = self.in_effect(samples.values)[..., None] * unit(self.directions)
        return Samples(samples.t, parts.sum(axis=1))

    def model(self, world: Surroundings) -> Model:
        kind = Kind[self.quantity.upper()] if self.turns_body else Kind.HOUSEKEEPING
        return Model(kind, is_command=self.quantity != 'momentum')
