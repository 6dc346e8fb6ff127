"""The actuators that a controller can command."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Direction, Settings, Vector

MOST_AXES = 8
_BODY_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
# Far beyond any small satellite's, so that a slip of the unit cannot stall the integration.
_Dipole = Annotated[float, Field(gt=0, le=1000)]
_Torque = Annotated[float, Field(gt=0, le=10)]
_Momentum = Annotated[float, Field(gt=0, le=100)]


class Actuator(Settings):
    type: str
    axes: tuple[Direction, ...] = Field(default=_BODY_AXES, min_length=1, max_length=MOST_AXES)
    """The direction of each rod or wheel, in body axes."""
    timeout: PositiveFloat = 2.0
    """Seconds for which a command holds if no other follows. Then it is zero."""
    coupling: float | tuple[Vector, ...] = 0.0
    """When emulated: what a unit of command adds to the field at each magnetometer, T. One number
    acts along each axis; or give a vector in body axes for each rod or wheel."""

    @property
    def channels(self) -> int:
        return len(self.axes)

    @property
    def limits(self) -> Array:
        """The largest command to each rod or wheel."""
        raise NotImplementedError

    @property
    def leak_body(self) -> Array:
        """(channels, 3): `coupling`, as a vector for each."""
        coupling = np.array(self.coupling)
        return coupling if coupling.ndim else coupling * unit(self.axes)

    def for_each(self, value: float | tuple[float, ...]) -> Array:
        return np.broadcast_to(np.array(value, float), self.channels)

    @model_validator(mode='after')
    def _one_for_each(self) -> 'Actuator':
        for key, value in self:
            if isinstance(value, tuple) and len(value) != self.channels:
                raise ValueError(
                    f'{key} needs one number, or {self.channels} entries as axes has, '
                    f'not {len(value)}'
                )
        return self


class Magnetorquers(Actuator):
    """A command is the dipole of each rod, A·m²."""

    type: Literal['magnetorquers']
    max_dipole: _Dipole | tuple[_Dipole, ...] = 0.2
    """The largest dipole, A·m², for all rods or for each."""

    @property
    def limits(self) -> Array:
        return self.for_each(self.max_dipole)


class Wheels(Actuator):
    """A command is the torque on the body from each wheel, N·m. The wheel gets the opposite."""

    type: Literal['wheels']
    max_torque: _Torque | tuple[_Torque, ...] = 1e-3
    """The largest torque, N·m, for all wheels or for each."""
    max_momentum: _Momentum | tuple[_Momentum, ...] = 0.01
    """The momentum at which a wheel saturates, N·m·s, for all wheels or for each."""
    initial_momentum: float | tuple[float, ...] = 0.0
    """When emulated: N·m·s at the start, for all wheels or for each."""
    friction: NonNegativeFloat = 0.0
    """When emulated: the bearing's dry friction, N·m. A smaller torque does not start a wheel."""
    friction_time: PositiveFloat | None = None
    """When emulated: seconds in which viscous friction slows a wheel to 1/e. By default, none."""
    telemetry: bool = True
    """Whether each wheel reports its momentum. If not, the filter goes by the commands."""

    @property
    def limits(self) -> Array:
        return self.for_each(self.max_torque)

    @model_validator(mode='after')
    def _starts_within_its_limit(self) -> 'Wheels':
        if (abs(self.for_each(self.initial_momentum)) > self.for_each(self.max_momentum)).any():
            raise ValueError('initial_momentum is beyond max_momentum')
        return self


AnyActuator = Annotated[Magnetorquers | Wheels, Field(discriminator='type')]


def momentum_sensor(wheels: str) -> str:
    """The name under which wheels report their momentum."""
    return f'{wheels}_momentum'
