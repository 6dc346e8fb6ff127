"""Heading from the room's field, trusted less as its strength and dip stray from the usual."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.room import blocks
from adcs_ros.estimation.room.blocks import LOST_VARIANCE, Block
from adcs_ros.estimation.room.rest import REST_TIME, Rest
from adcs_ros.estimation.sources import Reason, Source, Sources, clear, report
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.world.surroundings import TYPICAL_ROOM_FIELD

_TYPICAL_STRENGTH = math.hypot(*TYPICAL_ROOM_FIELD)
# The field's direction errs by these, in rad √s: at rest, moving, for each rad/s, for each bend.
_AT_REST, _MOVING, _TURNING, _BENDING = 0.0012, 0.016, 0.014, 0.57
_DIP_WEIGHT = 0.83  # in the bend, beside the relative change of strength
_SLIGHT, _NOTICEABLE, _USELESS = 0.05, 0.15, 0.5  # bends
_BEND_MEMORY, _QUARANTINE, _ROOM_MEMORY, _NEW_ROOM = 2.4, 3.3, 28.0, 15.0  # s
_ASTRAY, _ASTRAY_TIME = 0.6, 10.0  # rad, s
_FLOOR = math.radians(1.2)


class Signature:
    strength: float
    dip: float
    duration: float


class Heading:
    field: Block
    usual: Signature
    other: Signature
    """A different field that may turn out to be the usual one from now on."""
    bend_variance: float
    quarantine: float
    astray_time: float
    unseen_variance: float


@kernel
def take_field(
    engine: Engine,
    heading: Heading,
    still: Rest,
    sources: Sources,
    source: Source,
    field: Vec,
    gyro: Vec,
) -> bool:
    """Returns whether the filter was updated."""
    dt = blocks.interval(sources, source)
    if not blocks.is_level(engine):
        if engine.constants.layout.velocity:  # wait for the accelerometer
            source.counts.rejected += 1
            return False
        blocks.align(engine, source, field, TYPICAL_ROOM_FIELD, LOST_VARIANCE / dt)
        source.counts.fused += 1
        return True
    blocks.gather(heading.field, g.rotate(g.quat(engine.belief.state.q), field), dt)
    if heading.quarantine > 0:
        source.counts.rejected += 1
    else:
        source.counts.fused += 1
    return sources.now >= heading.field.end and _end_block(
        engine, heading, still, sources, source, g.norm(gyro)
    )


@kernel
def _end_block(
    engine: Engine, heading: Heading, still: Rest, sources: Sources, source: Source, rate: float
) -> bool:
    p = engine.belief.covariance
    q = g.quat(engine.belief.state.q)
    samples = heading.field.samples
    mean, dt = blocks.close(heading.field, sources.now)
    g.put(still.field_body, g.rotate(g.conjugate(q), mean))
    strength = g.norm(mean)
    level = math.hypot(mean[0], mean[1])
    miss = math.atan2(mean[0], mean[1])
    bend = _compare_with_usual(heading, strength, math.atan2(-mean[2], level), dt, rate)
    _judge(heading, sources, source, miss, dt)
    if heading.quarantine > 0 or not level > 0.02 * strength:
        return False

    leverage = (strength / level) ** 2
    white = g.trace(g.mat(source.noise)) / 3 / _TYPICAL_STRENGTH**2 / samples
    if p[2, 2] > LOST_VARIANCE:
        _turn_north(engine, miss, min(leverage * (white + p[0, 0] + p[1, 1]), 0.2**2))
        return False
    coloured = _AT_REST**2 if still.duration > REST_TIME else _MOVING**2 + (_TURNING * rate) ** 2
    coloured += _BENDING**2 * max(heading.bend_variance, bend**2) + p[0, 0] + p[1, 1]
    g.put(engine.seen.value, g.multiply(g.from_rotation_vector((0.0, 0.0, miss)), q))
    # A bent field may still average to north, but its swings must not be learnt as a bias.
    engine.work.attitude_only = max(heading.bend_variance, bend**2) > _SLIGHT**2
    blocks.fuse(engine, source, Form.HEADING, leverage * (white + coloured / dt))
    engine.work.attitude_only = False
    astray = abs(miss) > _ASTRAY and source.condition == Condition.OK
    heading.astray_time = heading.astray_time + dt if astray else 0.0
    if heading.astray_time > _ASTRAY_TIME:
        blocks.restart(engine, sources, 2, 1, abs(miss))
        heading.astray_time = 0.0
    return True


@kernel
def _judge(heading: Heading, sources: Sources, source: Source, miss: float, dt: float) -> None:
    isolated = heading.quarantine > 0
    if isolated or heading.bend_variance > _NOTICEABLE**2:
        report(sources, source, Condition.DISTURBED, isolated, Reason.FIELD_BENT, 0.0)
    elif source.condition == Condition.DISTURBED and heading.bend_variance < _NOTICEABLE**2 / 4:
        clear(sources, source)
    # A passing disturbance leaves the heading sound. A field that is mostly wrong never gave one.
    if heading.usual.duration > 1 and (
        not isolated or source.counts.rejected > source.counts.fused
    ):
        heading.unseen_variance = blocks.follow_unseen(heading.unseen_variance, _FLOOR, miss, dt)


@kernel
def _follow(signature: Signature, strength: float, dip: float, dt: float, memory: float) -> None:
    signature.strength = blocks.follow(signature.strength, strength, dt, memory)
    signature.dip = blocks.follow(signature.dip, dip, dt, memory)


@kernel
def _bend(signature: Signature, strength: float, dip: float) -> float:
    return math.hypot(
        strength / max(signature.strength, 1e-100) - 1, (dip - signature.dip) * _DIP_WEIGHT
    )


@kernel
def _compare_with_usual(
    heading: Heading, strength: float, dip: float, dt: float, rate: float
) -> float:
    """Learn the room's field, and return how far this one is from it."""
    usual, other = heading.usual, heading.other
    usual.duration += dt
    if usual.duration < 2 or usual.strength == 0:  # the tilt, and so the dip, is still settling
        _follow(usual, strength, dip, dt, usual.duration / 3)
        return 0.0
    bend = _bend(usual, strength, dip)
    heading.quarantine = _QUARANTINE if bend > _USELESS else max(heading.quarantine - dt, 0.0)
    if heading.quarantine == 0:
        _follow(usual, strength, dip, dt, _ROOM_MEMORY)
        heading.bend_variance = blocks.follow(heading.bend_variance, bend**2, dt, _BEND_MEMORY)
    # A magnet that rides along changes the strength as the sensor turns; another room does not.
    if heading.quarantine > 0 and _bend(other, strength, dip) < _NOTICEABLE:
        other.duration += dt if rate > 0.3 else dt / 6
        _follow(other, strength, dip, dt, 5.0)
    else:
        other.strength, other.dip, other.duration = strength, dip, 0.0
    if other.duration > _NEW_ROOM:
        usual.strength = other.strength
        usual.dip = other.dip
        other.duration = 0.0
    return bend


@kernel
def _turn_north(engine: Engine, angle: float, variance: float) -> None:
    """Set an unknown heading. The velocity and the errors, in reference axes, turn with it."""
    engines.catch_up(engine)
    belief = engine.belief
    layout = engine.constants.layout
    step = engine.work.step
    turn = g.from_rotation_vector((0.0, 0.0, angle))
    matrix = g.to_matrix(turn)
    algebra.fill(step.phi, layout.states, layout.states, 1.0)
    g.put_mat(step.phi, matrix)
    if layout.velocity:
        at, x = layout.velocity, belief.state.x
        g.put(step.phi[at], matrix[0][:2], at)
        g.put(step.phi[at + 1], matrix[1][:2], at)
        g.put(x, g.rotate(turn, (x[at], x[at + 1], 0.0))[:2], at)
    algebra.transform(belief.covariance, step.phi, layout.states, step.scratch)
    algebra.forget(belief.covariance, layout.states, 2, 1, variance)
    g.put(belief.state.q, g.multiply(turn, g.quat(belief.state.q)))
    engine.challenged = False
    engines.break_with_past(engine)
