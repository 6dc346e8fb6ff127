"""Running the dynamics-aided filter: known torques in, the gyro as a measurement, and touches.

The gyro measures the turn since its last sample. When that contradicts the model, the model is made
to know nothing about the interval; the update then does exactly what a gyro-driven filter would.
"""

import math
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation import dynamics_process, gyro_process, process
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.gyro_track import GyroTrack
from adcs_ros.estimation.noise_fitting import LARGEST_SCALE
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import NOBODY, Reason, Source, Sources, bits, is_live, note
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Belief, Layout, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.samples import Array
from adcs_ros.sensors.model import Kind

_MOST_STEPS = 2000  # across one gap; a longer one loses the attitude anyway
_TOUCH_GATE = 1.5  # times the usual gate, since a false alarm throws away the rate
_NO_VARIANCE = 1e-22


class Aiding:
    before: Annotated[Array, 6]
    after: Annotated[Array, 6]
    """The position and the field, in reference axes, at the last stamp and at this one."""
    momentum_body: Vector
    knows_rate: bool


@kernel
def hold_input(source: Source, t: float, value: Vec) -> None:
    """Keep a torque or a wheel momentum, and how fast it changes."""
    slope = g.scale(g.sub(value, g.vec(source.latest)), 1 / (t - source.latest_t))
    g.put(source.latest_extra, slope)
    g.put(source.latest, value)
    source.latest_t = t


@kernel
def _inputs(sources: Sources, t: float) -> tuple[Vec, Vec]:
    """The torque since the last stamp, and the wheels' momentum at t."""
    torque = momentum = g.ZERO
    for i in range(sources.count):
        source = sources.each[i]
        if source.kind == Kind.TORQUE and is_live(sources, source):
            torque = g.add(torque, g.vec(source.latest))
        elif source.kind == Kind.MOMENTUM and source.stream.usable:
            ahead = min(t - source.latest_t, 2 * source.stream.period)
            momentum = g.add(
                momentum, g.add(g.vec(source.latest), g.scale(g.vec(source.latest_extra), ahead))
            )
    return torque, momentum


@kernel
def drive(engine: Engine, aiding: Aiding, sources: Sources, t: float, dt: float) -> None:
    """Carry the belief through the dt that ends at t."""
    forcing, belief = engine.forcing, engine.belief
    torque, momentum = _inputs(sources, t)
    if dt > 0:
        reaction = g.scale(g.sub(g.vec(aiding.momentum_body), momentum), 1 / dt)
        g.put(forcing.torque_body, g.add(torque, reaction))
        steps = dt / dynamics_process.longest_step(belief.state, engine.constants, forcing)
        count = 1 + int(steps) if steps < _MOST_STEPS else 0
        for i in range(count):
            share = (i + 0.5) / count
            dynamics_process.surround(forcing, aiding.before, aiding.after, share)
            g.put(forcing.momentum_body, g.between(g.vec(aiding.momentum_body), momentum, share))
            belief.interval.dt = dt / count
            for k in range(engines.rival_count(engine)):
                engine.rivals[k].interval.dt = dt / count
            engines.catch_up(engine)
        if count == 0:
            engines.forget(engine, 0, 3, UNKNOWN_VARIANCE)
            _forget_rate(engine, g.ZERO, engine.constants.prior[engine.constants.layout.rate])
            aiding.knows_rate = False
    for i in range(6):
        aiding.before[i] = aiding.after[i]
    g.put(aiding.momentum_body, momentum)


@kernel
def _forget_rate(engine: Engine, rate: Vec, variance: float) -> None:
    at = engine.constants.layout.rate
    engines.forget(engine, at, 3, variance)
    g.put(engine.belief.state.x, rate, at)
    for k in range(engines.rival_count(engine)):
        g.put(engine.rivals[k].state.x, rate, at)


@kernel
def measure_turn(
    engine: Engine, aiding: Aiding, sources: Sources, track: GyroTrack, notice: bool
) -> bool:
    """Use the gyro sample just taken. Returns whether it was fused."""
    constants = engine.constants
    layout = engine.constants.layout
    seen = engine.seen
    gyro, dt = sources.each[sources.gyro], track.end - track.start
    # A gyro that has just frozen is not known for stuck yet, but must not pass for a knock.
    frozen = (
        gyro.stream.repeats > 0
        and gyro.stream.finest_step < gyro.raw_sigma / 100
        and gyro.stream.changes[0] > 1
    )
    fused = track.trusted and aiding.knows_rate and not frozen
    if fused:
        seen.form, seen.dt = Form.GYRO.value, dt
        g.put(seen.value, g.vec(track.sample))
        variance = (constants.gyro_variance + track.extra_variance) / dt
        g.put_mat(seen.noise, g.mat_scale(g.IDENTITY, variance))
        engines.feed_rivals(engine)
        touched = engines.compare(engine, 1.0) > _TOUCH_GATE * constants.gate and notice
        gyro.outliers = (gyro.outliers << 1 | touched) & 0xFF
        if touched:
            _give_way(engine, sources, dt, bits(gyro.outliers) > 1)
        engines.fuse(engine, gyro.index, True)
    elif gyro.stream.usable_stamp == track.end and not gyro.isolated and not aiding.knows_rate:
        rate = gyro_process.corrected_rate(engine.belief.state, layout, g.vec(track.sample))
        bias_variance = g.trace(g.mat(engine.belief.covariance, layout.bias, layout.bias))
        _forget_rate(
            engine, rate, bias_variance + 0.1 * g.dot(rate, rate) + constants.gyro_variance
        )
        aiding.knows_rate = True
    engines.forget(engine, layout.turn, 3, _NO_VARIANCE)
    g.put(engine.belief.state.turn, g.NO_TURN)
    for k in range(engines.rival_count(engine)):
        g.put(engine.rivals[k].state.turn, g.NO_TURN)
    return fused


@kernel
def _give_way(engine: Engine, sources: Sources, dt: float, again: bool) -> None:
    constants, belief = engine.constants, engine.belief
    change = g.norm(g.vec(engine.work.innovation.residual)) / dt
    news = sources.now - engine.model_failed > max(10 * dt, 5.0)
    _loosen(belief, constants.layout, 100 * change**2, dt)
    engine.watching = False
    engines.compare(engine, 1.0)
    engines.distrust_dynamics(engine, sources.now, dt, True)
    engine.twisting = False
    if again:  # no single knock: expect such torques until the fit finds that they have gone
        implied = (
            (g.trace(g.mat(constants.inertia)) / 3 * change) ** 2 / dt / constants.torque_variance
        )
        belief.drive_scale = min(max(10 * belief.drive_scale, implied / 10), LARGEST_SCALE)
    if news:
        note(sources, NOBODY, Condition.DISTURBED.value, False, Reason.KNOCKED.value, change)


@kernel
def _loosen(belief: Belief, layout: Layout, rate_variance: float, dt: float) -> None:
    """Add, after the fact, an unknown torque to the last dt."""
    to_ref = g.to_matrix(g.quat(belief.state.q))
    turning = g.mat_scale(
        gyro_process.mean_rotation(g.scale(g.vec(belief.state.x, layout.rate), -dt)), dt
    )
    variance = g.mat_scale(g.IDENTITY, min(rate_variance, (math.pi / dt) ** 2))
    process.add_walk(
        belief.covariance, variance, layout.rate, g.product(to_ref, turning), layout.turn, turning
    )
