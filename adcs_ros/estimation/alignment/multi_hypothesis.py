"""Finding the angle about a lone direction, from how that direction moves along the orbit.

A single filter settles this too soon: its bias takes up the error of a wrong angle, and then
confirms it. So several filters start from angles round the circle, and each sums its cost
(Eq. 4.11):

    cost += NIS + ln det S,   weight ∝ exp(−temper · cost / 2)

The main filter is the best of them, with their weighted spread added to its covariance.
"""

import math
from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import HYPOTHESES, MAIN, Bank
from adcs_ros.estimation.core.odds import TEMPER
from adcs_ros.estimation.core.sensor_status import SensorStatus
from adcs_ros.estimation.core.state import attitude_variance, covariance
from adcs_ros.estimation.filters import kalman
from adcs_ros.estimation.filters.selection import LINEAR_VARIANCE
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind

HYPOTHESIS_VARIANCE = 0.24**2
"""[rad²] Of each one's angle at the start: just inside LARGE_ANGLE_VARIANCE."""
DECIDED_VARIANCE = 1e-3
"""[rad²] Once the likely hypotheses are this close, one filter can stand for them all."""

_END = 1 + HYPOTHESES  # they follow the main filter in the bank


class Hypotheses:
    enabled: bool
    """Only where the references move."""
    last_sensor: int
    costs: Annotated[Array, _END]


@kernel
def follow(bank: Bank, hypotheses: Hypotheses, sensor: SensorStatus) -> None:
    """Call when the measurement in hand has been fused into the main filter."""
    alone = sensor.index == hypotheses.last_sensor
    hypotheses.last_sensor = sensor.index
    unaligned = attitude_variance(bank.filters[MAIN]) > LINEAR_VARIANCE
    if not alone or sensor.spec.kind == Kind.ATTITUDE:
        bank.multi_hypothesis_active = False
    elif bank.multi_hypothesis_active:
        _update(bank, hypotheses.costs, sensor.noise_scale)
    elif unaligned and not bank.backup_active:
        _start(bank, hypotheses.costs)


@kernel
def _start(bank: Bank, costs: Array) -> None:
    main, axis = bank.filters[MAIN], g.unit(g.vec(bank.measurement.reference))
    along = g.outer(axis, axis)
    across = g.sandwich(g.mat_add(g.IDENTITY, along, -1.0), covariance(main, 0))
    narrowed = g.mat_add(across, along, HYPOTHESIS_VARIANCE)
    for k in range(1, _END):
        twist = g.from_rotation_vector(g.scale(axis, 2 * math.pi * (k - 1) / HYPOTHESES))
        banks.copy_filter(bank, k, MAIN)
        banks.set_attitude(bank, k, g.multiply(twist, g.quat(main.state.q)), narrowed)
        costs[k] = 0.0
    bank.multi_hypothesis_active = True


@kernel
def _update(bank: Bank, costs: Array, noise_scale: float) -> None:
    best = 1
    for k in range(1, _END):
        banks.innovate(bank, k, noise_scale)
        costs[k] += kalman.cost(bank.work.innovation)
        banks.update_other(bank, k)
        best = k if costs[k] < costs[best] else best
    total = spread = 0.0
    for k in range(1, _END):
        weight = math.exp(TEMPER * (costs[best] - costs[k]) / 2)
        apart = g.difference_ref(
            g.quat(bank.filters[best].state.q), g.quat(bank.filters[k].state.q)
        )
        total += weight
        spread += weight * g.dot(apart, apart)
    axis = g.unit(g.vec(bank.measurement.reference))
    banks.copy_filter(bank, MAIN, best)
    banks.add_attitude_covariance(bank, g.mat_scale(g.outer(axis, axis), spread / total))
    bank.multi_hypothesis_active = spread / total > DECIDED_VARIANCE
    bank.monitors.valid = False
