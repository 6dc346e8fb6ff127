"""Ma et al.'s (2020) ways of combining the star trackers that report at one stamp.

The default, `joint`, needs none of this: it fuses each tracker in turn with its full covariance.
"""

from enum import IntEnum
from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.baselines import tracker_fusion
from adcs_ros.estimation.baselines.tracker_fusion import LocalFilters
from adcs_ros.estimation.core.sensor_status import NOBODY, SensorStatus
from adcs_ros.estimation.core.state import Matrix, covariance
from adcs_ros.estimation.models import quaternion
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel


class TrackerFusion(IntEnum):
    JOINT = 0
    CENTRALISED_1 = 1
    """One tracker."""
    CENTRALISED_2 = 2
    """The trackers' quaternions are averaged, then fused."""
    CENTRALISED_3 = 3
    """An attitude error for each of two trackers, sharing one bias; the errors are averaged."""
    DECENTRALISED = 4
    """A local filter for each tracker."""
    FEDERATED = 5
    """Local filters that each get a share of the prior's information."""


class StarTrackers:
    fusion: int
    first_sensor: int
    """The index of the first tracker."""
    count: int
    held: Annotated[list[Measurement], MAX_SOURCES]
    """The samples that were admitted at this stamp."""
    holds_first: bool
    local_filters: LocalFilters
    realignments_then: int
    """The bank's count when the second attitude was started."""
    surplus: Matrix
    """By how much the first attitude's covariance exceeds that of the two attitudes' mean."""


@kernel
def hold(trackers: StarTrackers, sensor: SensorStatus, measurement: Measurement) -> None:
    noise = g.mat_scale(g.mat(sensor.spec.noise), sensor.noise_scale)
    quaternion.put(trackers.held[trackers.count], g.quat(measurement.value), noise)
    if not trackers.count:
        trackers.holds_first = sensor.index == trackers.first_sensor
    trackers.count += 1


@kernel
def fuse_held(bank: Bank, trackers: StarTrackers) -> None:
    held, fusion = trackers.held[: trackers.count], trackers.fusion
    if fusion == TrackerFusion.CENTRALISED_1 or fusion == TrackerFusion.CENTRALISED_2:
        _fuse_mean(bank, held[: 1 if fusion == TrackerFusion.CENTRALISED_1 else len(held)])
    elif fusion == TrackerFusion.CENTRALISED_3:
        _fuse_two_attitudes(bank, trackers)
    else:
        federated = fusion == TrackerFusion.FEDERATED
        tracker_fusion.fuse_locally(
            bank.filters[MAIN], bank.model, held, federated, trackers.local_filters, bank.work
        )
    bank.monitors.valid = False
    trackers.count = 0


@kernel
def _fuse_mean(bank: Bank, held: list[Measurement]) -> None:
    """For samples this close, Markley's average is the weighted mean of their small differences."""
    q = g.quat(bank.filters[MAIN].state.q)
    turn, noise, total = g.ZERO, (g.ZERO, g.ZERO, g.ZERO), 0.0
    for k in range(len(held)):
        weight = 1 / g.trace(g.mat(held[k].noise))
        turn = g.add(turn, g.scale(g.difference_ref(q, g.quat(held[k].value)), weight))
        noise = g.mat_add(noise, g.mat(held[k].noise), weight**2)
        total += weight
    mean = g.multiply(g.from_rotation_vector(g.scale(turn, 1 / total)), q)
    quaternion.put(bank.measurement, mean, g.mat_scale(noise, 1 / total**2))
    banks.innovate(bank, MAIN, 1.0)
    banks.update(bank, NOBODY, False)


@kernel
def surplus(bank: Bank, trackers: StarTrackers) -> g.Mat:
    current = trackers.realignments_then == bank.realignments
    return g.mat(trackers.surplus) if current else (g.ZERO, g.ZERO, g.ZERO)


@kernel
def _fuse_two_attitudes(bank: Bank, trackers: StarTrackers) -> None:
    main, index = bank.filters[MAIN], bank.model.index
    prior = g.mat_add(covariance(main, 0), surplus(bank, trackers), -1.0)
    if trackers.realignments_then != bank.realignments:
        trackers.realignments_then = bank.realignments
        tracker_fusion.start_second_attitude(main, index)
    predicted = g.quat(main.state.q)
    g.put(main.state.x, g.ZERO, index.second_attitude)
    for k in range(trackers.count):
        at = 0 if k == 0 and trackers.holds_first else index.second_attitude
        tracker_fusion.update_one_attitude(
            main, index, trackers.held[k], predicted, at, bank.work.innovation
        )
    tracker_fusion.average_attitudes(main, index, predicted)
    held = trackers.held[: trackers.count]
    true = tracker_fusion.covariance_of_mean(
        main, index, held, trackers.holds_first, predicted, prior
    )
    g.put_mat(trackers.surplus, g.mat_add(covariance(main, 0), true, -1.0))
