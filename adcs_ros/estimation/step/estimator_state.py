"""The whole estimator, as one block of memory, so that a copy of it can be run ahead."""

from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs.ahrs import Ahrs
from adcs_ros.estimation.aiding.bias_slopes import BiasSlopes
from adcs_ros.estimation.aiding.dynamics_driven import Dynamics
from adcs_ros.estimation.aiding.gyro_driven import GyroTrack
from adcs_ros.estimation.alignment.multi_hypothesis import Hypotheses
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.baselines import search_window
from adcs_ros.estimation.baselines.search_window import SearchWindow
from adcs_ros.estimation.baselines.star_trackers import StarTrackers
from adcs_ros.estimation.baselines.triad import Triad
from adcs_ros.estimation.core.sample_clock import SampleClock
from adcs_ros.estimation.core.sensor_status import Sensors
from adcs_ros.estimation.core.state import Vector
from adcs_ros.estimation.faults import response
from adcs_ros.estimation.faults.recovery import BackupTest
from adcs_ros.estimation.faults.screening import RawStream
from adcs_ros.estimation.faults.trigger import Trigger
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.numerics.compiled import kernel


class EstimatorState:
    bank: Bank
    triad: Triad
    sensors: Sensors
    streams: Annotated[list[RawStream], MAX_SOURCES]
    backup_test: BackupTest
    hypotheses: Hypotheses
    search: SearchWindow
    clock: SampleClock
    gyro: GyroTrack
    dynamics: Dynamics
    ahrs: Ahrs
    trackers: StarTrackers
    housekeeping: BiasSlopes
    trigger: Trigger

    t: float
    """The stamp to which the filters have been propagated."""
    seeded: bool
    """Whether the first state was given, so that the loop does not start from nothing."""
    reviewed: float
    coasting: bool
    inconsistency_variance: float
    ambiguity_variance: float
    """The spread of the attitudes that fitted about equally well at the last fit."""
    calibration_variance: float
    """What errors that are not among the states leave uncertain of the attitude."""
    young_samples: float
    """With this many observations, a calibration is so young that σ is doubled."""
    cost: float
    """In a fit: −2 ln of the observations' likelihood."""
    cage_field: Vector
    triad_is_due: bool
    innovations_logged: int


@kernel
def restart(estimator: EstimatorState) -> None:
    banks.start_from_nothing(estimator.bank)
    response.forget_failures(estimator.dynamics.record)
    estimator.dynamics.knows_rate = False


@kernel
def begin_search(estimator: EstimatorState, t: float) -> None:
    restart(estimator)
    search_window.open_at(estimator.search, t, False)
    estimator.backup_test.unresolved = False
    estimator.inconsistency_variance = 0.0
