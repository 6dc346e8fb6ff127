"""Heading from the room's field (Eq. 3.5), trusted less as its strength and dip stray."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks, field_errors
from adcs_ros.estimation.ahrs.blocks import (
    CLEAR_TURN,
    FIELD_UNEVENNESS,
    LASTING_TIME,
    LEANING_ANGLE,
    LONG_TIME,
    RECENT_MEMORY,
    TURNING_RATE,
    WIDE_ANGLE,
    SampleBlock,
)
from adcs_ros.estimation.ahrs.field_errors import FieldErrors
from adcs_ros.estimation.ahrs.rest import LARGEST_LIKELY_BIAS, REST_TIME, Rest
from adcs_ros.estimation.aiding.saturation import Saturation, note_realigned
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Reason, Sensors, SensorStatus, clear, report
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.models import heading as heading_model
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.world.surroundings import TYPICAL_ROOM_FIELD

FIELD_NOISE_AT_REST = 0.0012
"""[rad √s] Fitted: the error of the field's direction at rest."""
FIELD_NOISE_MOVING = 0.03
"""[rad √s] Fitted: the same in motion."""
FIELD_NOISE_TURNING = 0.007
"""[rad √s for each rad/s] Fitted: from the sensor's delay and calibration."""
FIELD_NOISE_DISTURBED = 0.8
"""[rad √s for a disturbance of 1] Fitted."""
SLIGHT_DISTURBANCE = 0.1
"""[1] The change of the field's strength and dip from which its direction is doubted."""
NOTICEABLE_DISTURBANCE = 0.15
"""[1] With more, the sensor is called disturbed, until half of it is left."""
USELESS_DISTURBANCE = 0.5
"""[1] With more, the field is not used."""
NEW_ROOM_PATIENCE = 5.0
"""[1] A sensor that hardly turns waits so much longer before another field is the usual one."""
OFFSET_TIME = 50.0
"""[s] Fitted: in which a heading's lasting residual is added to its uncertainty."""

_TYPICAL_STRENGTH = math.hypot(*TYPICAL_ROOM_FIELD)


class Signature:
    """What tells one room's field from another's, whatever the heading."""

    strength: float
    dip: float
    duration: float


class Heading:
    field_ref: SampleBlock
    usual: Signature
    other: Signature
    """A different field that may turn out to be the usual one from now on."""
    iron_then: Vector
    """What was taken out of the samples from which the usual field was learnt."""
    disturbance_variance: float
    quarantine: float
    """Seconds until the field is used again."""
    unmodelled_variance: float
    errors: FieldErrors
    undisturbed_time: float
    realignments: int
    slow_angle: float
    dip_slope: float
    last_field_ref: Vector
    """From before the gyro clipped."""


@kernel
def take_field(
    bank: Bank,
    heading: Heading,
    rest: Rest,
    saturation: Saturation,
    sensors: Sensors,
    sensor: SensorStatus,
    field_body: Vec,
    gyro: Vec,
) -> bool:
    """Returns whether the filter was updated."""
    dt = blocks.sample_span(heading.field_ref, sensors.now, sensor)
    state, learns, rate_body = bank.filters[MAIN].state, blocks.learns(bank), g.ZERO
    if learns:
        rate_body = g.sub(gyro, g.vec(state.x, bank.model.index.gyro_bias))
        field_body = field_errors.corrected(heading.errors, field_body, rate_body)
        if saturation.variance and _realign(
            bank, heading, saturation, sensor, field_body, rate_body
        ):
            sensor.counts.fused += 1
            return True
    if not blocks.is_level(bank):
        if bank.model.index.velocity:  # wait for the accelerometer
            sensor.counts.rejected += 1
            return False
        blocks.align(bank, sensor, field_body, TYPICAL_ROOM_FIELD, LEANING_ANGLE**2 / dt)
        sensor.counts.fused += 1
        return True
    if learns:
        if saturation.active or heading.realignments != bank.realignments:
            heading.realignments = bank.realignments
            _start_block_again(heading)
        field_ref = field_errors.gather(heading.errors, g.quat(state.q), field_body, rate_body, dt)
    else:
        field_ref = g.rotate(g.quat(state.q), field_body)
    blocks.gather(heading.field_ref, field_ref, dt)
    if heading.quarantine > 0:
        sensor.counts.rejected += 1
    else:
        sensor.counts.fused += 1
    if sensors.now < heading.field_ref.end or saturation.active:
        return False
    return _end_block(bank, heading, rest, saturation, sensors, sensor, g.norm(gyro))


