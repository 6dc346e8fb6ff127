"""Where the testbed is, what it weighs, and how the simulated truth moves."""

from datetime import datetime, timezone
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
)

from adcs_ros.samples import Array
from adcs_ros.settings import Direction, Quaternion, Settings, Vector
from adcs_ros.world.tle import parse_tle


class OrbitSettings(Settings):
    tle: tuple[str, str]
    """The two lines of an element set."""
    time_offset: float = 0.0
    """Seconds to add to a stamp to get the date in orbit. A live simulated run sets it."""

    @field_validator('tle', mode='before')
    @classmethod
    def _two_valid_lines(cls, lines: Any) -> Any:
        return parse_tle(lines)


class LabSettings(Settings):
    sun: Direction = (1.0, 0.0, 0.5)
    """Toward the lamp, in laboratory axes."""
    nadir: Direction = (0.0, 0.0, -1.0)
    """Toward whatever stands for the Earth, in laboratory axes."""
    field: Direction | None = None
    """The room's field (T), if surveyed. Without it the field gives the heading only."""
    gravity: PositiveFloat = 9.80665
    """m/s²."""


class EnvironmentSettings(Settings):
    orbit: OrbitSettings | None = None
    """The orbit that is flown, or whose field the cage reproduces."""
    lab: LabSettings | None = None
    """The laboratory. A table or a cage implies one, and so does having no orbit."""


def _physical_inertia(inertia: Any) -> Any:
    tensor = inertia_tensor(inertia)
    if not np.allclose(tensor, tensor.T) or np.linalg.eigvalsh(tensor)[0] <= 0:
        raise ValueError('must be symmetric and positive definite')
    return inertia


def inertia_tensor(inertia: Any) -> Array:
    values = np.array(inertia, float)
    return np.diag(values) if values.ndim == 1 else values


Inertia = Annotated[Vector | tuple[Vector, Vector, Vector], AfterValidator(_physical_inertia)]


class SpacecraftSettings(Settings):
    inertia: Inertia | None = None
    """kg·m² about the centre of rotation: three principal moments, or three rows."""
    inertia_sigma: NonNegativeFloat = 0.05
    """Relative uncertainty of the inertia. The dynamics-aided filter learns it unless this is 0."""
    torque_noise: PositiveFloat = 1e-7
    """Density of the torques that no model covers, N·m/√Hz."""
    dipole: Vector = (0.0, 0.0, 0.0)
    """Residual magnetic dipole, A·m², in body axes."""
    dipole_sigma: NonNegativeFloat = 0.0
    """Uncertainty of the dipole, A·m². The dynamics-aided filter learns it unless this is 0."""


class TableSettings(Settings):
    mass: PositiveFloat = 14.0
    """kg, of all that floats."""
    offset: Vector = (0.0, 0.0, 0.0)
    """From the pivot to the centre of mass, m, in body axes."""
    offset_sigma: NonNegativeFloat = 1e-4
    """Uncertainty of the offset, m. The dynamics-aided filter learns it unless this is 0."""
    friction_time: PositiveFloat = 400.0
    """Seconds in which friction slows a spin to 1/e."""
    tilt_limit_deg: PositiveFloat = 40.0
    """Where the table meets its stop."""


class TruthSettings(Settings):
    mode: Literal['orbit', 'table']
    """A free satellite, or an air-bearing table."""
    rate: PositiveFloat | None = None
    """Hz. By default, that of the fastest emulated sensor."""
    start: datetime | None = None
    """The date in orbit at which the run begins. By default, the TLE's epoch."""
    attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Body to reference, at the start."""
    angular_velocity: Vector = (0.02, -0.01, 0.05)
    """rad/s in body axes, at the start."""
    inertia: Inertia | None = None
    """The true inertia, where it is to differ from `spacecraft.inertia`."""
    offset: Vector | None = None
    """The table's true offset, where it is to differ from `table.offset`."""
    seed: NonNegativeInt = 0
    """Seeds the noise of every emulated sensor."""

    @field_validator('start')
    @classmethod
    def _utc_unless_said(cls, start: datetime | None) -> datetime | None:
        return start.replace(tzinfo=timezone.utc) if start and not start.tzinfo else start
