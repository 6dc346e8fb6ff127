"""While nothing moves, the gyro reads its own bias.

A steady gyro may also be on a slowly turning table, so the other sensors have to confirm the rest.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import disputes
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.room import blocks
from adcs_ros.estimation.room.blocks import Block
from adcs_ros.estimation.sources import Source, Sources
from adcs_ros.estimation.state import Vector
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec

REST_TIME = 1.0
_CONFIRMED_BIAS = 1e-3  # rad/s: how well the other sensors must have fixed the bias first
_LARGEST_UNCONFIRMED = 0.02  # rad/s, where no sensor shows the heading
_TREMOR = 4.0  # times the gyro's variance: rest is never perfect


class Rest:
    rate: Block
    slow_rate: Vector
    duration: float
    force_then: Vector
    field_then: Vector
    field_body: Vector
    """The latest; zero without a magnetometer."""


@kernel
def watch(
    engine: Engine, rest: Rest, sources: Sources, source: Source, force_body: Vec, shake: float
) -> None:
    """Call at the end of each block."""
    belief = engine.belief
    at = engine.constants.layout.bias
    gyro = sources.each[sources.gyro]
    waited = sources.now - rest.rate.end
    rate, dt = blocks.close(rest.rate, sources.now)
    if waited > dt + blocks.PERIOD:  # a gap, in which it may have turned any amount
        rest.duration = 0.0
    to_body = g.conjugate(g.quat(belief.state.q))
    rate = g.sub(rate, g.rotate(to_body, g.vec(engine.constants.axes_rate)))
    variance = engine.constants.gyro_variance * gyro.noise_scale / dt
    steady = g.norm(g.sub(rate, g.vec(rest.slow_rate))) < 5 * math.sqrt(variance) + 0.002
    g.put(rest.slow_rate, g.between(g.vec(rest.slow_rate), rate, min(2 * dt, 1.0)))
    rest.duration = rest.duration + dt if steady and shake < 0.3 and not gyro.isolated else 0.0
    if rest.duration < REST_TIME:
        g.put(rest.force_then, force_body)
        g.put(rest.field_then, g.vec(rest.field_body))
        return
    excess = g.sub(rate, g.vec(belief.state.x, at))
    uncertainty = g.mat(belief.covariance, at, at)
    whitened = g.apply(algebra.whitener(g.mat_add(uncertainty, g.IDENTITY, variance)), excess)
    if g.dot(whitened, whitened) < engine.constants.gate:
        alone = sources.count == 2 and g.norm(rate) < _LARGEST_UNCONFIRMED
        if alone or g.trace(uncertainty) < _CONFIRMED_BIAS**2:
            g.put(engine.seen.value, rate)
            blocks.fuse(engine, source, Form.REST, _TREMOR * variance)
    elif _stayed_put(rest, g.sub(g.vec(rest.slow_rate), g.vec(belief.state.x, at)), force_body):
        disputes.blame_gyro(sources, g.norm(excess))
        engines.catch_up(engine)
        engines.forget(engine, at, 3, variance)
        g.put(belief.state.x, g.vec(rest.slow_rate), at)
        for i in range(3):
            belief.covariance[i, i] += min(g.norm(excess) * rest.duration, 0.15) ** 2
        rest.duration = 0.0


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
    return expected > 0.1 and moved < expected / 4