@kernel
def _start_block_again(heading: Heading) -> None:
    blocks.empty(heading.field_ref)
    field_errors.interrupt(heading.errors)


@kernel
def _white_variance(sensor: SensorStatus) -> float:
    return g.trace(g.mat(sensor.spec.noise)) / 3 / _TYPICAL_STRENGTH**2


@kernel
def _realign(
    bank: Bank,
    heading: Heading,
    saturation: Saturation,
    sensor: SensorStatus,
    field_body: Vec,
    rate: Vec,
) -> bool:
    """Put the field back where it was before the gyro clipped, if it is the surer of the two."""
    variance = _white_variance(sensor) + FIELD_UNEVENNESS**2 + heading.disturbance_variance
    variance += field_errors.lag_variance(heading.errors, rate)
    before = g.vec(heading.last_field_ref)
    if heading.quarantine > 0 or before == g.ZERO or variance > saturation.variance:
        return False
    blocks.align(bank, sensor, field_body, before, variance)
    note_realigned(saturation, variance)
    _start_block_again(heading)
    return True


@kernel
def _end_block(
    bank: Bank,
    heading: Heading,
    rest: Rest,
    saturation: Saturation,
    sensors: Sensors,
    sensor: SensorStatus,
    rate: float,
) -> bool:
    P, q = covariance(bank.filters[MAIN], 0), g.quat(bank.filters[MAIN].state.q)
    samples, learns = heading.field_ref.samples, blocks.learns(bank)
    mean, dt = blocks.close(heading.field_ref, sensors.now)
    if learns:
        blocks.drop_idle_axes(bank, sensors.each[sensors.gyro])
        if saturation.variance > FIELD_UNEVENNESS**2:  # a missed turn would pass for iron
            heading.errors.has_slow = False
        _doubt_heading(bank, field_errors.learn(heading.errors, mean, dt))
    g.put(rest.field_body, g.rotate(g.conjugate(q), mean))
    strength, horizontal = g.norm(mean), math.hypot(mean[0], mean[1])
    angle, dip = math.atan2(mean[0], mean[1]), math.atan2(-mean[2], horizontal)
    swung = (angle - heading.slow_angle) ** 2 > WIDE_ANGLE**2 + bank.model.gate * P[2][2]
    disturbance = _compare_with_usual(heading, strength, dip, swung, dt, rate)
    _judge(heading, sensors, sensor, angle, dt)
    if heading.quarantine > 0 or not horizontal > FIELD_UNEVENNESS * strength:
        return False

    leverage = (strength / horizontal) ** 2
    white = _white_variance(sensor) / samples
    if P[2][2] > LEANING_ANGLE**2:
        variance = leverage * (white + P[0][0] + P[1][1])
        banks.turn_heading(bank, angle, min(variance, CLEAR_TURN**2))
        g.put(heading.last_field_ref, (0.0, horizontal, mean[2]))
        return False
    if saturation.variance < FIELD_UNEVENNESS**2:
        g.put(heading.last_field_ref, mean)
    coloured = FIELD_NOISE_MOVING**2
    coloured += (FIELD_NOISE_TURNING * rate) ** 2
    coloured = FIELD_NOISE_AT_REST**2 if rest.duration > REST_TIME else coloured
    disturbance_variance = max(heading.disturbance_variance, disturbance**2)
    coloured += FIELD_NOISE_DISTURBED**2 * disturbance_variance + P[0][0] + P[1][1]
    facing_north = g.multiply(g.from_rotation_vector((0.0, 0.0, angle)), q)
    variance = leverage * (white + coloured / dt)
    heading.dip_slope = -mean[2] / horizontal
    heading_model.put(bank.measurement, facing_north, variance, heading.dip_slope)
    # A heading that stays far off began wrong, and must not be learnt as a drift.
    heading.slow_angle = blocks.low_pass(heading.slow_angle, angle, dt, LASTING_TIME)
    excess = max(heading.slow_angle**2 - CLEAR_TURN**2, 0.0)
    trust = 1 / (1 + disturbance_variance / SLIGHT_DISTURBANCE**2)
    _doubt_heading(bank, trust * excess * dt / OFFSET_TIME)
    blocks.fuse(bank, sensor)
    return True


