"""Updates that hold at any angle, by Davenport's q-method (Keat 1977; Shuster 1989).

They serve a filter that starts from nothing or has lost an axis. The prior and the measurement are
both written as attitude profile matrices, and their sum B is a Wahba problem (Eq. 4.6):

    B = ½ tr(P⁻¹) I − P⁻¹  +  w r (R̂ b)ᵀ

The best correction is the top eigenvector of K, and its information is tr(B Rᵀ) I − B Rᵀ (Eq. 4.7):

    K = [[B + Bᵀ − tr(B) I, z], [zᵀ, tr(B)]],   with [z×] = B − Bᵀ

For small angles this is the Kalman update.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.state import (
    FilterState,
    Matrix,
    Quaternion,
    StateIndex,
    Thin,
    boxplus,
    covariance,
)
from adcs_ros.estimation.filters import kalman
from adcs_ros.estimation.models import dispatch, quaternion
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

LEAST_INFORMATION = 0.05
"""[rad⁻²] About any axis after the q-method, so that an unobserved one can be inverted."""
SQUARINGS = 52
"""[1] Each doubles the gap between two eigenvalues, and a float has this many bits."""


class Solution:
    turn: Quaternion
    """The correction, in reference axes."""
    covariance: Matrix
    """Of the attitude after it."""
    davenport: Annotated[Array, 4, lanes.WIDTH]
    square: Annotated[Array, 4, lanes.WIDTH]
    regression: Thin


@kernel
def _best_rotation(B: Mat, work: Solution) -> Quat:
    """Eq. 4.7. Shifted to be positive and then squared, K comes to be q qᵀ, even in a near tie."""
    K, square = work.davenport, work.square
    shift = 2 * math.sqrt(g.trace(g.product(B, g.transposed(B))))
    g.put_mat(K, g.mat_add(g.mat_add(B, g.transposed(B)), g.IDENTITY, shift - g.trace(B)))
    for i in range(3):
        a, b = (i + 1) % 3, (i + 2) % 3
        K[i, 3] = K[3, i] = B[b][a] - B[a][b]
    K[3, 3] = g.trace(B) + shift
    for _ in range(SQUARINGS):
        algebra.multiply(square, K, K, 4, 4, 4)
        algebra.fill(K, 4, 4, 0.0)
        algebra.accumulate(K, square, 4, 1 / (g.trace(g.mat(square)) + square[3, 3]))
    best = 3
    for i in range(3):
        best = i if K[i, i] > K[best, best] else best
    x, y, z, w = g.normalised(g.quat(K[best]))
    return (x, y, z, w) if w >= 0 else (-x, -y, -z, -w)


@kernel
def solve(
    work: Solution, measurement: Measurement, noise_scale: float, kf: FilterState, index: StateIndex
) -> float:
    """Find the correction. Returns twice Wahba's loss, which plays the part of the NIS."""
    prior = quaternion.profile_of(covariance(kf, 0))
    noise = g.mat_scale(g.mat(measurement.noise), noise_scale)
    observed, perfect = dispatch.attitude_profile(measurement, kf, index, noise)
    B = g.mat_add(prior, observed)
    turn = _best_rotation(B, work)
    fitted = g.product(B, g.to_matrix(g.conjugate(turn)))
    symmetric = g.mat_scale(g.mat_add(fitted, g.transposed(fitted)), 0.5)
    information = g.mat_add(g.mat_scale(g.IDENTITY, g.trace(fitted)), symmetric, -1.0)
    g.put(work.turn, turn)
    g.put_mat(work.covariance, algebra.inverse_covariance(information, LEAST_INFORMATION))
    return max(2 * (g.trace(prior) + perfect - g.trace(fitted)), 0.0)


@kernel
def update(kf: FilterState, work: Solution, index: StateIndex, error: Array) -> None:
    """Take the solved attitude, and move the other states by what it implies for them."""
    P, n, turn = kf.P, index.states, g.quat(work.turn)
    whitener = algebra.whitener(g.mat(P))
    after = g.mat(work.covariance)
    twist = kalman.twist_about_unknown_axis(turn, g.mat(P))
    swing = g.multiply(g.conjugate(twist), turn)
    correction = g.apply(whitener, g.add(g.to_rotation_vector(twist), g.to_rotation_vector(swing)))
    g.put(error, g.ZERO)
    for i in range(3, n):
        g.put(work.regression[i], g.apply(whitener, g.vec(P[i])))
        error[i] = g.dot(g.vec(work.regression[i]), correction)
    for i in range(3, n):  # take out what the old attitude error explained...
        for j in range(3, n):
            P[i, j] -= g.dot(g.vec(work.regression[i]), g.vec(work.regression[j]))
    for i in range(3, n):  # ...and put back what the new one does; its axes have twisted with it
        slope = g.rotate(twist, g.apply_transposed(whitener, g.vec(work.regression[i])))
        g.put(work.regression[i], slope)
        cross = g.apply(after, slope)
        for j in range(3):
            P[i, j] = P[j, i] = cross[j]
        for j in range(3, i + 1):
            P[i, j] = P[j, i] = P[i, j] + g.dot(cross, g.vec(work.regression[j]))
    g.put_mat(P, after)
    g.put(kf.state.q, g.multiply(turn, g.quat(kf.state.q)))
    boxplus(kf.state, error, 1.0, index)
