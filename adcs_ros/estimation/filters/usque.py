"""USQUE, the unscented quaternion estimator (Crassidis and Markley 2003).

It sees the models through 2n + 1 sigma points instead of Jacobians (Eq. 4.4). With P = L Lᵀ:

    χ₀ = x,  χ±ₖ = x ⊞ ±√(n + λ) Lₖ,   weighted λ / (n + λ) and 1 / (2 (n + λ))

It departs from the paper in form only. The points' images y, through f or h, are split into the
matrix A that best explains them and the scatter Ω that is left (Eq. 4.5):

    A L = [(y₊ₖ − y₋ₖ) / (2 √(n + λ))],   Ω = cov(y) − A P Aᵀ

A then stands for Φ or H, and Ω is added to Q or R. The Kalman equations give exactly the unscented
filter, which so shares gating, adaptation and smoothing with the MEKF.

L is triangular, so the points of its later columns leave the earlier states alone. Where h depends
on those states only, such points have the centre's image, and need not be worked out.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.state import (
    MAX_STATES,
    FilterModel,
    FilterState,
    PerState,
    Square,
    State,
    StateIndex,
    boxminus,
    boxplus,
    copy_state,
)
from adcs_ros.estimation.filters import kalman
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models import direction, dispatch, process
from adcs_ros.estimation.models.dynamics import Forcing
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

SIGMA_POINT_LAMBDA = 1.0
"""[1] Crassidis and Markley's value. Any λ ≥ 0 keeps every weight positive."""


class SigmaPoints:
    root: Square
    """L, with P = L Lᵀ."""
    point: State
    centre: State
    offset: PerState
    images: Annotated[Array, 2, MAX_STATES, MAX_STATES]
    """[side, column of L]: the point's image, less the centre's."""
    average: PerState
    slope: Annotated[Array, 3, MAX_STATES]
    scatter: Annotated[Array, 3, MAX_STATES]


@kernel
def _take_column(points: SigmaPoints, column: int, rows: int, index: StateIndex) -> None:
    for i in range(index.states):
        points.offset[i] = points.root[i, column] if i < rows else 0.0


@kernel
def _place(points: SigmaPoints, mean: State, index: StateIndex, n: int, side: int) -> None:
    copy_state(points.point, mean, index)
    spread = math.sqrt(n + SIGMA_POINT_LAMBDA)
    boxplus(points.point, points.offset, spread if side else -spread, index)


@kernel
def _regress(slope: Array, scatter: Array, points: SigmaPoints, m: int, used: int, n: int) -> None:
    """From the m-dimensional images: their mean, the matrix that explains them, and the rest.

    Of the n columns of L, those after the `used` ones have the centre's image.
    """
    weight, images, mean = 1 / (n + SIGMA_POINT_LAMBDA), points.images, points.average
    half_step = 0.5 * math.sqrt(weight)
    for i in range(m):
        total = 0.0
        for k in range(used):
            slope[i, k] = (images[1, k, i] - images[0, k, i]) * half_step
            images[0, k, i] = (images[1, k, i] + images[0, k, i]) / 2
            total += images[0, k, i]
        mean[i] = weight * total
    algebra.divide(slope, points.root, m, used)
    for i in range(m):
        for j in range(i + 1):
            total = (SIGMA_POINT_LAMBDA + n - used) * mean[i] * mean[j]
            for k in range(used):
                total += (images[0, k, i] - mean[i]) * (images[0, k, j] - mean[j])
            scatter[i, j] = scatter[j, i] = weight * total


@kernel
def predict(
    kf: FilterState, model: FilterModel, forcing: Forcing, step: LinearStep, points: SigmaPoints
) -> None:
    index, n = model.index, model.index.core  # f depends on no other state
    algebra.factorise(points.root, kf.P, n)
    copy_state(points.centre, kf.state, index)
    process.propagate(points.centre, kf, model, forcing)
    for column in range(n):
        _take_column(points, column, n, index)
        for side in range(2):
            _place(points, kf.state, index, n, side)
            process.propagate(points.point, kf, model, forcing)
            boxminus(points.images[side, column], points.point, points.centre, index)
    algebra.fill(step.Phi, n, n, 1.0)
    algebra.fill(step.Q, n, n, 0.0)
    _regress(step.Phi, step.Q, points, index.moving, n, n)
    copy_state(kf.state, points.centre, index)
    for i in range(index.moving, index.states):
        points.average[i] = 0.0
    boxplus(kf.state, points.average, 1.0, index)
    kalman.propagate_covariance(kf, model, step)


@kernel
def innovate(
    innovation: Innovation,
    measurement: Measurement,
    R: Mat,
    kf: FilterState,
    index: StateIndex,
    points: SigmaPoints,
) -> None:
    n, used = index.states, dispatch.reach(measurement, index)
    algebra.factorise(points.root, kf.P, used)
    residual, sample = dispatch.residual(measurement, kf.state, index), g.quat(measurement.value)
    centre = residual
    if measurement.model == direction.ID:  # or its noise would seem to show the angle about it
        to_body = g.conjugate(g.quat(kf.state.q))
        g.put(measurement.value, g.rotate(to_body, g.vec(measurement.reference)))
        centre = g.ZERO
    for column in range(used):
        _take_column(points, column, used, index)
        for side in range(2):
            _place(points, kf.state, index, n, side)
            predicted = g.sub(centre, dispatch.residual(measurement, points.point, index))
            g.put(points.images[side, column], predicted)
    g.put(measurement.value, sample)
    _regress(points.slope, points.scatter, points, 3, used, n)
    for i in range(n):
        g.put(innovation.whitened_Ht[i], g.vec(points.slope[:, i]) if i < used else g.ZERO)
    residual = g.sub(residual, g.vec(points.average))
    kalman.whiten_innovation(innovation, residual, g.mat_add(R, g.mat(points.scatter)), kf, n)
