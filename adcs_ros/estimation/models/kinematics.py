"""The attitude propagated by the gyro, whose bias is b and whose gain error is C.

    ω = (I − C)(sample − b)                              Eq. 2.1
    q ← q ⊗ exp(ω dt)                                    Eq. 2.2
    δθ ← δθ − (∫R dt)(I − C) δb − ∫R δC (sample − b) dt     Eq. 2.4

Each sample turns the attitude at once. The two integrals (Eq. 2.3) are summed in a
`Preintegration`, which the covariance follows in one step when it is next needed.
"""

import math

import numpy as np

from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import (
    FilterModel,
    FilterState,
    Key,
    Preintegration,
    Prior,
    State,
    StateIndex,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

LEAST_BIAS_WALK = 1e-12
"""[rad/s/√s] Adaptation multiplies the walk, so it must not be zero."""
SERIES_ANGLE_SQUARED = 1e-3
"""[rad²] Below it the closed form of a mean rotation loses more digits than its series."""


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    if not (gyro := setup.gyro):
        return {}
    model.gyro_variance = gyro.noise_density**2
    walk, bias_body = max(gyro.bias_walk, LEAST_BIAS_WALK), gyro.ungained_to_body @ gyro.bias
    priors = {('gyro_bias', NOBODY): Prior(gyro.bias_sigma, walk, bias_body)}
    if setup.is_kalman and gyro.calibration_sigma().any():
        priors['gyro_gain', NOBODY] = Prior(
            gyro.calibration_sigma().ravel(), 0.0, to_learnt=as_gain
        )
    return priors


def as_gain(C: Array) -> Array:
    """What the gyro reads for a unit of rate, in body axes."""
    return np.linalg.inv(np.eye(3) - C.reshape(3, 3))


@kernel
def gain(state: State, index: StateIndex) -> Mat:
    """I − C."""
    at = index.gyro_gain
    if not at:
        return g.IDENTITY
    rows = g.vec(state.x, at), g.vec(state.x, at + 3), g.vec(state.x, at + 6)
    return g.mat_add(g.IDENTITY, rows, -1.0)


@kernel
def corrected_rate(state: State, index: StateIndex, sample: Vec) -> Vec:
    rate = g.sub(sample, g.vec(state.x, index.gyro_bias))
    return g.apply(gain(state, index), rate) if index.gyro_gain else rate


@kernel
def mean_rotation(turn: Vec) -> Mat:
    """The mean of the rotation matrix along a steady turn, in closed form for turns of any size."""
    square = g.dot(turn, turn)
    if square < SERIES_ANGLE_SQUARED:
        first, second = 0.5 - square / 24, 1 / 6 - square / 120
    else:
        angle = math.sqrt(square)
        first = (1 - math.cos(angle)) / square
        second = (angle - math.sin(angle)) / (square * angle)
    along = g.mat_add(g.mat_scale(g.IDENTITY, 1 - second * square), g.outer(turn, turn), second)
    return g.mat_add(along, g.skew(turn), first)


@kernel
def integrate(kf: FilterState, model: FilterModel, sample: Vec, dt: float, trusted: bool) -> None:
    """Turn by a gyro sample for dt. An untrusted one is a guess, which says nothing of the bias."""
    state = kf.state
    summed = kf.preintegration
    index = model.index
    rate = corrected_rate(state, index, sample)
    turn = g.scale(rate, dt)
    q = g.quat(state.q)
    g.put(state.q, g.multiply(q, g.from_rotation_vector(turn)))
    summed.dt += dt
    if not trusted:
        return
    R_mean = g.product(g.to_matrix(q), mean_rotation(turn))
    g.put_mat(summed.R_integral, g.mat_add(g.mat(summed.R_integral), R_mean, dt))
    summed.gyro_dt += dt
    summed.angle_variance += model.turn_variance * g.dot(rate, rate) * dt
    if index.gyro_gain:
        unbiased = g.sub(sample, g.vec(state.x, index.gyro_bias))
        for i in range(3):
            for j in range(9):
                summed.R_rate_integral[i, j] += R_mean[i][j // 3] * unbiased[j % 3] * dt


@kernel
def propagate(point: State, mean: State, summed: Preintegration, index: StateIndex) -> None:
    """Give a state near the mean the turn that its own bias and calibration would have made."""
    bias_error = g.sub(g.vec(point.x, index.gyro_bias), g.vec(mean.x, index.gyro_bias))
    drift = g.apply(g.mat(summed.R_integral), g.apply(gain(point, index), bias_error))
    if index.gyro_gain:
        for j in range(9):
            error = point.x[index.gyro_gain + j] - mean.x[index.gyro_gain + j]
            drift = g.add(drift, g.scale(g.vec(summed.R_rate_integral[:, j]), error))
    drift_body = g.rotate(g.conjugate(g.quat(mean.q)), g.scale(drift, -1.0))
    g.put(point.q, g.multiply(g.quat(point.q), g.from_rotation_vector(drift_body)))


@kernel
def transition(Phi: Array, kf: FilterState, index: StateIndex) -> None:
    """Write the Jacobian of `propagate` into an identity matrix (Eq. 2.4)."""
    turned = g.product(g.mat(kf.preintegration.R_integral), gain(kf.state, index))
    g.put_mat(Phi, g.mat_scale(turned, -1.0), 0, index.gyro_bias)
    if index.gyro_gain:
        for i in range(3):
            for j in range(9):
                Phi[i, index.gyro_gain + j] = -kf.preintegration.R_rate_integral[i, j]
