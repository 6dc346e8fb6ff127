"""Summing samples into blocks, and fusing what a block shows."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Reason, Sensors, SensorStatus, log_filter_event
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.models import direction
from adcs_ros.estimation.parameters import imu as tuning
from adcs_ros.estimation.parameters.filters import UNKNOWN_VARIANCE
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel


class SampleBlock:
    total: Vector
    dt: float
    samples: int
    last_stamp: float
    end: float


@kernel
def learns(bank: Bank) -> int:
    """1 if the sensors' errors are among the states, else 0. It picks from a pair of parameters."""
    return 1 if bank.model.index.accel_bias else 0


@kernel
def period(bank: Bank) -> float:
    return tuning.BLOCK_PERIOD[learns(bank)]


@kernel
def sample_span(block: SampleBlock, now: float, period: float) -> float:
    """The time that the sample in hand stands for."""
    least, most = tuning.SAMPLE_SPAN_RANGE
    dt = min(now - block.last_stamp, max(tuning.SAMPLE_SPAN_PERIODS * period, least), most)
    block.last_stamp = now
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
def close(bank: Bank, block: SampleBlock, now: float) -> tuple[Vec, float]:
    """The mean and the duration. All blocks end together, and so share one covariance step."""
    mean, dt = g.scale(g.vec(block.total), 1 / block.dt), block.dt
    empty(block)
    number = math.floor(now / period(bank) + tuning.BLOCK_EARLINESS)
    block.end = (number + (1 - tuning.BLOCK_EARLINESS)) * period(bank)
    return mean, dt


@kernel
def low_pass(slow: float, value: float, dt: float, time_constant: float) -> float:
    return slow + min(dt / time_constant, 1.0) * (value - slow)


@kernel
def follow_unmodelled(variance: float, floor: float, angle: float, dt: float) -> float:
    """An error that lasts too long for the filter to see is at least added to what it reports."""
    share = tuning.UNMODELLED_SHARE + min(abs(angle), tuning.UNMODELLED_LARGEST_ANGLE)
    return max(low_pass(variance, angle**2 * share, dt, tuning.UNMODELLED_MEMORY), floor**2)


@kernel
def is_level(bank: Bank) -> bool:
    P, pending = covariance(bank.filters[MAIN], 0), bank.filters[MAIN].preintegration.angle_variance
    return P[0][0] + P[1][1] + 2 * pending < tuning.LOST_VARIANCE


@kernel
def fuse(bank: Bank, sensor: SensorStatus, attitude_only: bool) -> None:
    """The measurement in hand, into every filter."""
    banks.feed_others(bank, attitude_only)
    banks.innovate(bank, MAIN, 1.0)
    banks.update(bank, sensor.index, False, attitude_only)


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
    fuse(bank, sensor, False)


@kernel
def restart(bank: Bank, sensors: Sensors, at: int, count: int, angle: float) -> None:
    """Forget some axes of the attitude, and doubt the bias that let them go astray."""
    log_filter_event(sensors, Condition.OK, Reason.RESTART, angle)
    banks.propagate_covariance(bank)
    banks.reset_covariance(bank, at, count, UNKNOWN_VARIANCE)
    _doubt_bias(bank)


@kernel
def doubt_attitude(bank: Bank, sensors: Sensors, angle: float) -> None:
    """The gyro has let the attitude go astray by about this angle."""
    if angle > tuning.LEANING_ANGLE:
        restart(bank, sensors, 0, 3, angle)
    else:
        banks.inflate(bank, MAIN, 0, angle**2, 0.0)
        _doubt_bias(bank)


@kernel
def _doubt_bias(bank: Bank) -> None:
    bias = bank.model.index.gyro_bias
    if bias:
        banks.inflate(bank, MAIN, bias, bank.model.initial_variance[bias], 0.0)
