"""Where the testbed is, what it weighs, and how the simulated truth moves."""

import itertools
from datetime import datetime, timezone
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Direction, Quaternion, Settings, Vector
from adcs_ros.world.error_settings import AsBuiltSettings, ErrorSettings, OnboardSettings
from adcs_ros.world.mocap_settings import MocapSettings
from adcs_ros.world.omm import OmmSettings, one_record
from adcs_ros.world.tle import parse_tle

STANDARD_GRAVITY = 9.80665  # m/s²
Date = Annotated[
    datetime,
    AfterValidator(lambda date: date if date.tzinfo else date.replace(tzinfo=timezone.utc)),
]


class KeplerSettings(Settings):
    epoch: Date
    """When the elements hold; UTC unless it says."""
    semi_major_axis: PositiveFloat
    """Metres, from the Earth's centre."""
    eccentricity: float = Field(default=0.0, ge=0, lt=0.95)
    """The orbit's eccentricity."""
    inclination_deg: float = Field(ge=0, le=180)
    """The inclination to the equator of date."""
    raan_deg: float = 0.0
    """Right ascension of the ascending node."""
    perigee_deg: float = 0.0
    """Argument of perigee."""
    mean_anomaly_deg: float = 0.0
    """The mean anomaly at the epoch."""
    j2: bool = True
    """Whether the node, the perigee and the anomaly drift with the Earth's bulge."""

    @model_validator(mode='after')
    def _clears_the_air(self) -> 'KeplerSettings':
        if self.semi_major_axis * (1 - self.eccentricity) < 6.478e6:
            raise ValueError(
                "the perigee is below 100 km; semi_major_axis is in metres, from the Earth's centre"
            )
        return self


class OrbitSettings(Settings):
    tle: tuple[str, str] | None = None
    """The two lines of an element set, for SGP4."""
    catalogue_number: NonNegativeInt | None = None
    """The `NORAD_CAT_ID` of your satellite, if the `omm` file has several."""
    omm: OmmSettings | None = None
    """In place of a TLE: CelesTrak's fields, or the path of its JSON, CSV, XML or KVN file."""
    kepler: KeplerSettings | None = None
    """Mean elements, in place of a TLE."""
    gps: str | None = None
    """The name of a `gps` sensor, from which the estimator then takes the position."""
    time_offset: float = 0.0
    """Seconds to add to a stamp to get the date in orbit. A live simulated run sets it."""

    @field_validator('tle', mode='before')
    @classmethod
    def _two_valid_lines(cls, lines: Any) -> Any:
        return None if lines is None else parse_tle(lines)

    @field_validator('omm', mode='before')
    @classmethod
    def _fields_not_path(cls, given: Any, info: ValidationInfo) -> Any:
        """Keeps the fields and not the path, so that a bag replays without the file."""
        return None if given is None else one_record(given, info.data.get('catalogue_number'))

    @model_validator(mode='after')
    def _one_orbit(self) -> 'OrbitSettings':
        given = [key for key in ('tle', 'omm', 'kepler') if getattr(self, key)]
        if len(given) > 1 or not (given or self.gps):
            both = f', but has {" and ".join(given)}' * bool(given)
            raise ValueError(
                f'needs one of tle, omm, kepler and gps{both}; null removes one that a preset or a '
                'bag has'
            )
        return self


class LabSettings(Settings):
    sun: Direction = (1.0, 0.0, 0.5)
    """Toward the lamp, in laboratory axes."""
    nadir: Direction = (0.0, 0.0, -1.0)
    """Toward whatever stands for the Earth, in laboratory axes."""
    field: Direction | None = None
    """The room's field (T), if surveyed. Without it the field gives the heading only."""
    earth_radius_deg: float | None = Field(default=None, gt=5, lt=85)
    """The angular radius of a warm, round plate toward `nadir`, for thermal arrays to find."""
    gravity: PositiveFloat = STANDARD_GRAVITY
    """The local acceleration of gravity, m/s²."""
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    """With it, the Earth's rotation is allowed for, taking y to point north."""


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
    size: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """The edges of the box, m. With it, the truth feels drag and sunlight."""
    centre_of_mass: Vector = (0.0, 0.0, 0.0)
    """From the box's centre, m. It is the lever arm of drag and sunlight."""
    drag_coefficient: PositiveFloat = 2.2
    """The drag coefficient, for the area that faces the airflow."""
    reflectivity: float = Field(default=0.3, ge=0, le=1)
    """The share of sunlight that the faces mirror."""
    dipole: Vector = (0.0, 0.0, 0.0)
    """Residual magnetic dipole, A·m², in body axes."""
    dipole_sigma: NonNegativeFloat = 0.0
    """Uncertainty of the dipole, A·m². The dynamics-aided filter learns it unless this is 0."""


