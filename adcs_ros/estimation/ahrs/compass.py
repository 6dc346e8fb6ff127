"""Heading from the room's field (Eq. 3.5), trusted less as its strength and dip stray."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks, field_errors
from adcs_ros.estimation.ahrs.blocks import LOST_VARIANCE, SampleBlock
from adcs_ros.estimation.ahrs.field_errors import FieldErrors
from adcs_ros.estimation.ahrs.rest import REST_TIME, Rest
from adcs_ros.estimation.ahrs.saturation import Saturation, note_realigned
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
FIELD_NOISE_MOVING = 0.016, 0.03
"""[rad √s] Fitted: the same in motion."""
FIELD_NOISE_TURNING = 0.014, 0.007
"""[rad √s for each rad/s] Fitted: from the sensor's delay and calibration."""
FIELD_NOISE_DISTURBED = 0.57, 0.8
"""[rad √s for a disturbance of 1] Fitted."""
DIP_WEIGHT = 0.83
"""[1/rad] Fitted: of the dip in a disturbance."""
SLIGHT_DISTURBANCE = 0.05, 0.15
"""[1] Fitted: with more, the field corrects the heading but not the gyro's bias."""
NOTICEABLE_DISTURBANCE = 0.15
"""[1] With more, the sensor is called disturbed, until half of it is left."""
USELESS_DISTURBANCE = 0.5
"""[1] With more, the field is not used."""
SWUNG_DISTURBANCE = 0.1
"""[1] The same if it has just swung by ASTRAY_ANGLE, as when a magnet is put down nearby..."""
SWUNG_RATE = 0.05
"""[rad/s] ...while the sensor turned no faster than this. In motion, its own iron may swing it."""
DISTURBANCE_MEMORY = 2.4, 5.0
"""[s] Fitted."""
QUARANTINE_TIME = 3.3
"""[s] Fitted: for which the field stays unused after that."""
ROOM_MEMORY = 28.0
"""[s] Fitted: of the usual strength and dip."""
SETTLING_TIME = 2.0
"""[s] At the start, while the tilt and therefore the dip are still settling."""
SETTLING_SHARE = 1 / 3
"""[1] Of the time so far, which is the usual field's memory until then."""
JUDGING_TIME = 1.0
"""[s] Before it, a heading residual is only the start and no lasting error."""
NEW_ROOM_TIME = 15.0
"""[s] A different field that stays the same for so long, while turning, becomes the usual one."""
FIRST_ROOM_TIME = 3.0
"""[s] It need only outlast the usual one, and this, since the start may have been disturbed."""
NEW_ROOM_MEMORY = 5.0
"""[s] Of that field's strength and dip."""
NEW_ROOM_RATE = 0.3
"""[rad/s] At this rate, a magnet that rides along would change the strength."""
NEW_ROOM_PATIENCE = 6.0
"""[1] A sensor that turns more slowly must wait so many times longer."""
LEAST_HORIZONTAL_SHARE = 0.02
"""[1] A field that is nearer to the vertical shows no north."""
FIRST_HEADING_VARIANCE = 0.2**2
"""[rad²] The most that a new heading is given, so that linear updates can follow it."""
ASTRAY_ANGLE = 0.6
"""[rad] An undisturbed field that is this far from north..."""
ASTRAY_TIME = 10.0
"""[s] ...for this long means that the heading is wrong."""
HEADING_FLOOR = math.radians(1.2)
"""[rad] Fitted: the least heading error that is reported, since no room's field is even."""
OFFSET_MEMORY = 2.0
"""[s] Of the heading's mean residual."""
USUAL_OFFSET = 0.15
"""[rad] A room's field is seldom further from north. What the mean has beyond it..."""
OFFSET_TIME = 50.0
"""[s] Fitted: ...is added to the heading's uncertainty in this time..."""
OFFSET_DISTURBANCE = 0.1
"""[1] ...or in twice that, with this disturbance."""
STALE_IRON = 0.1
"""[1] The room's usual field is learnt again once the iron has changed by this much."""
FIELD_UNEVENNESS = 0.02
"""[rad] By which the field's direction may differ at the two ends of a jerk."""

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
    astray_time: float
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
    dt = blocks.sample_span(heading.field_ref, sensors.now, sensor.period)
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
        blocks.align(bank, sensor, field_body, TYPICAL_ROOM_FIELD, LOST_VARIANCE / dt)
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
    mean, dt = blocks.close(bank, heading.field_ref, sensors.now)
    if learns:
        blocks.drop_idle_axes(bank, sensors.each[sensors.gyro])
        if saturation.variance > FIELD_UNEVENNESS**2:  # a missed turn would pass for iron
            heading.errors.has_slow = False
        _doubt_heading(bank, field_errors.learn(heading.errors, mean, dt))
    g.put(rest.field_body, g.rotate(g.conjugate(q), mean))
    strength, horizontal = g.norm(mean), math.hypot(mean[0], mean[1])
    angle, dip = math.atan2(mean[0], mean[1]), math.atan2(-mean[2], horizontal)
    swung = (angle - heading.slow_angle) ** 2 > ASTRAY_ANGLE**2 + bank.model.gate * P[2][2]
    disturbance = _compare_with_usual(heading, strength, dip, swung, dt, rate, learns)
    _judge(heading, sensors, sensor, angle, dt)
    if heading.quarantine > 0 or not horizontal > LEAST_HORIZONTAL_SHARE * strength:
        return False

    leverage = (strength / horizontal) ** 2
    white = _white_variance(sensor) / samples
    if P[2][2] > LOST_VARIANCE:
        variance = leverage * (white + P[0][0] + P[1][1])
        banks.turn_heading(bank, angle, min(variance, FIRST_HEADING_VARIANCE))
        g.put(heading.last_field_ref, (0.0, horizontal, mean[2]))
        return False
    if saturation.variance < FIELD_UNEVENNESS**2:
        g.put(heading.last_field_ref, mean)
    coloured = FIELD_NOISE_MOVING[learns] ** 2
    coloured += (FIELD_NOISE_TURNING[learns] * rate) ** 2
    coloured = FIELD_NOISE_AT_REST**2 if rest.duration > REST_TIME else coloured
    disturbance_variance = max(heading.disturbance_variance, disturbance**2)
    coloured += FIELD_NOISE_DISTURBED[learns] ** 2 * disturbance_variance + P[0][0] + P[1][1]
    facing_north = g.multiply(g.from_rotation_vector((0.0, 0.0, angle)), q)
    variance = leverage * (white + coloured / dt)
    heading.dip_slope = -learns * mean[2] / horizontal
    heading_model.put(bank.measurement, facing_north, variance, heading.dip_slope)
    if learns:  # a heading that stays far off began wrong, and must not be learnt as a drift
        heading.slow_angle = blocks.low_pass(heading.slow_angle, angle, dt, OFFSET_MEMORY)
        excess = max(heading.slow_angle**2 - USUAL_OFFSET**2, 0.0)
        trust = 1 / (1 + disturbance_variance / OFFSET_DISTURBANCE**2)
        _doubt_heading(bank, trust * excess * dt / OFFSET_TIME)
    # A disturbed field may still average to north, but its swings must not be learnt as a bias.
    blocks.fuse(bank, sensor, disturbance_variance > SLIGHT_DISTURBANCE[learns] ** 2)
    astray = abs(angle) > ASTRAY_ANGLE and sensor.condition == Condition.OK
    heading.astray_time = heading.astray_time + dt if astray else 0.0
    if heading.astray_time > ASTRAY_TIME:
        blocks.restart(bank, sensors, 2, 1, abs(angle))
        heading.astray_time = 0.0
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
    if heading.usual.duration > JUDGING_TIME and not passing:
        heading.unmodelled_variance = blocks.follow_unmodelled(
            heading.unmodelled_variance, HEADING_FLOOR, angle, dt
        )


