"""The monitors that follow the main filter's own steps and updates: the fits of Q, and the GLR."""

from adcs_ros.estimation.core.state import FilterModel, Matrix, StateIndex
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.estimation.monitors import adaptive_q, glr
from adcs_ros.estimation.monitors.adaptive_q import NoiseFit
from adcs_ros.estimation.monitors.glr import Glr
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel


class Suite:
    white_fit: NoiseFit
    bias_walk_fit: NoiseFit
    gyro_noise_share: Matrix
    """The part of the attitude's covariance that the gyro's noise had made, at the last update."""
    glr: Glr
    valid: bool
    """Whether they have followed every step since they were reset."""


@kernel
def reset(suite: Suite, index: StateIndex) -> None:
    glr.reset(suite.glr, index)
    adaptive_q.reset(suite.white_fit, index.monitored)
    adaptive_q.reset(suite.bias_walk_fit, index.monitored)
    suite.valid = True


@kernel
def predict(suite: Suite, step: LinearStep, model: FilterModel) -> None:
    n = model.index.monitored
    glr.predict(suite.glr, step, n)
    if model.adaptive:
        adaptive_q.predict(suite.white_fit, step, step.Q_white, n)
        adaptive_q.predict(suite.bias_walk_fit, step, step.Q_bias_walk, n)


@kernel
def update(
    suite: Suite,
    innovation: Innovation,
    response: Mat,
    sensor: int,
    samples: int,
    white: bool,
    model: FilterModel,
) -> None:
    """`response` is how the residual moves with an offset of the sensor that it came from."""
    n = model.index.monitored
    glr.update(suite.glr, innovation, response, sensor, samples, n, white)
    if model.adaptive:
        g.put_mat(suite.gyro_noise_share, g.mat(suite.white_fit.P_slope))
        adaptive_q.update(suite.white_fit, innovation, n, white)
        adaptive_q.update(suite.bias_walk_fit, innovation, n, white)


@kernel
def clear_states(suite: Suite, model: FilterModel, at: int, count: int) -> None:
    """Those states have been given a fresh start."""
    n = model.index.monitored
    glr.clear_states(suite.glr, at, count)
    adaptive_q.clear_states(suite.white_fit, n, at, count)
    adaptive_q.clear_states(suite.bias_walk_fit, n, at, count)