class Slider(Settings):
    direction: Direction
    """The direction of the slider's travel, in body axes."""
    mass: PositiveFloat
    """The mass that moves, kg."""
    travel: tuple[float, float] | None = None
    """The least and the greatest position that it may be moved to, m. A motor needs this."""
    position: float = 0.0
    """Where it stands now, m. `adcs balance` writes the new one into its overlay."""
    pitch: PositiveFloat | None = None
    """Metres for each turn of its screw, if it is moved by hand."""
    letter: Literal['X', 'Y', 'Z', 'A', 'B', 'C'] | None = None
    """Its axis in G-code. By default the sliders are X, Y and Z, in their order."""

    @model_validator(mode='after')
    def _stands_within_its_travel(self) -> 'Slider':
        if self.travel and not -1 < self.travel[0] <= self.position <= self.travel[1] < 1:
            raise ValueError('travel must be [least, greatest] in metres, with position between')
        return self


class SliderDrive(Settings):
    type: Literal['gcode', 'topic']
    """A GRBL or Marlin board, or your own node on `sliders/command` and `sliders/position`."""
    port: str | None = None
    """`gcode`: a serial port, or `tcp://HOST:PORT`."""
    baud: int = Field(default=115200, gt=0, le=100_000_000)
    """Bits a second, on a serial port."""
    speed: float = Field(default=1e-3, ge=1e-5, le=0.1)
    """The speed of a slider, m/s."""

    @model_validator(mode='after')
    def _has_a_port(self) -> 'SliderDrive':
        if self.type == 'gcode' and not self.port:
            raise ValueError('"type: gcode" needs a port')
        return self


class TableSettings(Settings):
    mass: PositiveFloat = 14.0
    """The mass of everything that floats on the bearing, kg."""
    offset: Vector = (0.0, 0.0, 0.0)
    """From the pivot to the centre of mass, m, in body axes."""
    offset_sigma: NonNegativeFloat = 1e-4
    """Uncertainty of the offset, m. The dynamics-aided filter learns it unless this is 0."""
    friction_time: PositiveFloat = 400.0
    """Seconds in which friction slows a spin to 1/e."""
    tilt_limit_deg: PositiveFloat = 40.0
    """Where the table meets its stop."""
    sliders: tuple[Slider, ...] = ()
    """The balancing masses, for `adcs balance` and `calibrate balance`."""
    slider_drive: SliderDrive | None = None
    """The sliders' motors. Without them, `adcs balance` tells you how far to move each slider."""
    slack: float = Field(default=2e-4, ge=0, le=0.01)
    """Metres: more than any slider's backlash. Each move ends with this much forward."""
    balanced_torque: PositiveFloat = 5e-5
    """`adcs balance` goes on until gravity's torque on the level table is below this, N·m."""
    balanced_offset: Vector = (0.0, 0.0, -1e-5)
    """Where balancing should leave the centre of mass: a little low, to keep the table stable."""

    def slider_letters(self) -> list[str]:
        usual = itertools.cycle('XYZABC')
        return [
            slider.letter or letter for slider, letter in zip(self.sliders, usual, strict=False)
        ]

    @model_validator(mode='after')
    def _can_be_driven(self) -> 'TableSettings':
        if self.slider_drive and not all(slider.travel for slider in self.sliders):
            raise ValueError('with a slider_drive, each of the sliders needs its travel')
        if self.slider_drive and len(set(self.slider_letters())) < len(self.sliders):
            raise ValueError('two of the sliders have the same letter')
        return self


TYPICAL_INERTIA = {'orbit': (0.042, 0.040, 0.007), 'table': (0.265, 0.246, 0.427)}


class PointingSettings(Settings):
    bandwidth: float = Field(default=0.1, gt=0, le=10)
    """Natural frequency of the PD controller, rad/s."""
    damping: PositiveFloat = 0.9
    """Its damping ratio."""
    max_torque: PositiveFloat = 1e-3
    """The largest torque of each wheel, N·m."""
    max_momentum: PositiveFloat = 0.01
    """The largest momentum of each wheel, N·m·s."""


class TruthSettings(Settings):
    mode: Literal['orbit', 'table', 'mocap']
    """A simulated satellite, a simulated air-bearing table, or a real one under motion capture."""
    mocap: MocapSettings = MocapSettings()
    time_offset: float = Field(default=0.0, ge=-10, le=10)
    """Seconds to add to a measured truth's stamps, to put them on the gyro's clock."""
    rate: PositiveFloat | None = None
    """The truth's rate, Hz. By default, that of the fastest emulated sensor."""
    start: Date | None = None
    """The date in orbit at which the run begins. By default, the orbit's epoch."""
    attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Body to reference, at the start."""
    angular_velocity: Vector = (0.02, -0.01, 0.05)
    """rad/s in body axes, at the start."""
    inertia: Inertia | None = None
    """The true inertia. By default `spacecraft.inertia`, or a typical CubeSat's or table's."""
    offset: Vector | None = None
    """The table's true offset, where it is to differ from `table.offset`."""
    seed: NonNegativeInt = 0
    """Seeds the noise of every emulated sensor, and the draws from `errors`."""
    errors: ErrorSettings = ErrorSettings()
    as_built: AsBuiltSettings | None = None
    """What the emulated equipment has in place of configured keys. `adcs commission` writes it."""
    onboard: OnboardSettings = OnboardSettings()
    pointing: PointingSettings | None = None
    """Reaction wheels that hold z on nadir and x ahead. By default there are none."""
    command_timeout: PositiveFloat = 2.0
    """Seconds for which a `torque/command` or a `dipole/command` holds."""