@kernel
def _follow(signature: Signature, strength: float, dip: float, dt: float, memory: float) -> None:
    signature.strength = blocks.low_pass(signature.strength, strength, dt, memory)
    signature.dip = blocks.low_pass(signature.dip, dip, dt, memory)


@kernel
def _disturbance(signature: Signature, strength: float, dip: float) -> float:
    stronger = strength / max(signature.strength, algebra.TINY) - 1
    return math.hypot(stronger, (dip - signature.dip) * DIP_WEIGHT)


@kernel
def _compare_with_usual(
    heading: Heading, strength: float, dip: float, swung: bool, dt: float, rate: float, learns: int
) -> float:
    """Learn the room's field, and return how far this one is from it."""
    usual, other = heading.usual, heading.other
    usual.duration += dt
    if usual.duration < SETTLING_TIME or usual.strength == 0:
        _follow(usual, strength, dip, dt, SETTLING_SHARE * usual.duration)
        return 0.0
    iron, iron_then = g.vec(heading.errors.iron_body), g.vec(heading.iron_then)
    if g.norm(g.sub(iron, iron_then)) * heading.errors.strength > STALE_IRON * strength:
        _follow(usual, strength, dip, dt, SETTLING_TIME)
        g.put(heading.iron_then, g.between(iron_then, iron, min(dt / SETTLING_TIME, 1.0)))
    disturbance = _disturbance(usual, strength, dip)
    useless = disturbance > USELESS_DISTURBANCE
    useless |= swung and rate < SWUNG_RATE and disturbance > SWUNG_DISTURBANCE
    heading.quarantine = QUARANTINE_TIME if useless else max(heading.quarantine - dt, 0.0)
    if heading.quarantine == 0:
        _follow(usual, strength, dip, dt, ROOM_MEMORY)
        heading.disturbance_variance = blocks.low_pass(
            heading.disturbance_variance, disturbance**2, dt, DISTURBANCE_MEMORY[learns]
        )
    # A magnet that rides along changes the strength as the sensor turns; another room does not.
    steady = _disturbance(other, strength, dip) < NOTICEABLE_DISTURBANCE
    if heading.quarantine > 0 and steady:
        other.duration += dt if rate > NEW_ROOM_RATE else dt / NEW_ROOM_PATIENCE
        _follow(other, strength, dip, dt, NEW_ROOM_MEMORY)
    else:
        other.strength, other.dip, other.duration = strength, dip, 0.0
    heading.undisturbed_time += dt * (disturbance < NOTICEABLE_DISTURBANCE)
    outlasts = learns and other.duration > max(heading.undisturbed_time, FIRST_ROOM_TIME)
    if outlasts or other.duration > NEW_ROOM_TIME:
        usual.strength = other.strength
        usual.dip = other.dip
        other.duration = 0.0
    return disturbance