@kernel
def _doubt_heading(bank: Bank, variance: float) -> None:
    banks.add_attitude_covariance(bank, g.mat_scale(g.outer(g.UP, g.UP), variance))


@kernel
def _judge(
    heading: Heading, sensors: Sensors, sensor: SensorStatus, angle: float, dt: float
) -> None:
    isolated, disturbance = heading.quarantine > 0, math.sqrt(heading.disturbance_variance)
    if isolated or disturbance > NOTICEABLE_DISTURBANCE:
        report(sensors, sensor, Condition.DISTURBED, isolated, Reason.FIELD_DISTURBED, 0.0)
    elif sensor.condition == Condition.DISTURBED and 2 * disturbance < NOTICEABLE_DISTURBANCE:
        clear(sensors, sensor)
    # A passing disturbance leaves the heading sound. A field that is mostly wrong never gave one.
    passing = isolated and sensor.counts.rejected <= sensor.counts.fused
    if heading.usual.duration > LASTING_TIME and not passing:
        heading.unmodelled_variance = blocks.follow_unmodelled(
            heading.unmodelled_variance, FIELD_UNEVENNESS, angle, dt
        )


@kernel
def _follow(signature: Signature, strength: float, dip: float, dt: float, memory: float) -> None:
    signature.strength = blocks.low_pass(signature.strength, strength, dt, memory)
    signature.dip = blocks.low_pass(signature.dip, dip, dt, memory)


@kernel
def _disturbance(signature: Signature, strength: float, dip: float) -> float:
    stronger = strength / max(signature.strength, algebra.TINY) - 1
    return math.hypot(stronger, dip - signature.dip)


@kernel
def _compare_with_usual(
    heading: Heading, strength: float, dip: float, swung: bool, dt: float, rate: float
) -> float:
    """Learn the room's field, and return how far this one is from it."""
    usual, other = heading.usual, heading.other
    usual.duration += dt
    if usual.duration < LASTING_TIME or usual.strength == 0:
        _follow(usual, strength, dip, dt, usual.duration)
        return 0.0
    iron, iron_then = g.vec(heading.errors.iron_body), g.vec(heading.iron_then)
    if g.norm(g.sub(iron, iron_then)) * heading.errors.strength > SLIGHT_DISTURBANCE * strength:
        _follow(usual, strength, dip, dt, LASTING_TIME)
        g.put(heading.iron_then, g.between(iron_then, iron, min(dt / LASTING_TIME, 1.0)))
    disturbance = _disturbance(usual, strength, dip)
    useless = disturbance > USELESS_DISTURBANCE
    # A magnet put down beside a sensor at rest swings the field. In motion, its own iron may.
    useless |= swung and rate < LARGEST_LIKELY_BIAS and disturbance > SLIGHT_DISTURBANCE
    heading.quarantine = LASTING_TIME if useless else max(heading.quarantine - dt, 0.0)
    if heading.quarantine == 0:
        _follow(usual, strength, dip, dt, LONG_TIME)
        heading.disturbance_variance = blocks.low_pass(
            heading.disturbance_variance, disturbance**2, dt, RECENT_MEMORY
        )
    # A magnet that rides along changes the strength as the sensor turns; another room does not.
    steady = _disturbance(other, strength, dip) < NOTICEABLE_DISTURBANCE
    if heading.quarantine > 0 and steady:
        other.duration += dt if rate > TURNING_RATE else dt / NEW_ROOM_PATIENCE
        _follow(other, strength, dip, dt, RECENT_MEMORY)
    else:
        other.strength, other.dip, other.duration = strength, dip, 0.0
    heading.undisturbed_time += dt * (disturbance < NOTICEABLE_DISTURBANCE)
    # It need only outlast the usual one, since the start may have been disturbed.
    if other.duration > min(max(heading.undisturbed_time, LASTING_TIME), LONG_TIME):
        usual.strength, usual.dip, other.duration = other.strength, other.dip, 0.0
    return disturbance
