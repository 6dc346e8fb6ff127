"""The attitude carried by the gyro.

Each sample turns the attitude at once. Its effect on the errors is summed in an `Interval`, which
the covariance follows in one step when it is next needed.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation.state import Belief, Constants, Interval, Layout, State
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.samples import Array


@kernel
def gain(state: State, layout: Layout) -> Mat:
    """I − C."""
    at = layout.calibration
    if not at:
        return g.IDENTITY
    rows = g.vec(state.x, at), g.vec(state.x, at + 3), g.vec(state.x, at + 6)
    return g.mat_add(g.IDENTITY, rows, -1.0)


@kernel
def corrected_rate(state: State, layout: Layout, sample: Vec) -> Vec:
    rate = g.sub(sample, g.vec(state.x, layout.bias))
    return g.apply(gain(state, layout), rate) if layout.calibration else rate


@kernel
def mean_rotation(turn: Vec) -> Mat:
    """The mean of the rotation matrix along a steady turn, in closed form for turns of any size."""
    square = g.dot(turn, turn)
    if square < 1e-3:
        first, second = 0.5 - square / 24, 1 / 6 - square / 120
    else:
        angle = math.sqrt(square)
        first = (1 - math.cos(angle)) / square
        second = (angle - math.sin(angle)) / (square * angle)
    along = g.mat_add(g.mat_scale(g.IDENTITY, 1 - second * square), g.outer(turn, turn), second)
    return g.mat_add(along, g.skew(turn), first)


@kernel
def integrate(belief: Belief, constants: Constants, sample: Vec, dt: float, trusted: bool) -> None:
    """Turn by a gyro sample for dt. An untrusted one is a guess, which says nothing of the bias."""
    state = belief.state
    interval = belief.interval
    layout = constants.layout
    rate = corrected_rate(state, layout, sample)
    turn = g.scale(rate, dt)
    q = g.quat(state.q)
    g.put(state.q, g.multiply(q, g.from_rotation_vector(turn)))
    interval.dt += dt
    if not trusted:
        return
    turning = g.product(g.to_matrix(q), mean_rotation(turn))
    g.put_mat(interval.turning, g.mat_add(g.mat(interval.turning), turning, dt))
    interval.gyro_dt += dt
    interval.angle_variance += constants.turn_variance * g.dot(rate, rate) * dt
    if layout.calibration:
        unbiased = g.sub(sample, g.vec(state.x, layout.bias))
        for i in range(3):
            for j in range(9):
                interval.rate_turning[i, j] += turning[i][j // 3] * unbiased[j % 3] * dt


@kernel
def carry(point: State, mean: State, interval: Interval, layout: Layout) -> None:
    """Give a state near the mean the turn that its own bias and calibration would have made."""
    bias_error = g.sub(g.vec(point.x, layout.bias), g.vec(mean.x, layout.bias))
    drift = g.apply(g.mat(interval.turning), g.apply(gain(point, layout), bias_error))
    if layout.calibration:
        for j in range(9):
            error = point.x[layout.calibration + j] - mean.x[layout.calibration + j]
            drift = g.add(drift, g.scale(g.vec(interval.rate_turning[:, j]), error))
    drift_body = g.rotate(g.conjugate(g.quat(mean.q)), g.scale(drift, -1.0))
    g.put(point.q, g.multiply(g.quat(point.q), g.from_rotation_vector(drift_body)))


@kernel
def bias_response(belief: Belief, layout: Layout) -> Mat:
    """∂δθ/∂δb over the interval."""
    return g.mat_scale(g.product(g.mat(belief.interval.turning), gain(belief.state, layout)), -1.0)


@kernel
def transition(phi: Array, belief: Belief, layout: Layout) -> None:
    """Write the Jacobian of `carry` into an identity matrix."""
    g.put_mat(phi, bias_response(belief, layout), 0, layout.bias)
    if layout.calibration:
        for i in range(3):
            for j in range(9):
                phi[i, layout.calibration + j] = -belief.interval.rate_turning[i, j]
