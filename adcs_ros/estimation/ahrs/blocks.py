"""Summing samples into blocks, and fusing what a block shows."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import (
    GAP_PERIODS,
    Reason,
    Sensors,
    SensorStatus,
    log_filter_event,
)
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, Vector, covariance
from adcs_ros.estimation.faults.screening import GAP_TIME
from adcs_ros.estimation.models import direction
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

BLOCK_PERIOD = 0.3
"""[s] Fitted: samples are summed over this time. Faster updates cost time and gain nothing."""
BLOCK_EARLINESS = 1e-3
"""[blocks] A block ends this much early, so that rounded stamps do not decide where."""
SWING_TIME = 1.2
"""[s] Fitted: of a hand's swing. What changes faster is motion, and counts as one event."""
LASTING_TIME = 3.0
"""[s] A sign that lasts this long is no passing motion."""
RECENT_MEMORY = 5.0
"""[s] Fitted: of the mean size of a disturbance, a misfit or a rate."""
LONG_TIME = 20.0
"""[s] For which the gyro alone can be trusted. What lasts longer is the new normal."""
CLEAR_TURN = 0.15
"""[rad] Far more than noise, drift or an uneven field mimics, and still nearly linear."""
LEANING_ANGLE = 0.3
"""[rad] More than ordinary motion leans the mean force. With a larger σ, an angle is set afresh."""
WIDE_ANGLE = 0.5
"""[rad] More than any error of a working filter, or than half a g sideways."""
TURNING_RATE = 0.5
"""[rad/s] Of a hand that turns the sensor about. A vehicle turns more slowly."""
FIELD_UNEVENNESS = 0.025
"""[1] Fitted: by how much of itself a room's field differs within an arm's reach."""
UNMODELLED_SHARE = 0.25
"""[1] Of a small residual's square that is put down to the attitude. It grows with its angle."""


class SampleBlock:
    total: Vector
    dt: float
    samples: int
    last_stamp: float
    end: float


@kernel
def learns(bank: Bank) -> bool:
    """Whether the sensors' errors are among the states."""
    return bank.model.index.accel_bias > 0


@kernel
def sample_span(block: SampleBlock, now: float, sensor: SensorStatus) -> float:
    """The time that the sample in hand stands for. It cannot speak for a gap."""
    longest = min(max(GAP_PERIODS * sensor.period, GAP_TIME), SWING_TIME)
    dt, block.last_stamp = min(now - block.last_stamp, longest), now
    return dt


@kernel
def gather(block: SampleBlock, value: Vec, dt: float) -> None:
    g.put(block.total, g.add(g.vec(block.total), g.scale(value, dt)))
    block.dt += dt
    block.samples += 1


@kernel
def empty(block: SampleBlock) -> None:
    g.put(block.total, g.ZERO)
    block.dt = 0.0
    block.samples = 0


@kernel
def close(block: SampleBlock, now: float) -> tuple[Vec, float]:
    """The mean and the duration. All blocks end together, and so share one covariance step."""
    mean, dt = g.scale(g.vec(block.total), 1 / block.dt), block.dt
    empty(block)
    number = math.floor(now / BLOCK_PERIOD + BLOCK_EARLINESS)
    block.end = (number + (1 - BLOCK_EARLINESS)) * BLOCK_PERIOD
    return mean, dt


@kernel
def low_pass(slow: float, value: float, dt: float, time_constant: float) -> float:
    return slow + min(dt / time_constant, 1.0) * (value - slow)


@kernel
def follow_unmodelled(variance: float, floor: float, angle: float, dt: float) -> float:
    """An error that lasts too long for the filter to see is at least added to what it reports."""
    share = UNMODELLED_SHARE + min(abs(angle), 1.0)
    return max(low_pass(variance, angle**2 * share, dt, RECENT_MEMORY), floor**2)


@kernel
def is_level(bank: Bank) -> bool:
    P, pending = covariance(bank.filters[MAIN], 0), bank.filters[MAIN].preintegration.angle_variance
    return P[0][0] + P[1][1] + 2 * pending < LEANING_ANGLE**2


@kernel
def fuse(bank: Bank, sensor: SensorStatus) -> None:
    """The measurement in hand, into every filter."""
    banks.feed_others(bank)
    banks.innovate(bank, MAIN, 1.0)
    banks.update(bank, sensor.index, False)


@kernel
def drop_idle_axes(bank: Bank, gyro: SensorStatus) -> None:
    """An axis that reads only noise says nothing of its gain, though a smaller one fits better."""
    summed = bank.filters[MAIN].preintegration
    noise = bank.model.gyro_variance * gyro.noise_scale * summed.gyro_dt
    for j in range(9):
        turn = g.vec(summed.R_rate_integral[:, j])
        if g.dot(turn, turn) < bank.model.gate * noise:
            g.put(summed.R_rate_integral[:, j], g.ZERO)


@kernel
def align(bank: Bank, sensor: SensorStatus, value: Vec, reference: Vec, variance: float) -> None:
    direction.put(bank.measurement, value, reference, g.mat_scale(g.IDENTITY, variance))
    fuse(bank, sensor)


@kernel
def doubt_attitude(bank: Bank, sensors: Sensors, angle: float) -> None:
    """The gyro has let the attitude go astray by about this angle, so its bias is doubted too."""
    if angle > LEANING_ANGLE:
        log_filter_event(sensors, Condition.OK, Reason.RESTART, angle)
        banks.propagate_covariance(bank)
        banks.reset_covariance(bank, 0, 3, UNKNOWN_VARIANCE)
    else:
        banks.inflate(bank, MAIN, 0, angle**2, 0.0)
    bias = bank.model.index.gyro_bias
    if bias:
        banks.inflate(bank, MAIN, bias, bank.model.initial_variance[bias], 0.0)
