"""Tilt from an accelerometer that moves about.

It integrates to a horizontal velocity, which cannot stay large. A wrong tilt makes that grow
without end; shaking does not.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.room import blocks, rest
from adcs_ros.estimation.room.blocks import Block
from adcs_ros.estimation.room.rest import Rest
from adcs_ros.estimation.sources import Source, Sources
from adcs_ros.estimation.state import Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec

VELOCITY_WALK = 0.002  # m/s/√s
TURN_NOISE = 0.006  # rad/√s for each rad/s, from the scale errors of an uncalibrated gyro
_MOTION_NOISE = 5e-4  # rad/√s, whenever the sensor moves
_STILL_DENSITY, _SHAKE_DENSITY = 0.0034, 0.028  # of the velocity, (m/s)² s; and for each (m/s²)²
_SHAKE_MEMORY = 1.3  # s
_LEVELLING_VARIANCE = 0.15**2
_TOPPLED, _TOPPLED_TIME = 0.5, 3.0  # rad, s
_FLOOR = math.radians(0.4)


class Tilt:
    force: Block
    slow_force: Vector
    shake_variance: float
    toppled_time: float
    unseen_variance: float


@kernel
def take_force(
    engine: Engine, tilt: Tilt, still: Rest, sources: Sources, source: Source, force: Vec, gyro: Vec
) -> bool:
    """Returns whether the filter was updated."""
    state = engine.belief.state
    at = engine.constants.layout.velocity
    gravity = engine.constants.gravity
    dt = blocks.interval(sources, source)
    source.counts.fused += 1
    magnitude = source.stream.magnitude * source.to_si
    if not 0.4 * gravity < magnitude < 6 * gravity:  # the unit is wrong, but the direction serves
        force = g.scale(force, gravity / magnitude)
    if not blocks.is_level(engine):
        blocks.align(engine, source, force, g.UP, _LEVELLING_VARIANCE)
        engines.forget(engine, at, 2, 1.0)
        g.put(state.x, (0.0, 0.0), at)
        g.put(tilt.slow_force, (0.0, 0.0, gravity))
        return True
    force_ref = g.rotate(g.quat(state.q), force)
    state.x[at] += force_ref[0] * dt
    state.x[at + 1] += force_ref[1] * dt
    if engine.challenged:
        rival = engine.rivals[0].state
        east, north, _ = g.rotate(g.quat(rival.q), force)
        g.put(rival.x, (rival.x[at] + east * dt, rival.x[at + 1] + north * dt), at)
    blocks.gather(tilt.force, force_ref, dt)
    blocks.gather(still.rate, gyro, dt)
    if sources.now < tilt.force.end:
        return False
    _end_block(engine, tilt, still, sources, source)
    return True


@kernel
def _end_block(engine: Engine, tilt: Tilt, still: Rest, sources: Sources, source: Source) -> None:
    mean, dt = blocks.close(tilt.force, sources.now)
    g.put(tilt.slow_force, g.between(g.vec(tilt.slow_force), mean, min(dt, 1.0)))
    shake = g.norm(g.sub(mean, g.vec(tilt.slow_force)))
    if not engine.constants.layout.rate:
        force_body = g.rotate(g.conjugate(g.quat(engine.belief.state.q)), mean)
        rest.watch(engine, still, sources, source, force_body, shake)
        if still.duration == 0:
            engine.belief.interval.angle_variance += _MOTION_NOISE**2 * dt
    # The noise follows the shaking. Following the velocity itself would hide a wrong tilt.
    tilt.shake_variance = blocks.follow(tilt.shake_variance, shake**2, dt, _SHAKE_MEMORY)
    blocks.fuse(
        engine,
        source,
        Form.STANDSTILL,
        (_STILL_DENSITY + _SHAKE_DENSITY * tilt.shake_variance) / dt,
    )

    lean = g.angle_between(g.vec(tilt.slow_force), g.UP)
    tilt.unseen_variance = blocks.follow_unseen(
        tilt.unseen_variance, _FLOOR, lean if lean > 0.3 else 0.0, dt
    )
    tilt.toppled_time = tilt.toppled_time + dt if lean > _TOPPLED else 0.0
    if tilt.toppled_time > _TOPPLED_TIME:
        blocks.restart(engine, sources, 0, 3, lean)
        tilt.toppled_time = 0.0
