"""The monitors that follow the main filter's own steps and updates: the fits of Q, and the GLR."""

from adcs_ros.estimation.core.state import FilterModel, Matrix, StateIndex
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.estimation.monitors import adaptive_q, glr, pooling
from adcs_ros.estimation.monitors.adaptive_q import NoiseFit
from adcs_ros.estimation.monitors.glr import Glr
from adcs_ros.estimation.monitors.pooling import Pools
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel


class Suite:
    white_fit: NoiseFit
    bias_walk_fit: NoiseFit
    gyro_noise_share: Matrix
    """The part of the attitude's covariance that the gyro's noise had made, at the last update."""
    glr: Glr
    pools: Pools
    valid: bool
    """Whether they have followed every step since they were reset."""
    current: bool
    """Whether they have taken in the last update, which may instead wait in a pool."""


@kernel
def reset(suite: Suite, index: StateIndex) -> None:
    glr.reset(suite.glr, index)
    adaptive_q.reset(suite.white_fit, index.monitored)
    adaptive_q.reset(suite.bias_walk_fit, index.monitored)
    pooling.discard_samples(suite.pools)
    suite.pools.step_dt = 0.0
    suite.valid = suite.current = True


@kernel
def predict(suite: Suite, step: LinearStep, dt: float, model: FilterModel) -> None:
    suite.pools.t += dt
    if suite.valid and pooling.may_wait(model, dt):
        pooling.add_step(suite.pools, step, dt, model)
    elif suite.valid:
        _catch_up(suite, model)
        _follow(suite, step, model)


@kernel
def _follow(suite: Suite, step: LinearStep, model: FilterModel) -> None:
    n = model.index.monitored
    glr.predict(suite.glr, step, n)
    if model.adaptive:
        adaptive_q.predict(suite.white_fit, step, step.Q_white, n)
        adaptive_q.predict(suite.bias_walk_fit, step, step.Q_bias_walk, n)


@kernel
def _catch_up(suite: Suite, model: FilterModel) -> None:
    """Follow the pooled steps."""
    if suite.pools.step_dt:
        _follow(suite, suite.pools.step, model)
        suite.pools.step_dt = 0.0


@kernel
def update(
    suite: Suite,
    innovation: Innovation,
    response: Mat,
    sensor: int,
    white: bool,
    model: FilterModel,
) -> None:
    """`response` is how the residual moves with an offset of the sensor that it came from."""
    pool, n = suite.pools.each[sensor], model.index.monitored
    suite.current = pooling.add(pool, innovation, response, suite.pools.t, model) or not white
    if not suite.current:
        return
    _catch_up(suite, model)
    pooling.close(pool, n)
    glr.update(suite.glr, pool, sensor, n, white)
    if model.adaptive:
        g.put_mat(suite.gyro_noise_share, g.mat(suite.white_fit.P_slope))
        adaptive_q.update(suite.white_fit, pool, n, white)
        adaptive_q.update(suite.bias_walk_fit, pool, n, white)
    pool.count = 0


@kernel
def clear_states(suite: Suite, model: FilterModel, at: int, count: int) -> None:
    """Those states have been given a fresh start."""
    n = model.index.monitored
    _catch_up(suite, model)
    glr.clear_states(suite.glr, at, count)
    adaptive_q.clear_states(suite.white_fit, n, at, count)
    adaptive_q.clear_states(suite.bias_walk_fit, n, at, count)
