"""While nothing moves, the gyro reads its own bias (Eq. 3.7).

A steady gyro may also be on a slowly turning table, so the other sensors have to confirm the rest.
"""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks
from adcs_ros.estimation.ahrs.blocks import BLOCK_PERIOD, CLEAR_TURN, SampleBlock
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.odds import BEYOND_NOISE, PROVEN
from adcs_ros.estimation.core.sensor_status import Sensors, SensorStatus
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.faults import isolation
from adcs_ros.estimation.models import gyro_rate
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

REST_TIME = 1.0
"""[s] Without motion, before the sensor counts as resting."""
REST_RATE_MARGIN = 0.002
"""[rad/s] Of a desk's tremor, by which the rate may stray beyond its noise."""
REST_SHAKE = 0.3
"""[m/s²] More shaking than this is no rest."""
CONFIRMED_BIAS = 1e-3
"""[rad/s] The other sensors must have fixed the bias so well, or a slow turn could pass for it."""
LARGEST_UNCONFIRMED_BIAS = 0.02
"""[rad/s] Where no sensor shows the heading, a steady rate below this is taken for bias."""
LARGEST_LIKELY_BIAS = 0.035
"""[rad/s] Most chips have less than this 2°/s."""
TREMOR_FACTOR = 4.0
"""[1] On the gyro's variance, since rest is never perfect."""
STILL_SHARE = 0.25
"""[1] Of the turn that the gyro claims. Vectors that move less have stayed put."""


class Rest:
    is_alone: bool
    """Whether the accelerometer is the only sensor that observes the attitude."""
    rate: SampleBlock
    slow_rate: Vector
    duration: float
    unconfirmed: SampleBlock
    """The rate during this rest, while no other sensor could confirm it."""
    force_then: Vector
    field_then: Vector
    field_body: Vector
    """The latest. It is zero without a magnetometer."""


@kernel
def watch_for_rest(
    bank: Bank, rest: Rest, sensors: Sensors, sensor: SensorStatus, force_body: Vec, shake: float
) -> None:
    """Call at the end of each block."""
    main, model, at = bank.filters[MAIN], bank.model, bank.model.index.gyro_bias
    gyro = sensors.each[sensors.gyro]
    waited = sensors.now - rest.rate.end
    rate, dt = blocks.close(rest.rate, sensors.now)
    if waited > dt + BLOCK_PERIOD:  # a gap, in which it may have turned any amount
        rest.duration = 0.0
        blocks.empty(rest.unconfirmed)
    rate = g.sub(rate, g.rotate(g.conjugate(g.quat(main.state.q)), g.vec(model.axes_rate)))
    variance = model.gyro_variance * gyro.noise_scale / dt
    allowed = BEYOND_NOISE * math.sqrt(variance) + REST_RATE_MARGIN
    steady = g.norm(g.sub(rate, g.vec(rest.slow_rate))) < allowed and shake < REST_SHAKE
    slow_rate = g.between(g.vec(rest.slow_rate), rate, min(2 * dt / REST_TIME, 1.0))
    g.put(rest.slow_rate, slow_rate)
    rest.duration = rest.duration + dt if steady and not gyro.isolated else 0.0
    if rest.duration == 0:
        _look_back(bank, rest, sensor, variance * dt)
    elif rest.duration > dt:
        blocks.gather(rest.unconfirmed, rate, dt)
    if rest.duration < REST_TIME:
        g.put(rest.force_then, force_body)
        g.put(rest.field_then, g.vec(rest.field_body))
        return
    bias, uncertainty = g.vec(main.state.x, at), covariance(main, at)
    excess = g.sub(rate, bias)
    whitened = g.apply(algebra.whitener(g.mat_add(uncertainty, g.IDENTITY, variance)), excess)
    if g.dot(whitened, whitened) < model.gate:
        plausible = rest.is_alone and g.norm(rate) < LARGEST_UNCONFIRMED_BIAS
        if plausible or g.trace(uncertainty) < CONFIRMED_BIAS**2:
            gyro_rate.put(bank.measurement, rate, TREMOR_FACTOR * variance)
            blocks.fuse(bank, sensor)
            blocks.empty(rest.unconfirmed)
    elif _stayed_put(rest, g.sub(slow_rate, bias), force_body):
        isolation.blame_gyro(sensors, g.norm(excess))
        banks.propagate_covariance(bank)
        banks.reset_covariance(bank, at, 3, variance)
        g.put(main.state.x, slow_rate, at)
        false_turn = min(g.norm(excess) * rest.duration, CLEAR_TURN)
        banks.inflate(bank, MAIN, 0, false_turn**2, 0.0)
        rest.duration = 0.0
        blocks.empty(rest.unconfirmed)


@kernel
def _look_back(bank: Bank, rest: Rest, sensor: SensorStatus, noise_density: float) -> None:
    """A short calm before the motion was most likely a rest, unless the other sensors object."""
    dt, total = rest.unconfirmed.dt, g.vec(rest.unconfirmed.total)
    blocks.empty(rest.unconfirmed)
    if dt < REST_TIME / 2 or g.norm(total) > LARGEST_LIKELY_BIAS * dt:
        return
    rate = g.scale(total, 1 / dt)
    gyro_rate.put(bank.measurement, rate, TREMOR_FACTOR * noise_density / dt)
    if banks.innovate(bank, MAIN, 1.0) < PROVEN:
        blocks.fuse(bank, sensor)


@kernel
def _stayed_put(rest: Rest, rate: Vec, force_body: Vec) -> bool:
    """Whether the vectors are where they were, though by the gyro they should have moved far."""
    angle = min(g.norm(rate) * (rest.duration - REST_TIME), math.pi)
    if angle == math.pi:  # a whole turn would bring them back
        rest.duration = 0.0
    turn = g.from_rotation_vector(g.scale(g.unit(rate), -angle))
    expected = moved = 0.0
    for then, now in (
        (g.vec(rest.force_then), force_body),
        (g.vec(rest.field_then), g.vec(rest.field_body)),
    ):
        if g.dot(then, then) > 0:
            expected += g.angle_between(then, g.rotate(turn, then))
            moved += g.angle_between(then, now)
    return expected > CLEAR_TURN and moved < STILL_SHARE * expected
