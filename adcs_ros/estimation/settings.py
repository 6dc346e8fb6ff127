"""The estimator's settings, and what else of the configuration it reads."""

from collections.abc import Mapping
from typing import Literal, Protocol

from pydantic import Field, NonNegativeFloat, PositiveFloat

from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.section import Settings
from adcs_ros.world.surroundings import Surroundings
from adcs_ros.world.world_settings import SpacecraftSettings, TableSettings

CLOCK_JUMP = 1.0
"""[s] Stamps that go back by more than this are not merely out of order."""

MAX_SOURCES = 16
MAX_ARRAYS = 8
"""The most thermal arrays whose mounts are learnt."""


class EstimatorSettings(Settings):
    filter: Literal['mekf', 'usque', 'triad', 'optimised_triad'] = 'mekf'
    """See [filters](filters.md)."""
    process: Literal['gyro', 'dynamics'] | None = None
    """What carries the attitude. By default the gyro, until `spacecraft.inertia` proves to fit."""
    self_calibration: bool = True
    """Learn the sensors' errors when they show; see [Self-calibration](self_calibration.md)."""
    body_axes: str | None = None
    """The sensor whose `mount` is taken as exact, and which so defines the body's axes."""
    calibration_sigma: NonNegativeFloat = 0.0
    """What a calibration's own errors may do to the attitude, rad about each axis. It widens σ."""
    layout: Literal[
        'joint', 'centralised_1', 'centralised_2', 'centralised_3', 'decentralised', 'federated'
    ] = 'joint'
    """How star trackers are combined."""
    adaptive: bool | Literal['window_r', 'window_q'] = True
    """Raise the sensors' and the process's noise to what the data show. The windows are Mello's."""
    fault_handling: bool = True
    """Reject outliers, isolate faulty sensors, and restart when lost."""
    gate: float = Field(default=5.0, ge=3)
    """Standard deviations beyond which a sample is an outlier."""
    max_delay: NonNegativeFloat = 0.5
    """Live: seconds to wait for a late sample before an estimate settles."""
    rate_sigma: PositiveFloat = 0.1
    """Without a gyro: uncertainty of the rate at the start, rad/s on each axis."""
    search_window: PositiveFloat = 300.0
    """With a magnetometer alone: seconds of samples in which to search for the motion."""


class Setup(Protocol):
    """A configuration, as far as the estimator may see it: there is no truth here."""

    @property
    def sensors(self) -> Mapping[str, Sensor]: ...
    @property
    def estimator(self) -> EstimatorSettings: ...
    @property
    def spacecraft(self) -> SpacecraftSettings: ...
    @property
    def table(self) -> TableSettings: ...
    def world(self) -> Surroundings: ...
