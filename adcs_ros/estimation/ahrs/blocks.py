"""Summing samples into blocks, and fusing what a block shows."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Reason, Sensors, SensorStatus, log_filter_event
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, Vector, covariance
from adcs_ros.estimation.models import direction
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

BLOCK_PERIOD = 0.1, 0.3
"""[s] Fitted: samples are summed over this time. Faster updates cost time and gain nothing."""
BLOCK_EARLINESS = 1e-3
"""[blocks] A block ends this much early, so that rounded stamps do not decide where."""
SAMPLE_SPAN_PERIODS = 4.0
"""[sample periods] One sample stands for no more time than this after a gap..."""
SAMPLE_SPAN_RANGE = 0.02, 1.0
"""[s] ...and that limit is kept within these."""
LOST_VARIANCE = 0.3**2
"""[rad²] With more, the tilt or the heading is set afresh instead of being corrected."""
UNMODELLED_MEMORY = 5.0
"""[s] Of an error that lasts too long for the filter to see."""
UNMODELLED_SHARE = 0.25
"""[1] Of a small residual's square that is put down to the attitude. It grows with its angle..."""
UNMODELLED_LARGEST_ANGLE = 1.5
"""[rad] ...up to this one."""
LEANING_ANGLE = 0.3
"""[rad] A mean force this far from the vertical is more than ordinary motion gives."""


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
    return BLOCK_PERIOD[learns(bank)]


@kernel
def sample_span(block: SampleBlock, now: float, period: float) -> float:
    """The time that the sample in hand stands for."""
    least, most = SAMPLE_SPAN_RANGE
    dt = min(now - block.last_stamp, max(SAMPLE_SPAN_PERIODS * period, least), most)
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
    number = math.floor(now / period(bank) + BLOCK_EARLINESS)
    block.end = (number + (1 - BLOCK_EARLINESS)) * period(bank)
    return mean, dt


@kernel
def low_pass(slow: float, value: float, dt: float, time_constant: float) -> float:
    return slow + min(dt / time_constant, 1.0) * (value - slow)


@kernel
def follow_unmodelled(variance: float, floor: float, angle: float, dt: float) -> float:
    """An error that lasts too long for the filter to see is at least added to what it reports."""
    share = UNMODELLED_SHARE + min(abs(angle), UNMODELLED_LARGEST_ANGLE)
    return max(low_pass(variance, angle**2 * share, dt, UNMODELLED_MEMORY), floor**2)


@kernel
def is_level(bank: Bank) -> bool:
    P, pending = covariance(bank.filters[MAIN], 0), bank.filters[MAIN].preintegration.angle_variance
    return P[0][0] + P[1][1] + 2 * pending < LOST_VARIANCE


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
    if angle > LEANING_ANGLE:
        restart(bank, sensors, 0, 3, angle)
    else:
        banks.inflate(bank, MAIN, 0, angle**2, 0.0)
        _doubt_bias(bank)


@kernel
def _doubt_bias(bank: Bank) -> None:
    bias = bank.model.index.gyro_bias
    if bias:
        banks.inflate(bank, MAIN, bias, bank.model.initial_variance[bias], 0.0)
