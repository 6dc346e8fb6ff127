"""Two of Ma et al.'s (2020) ways to fuse the star trackers that report at one stamp.

With local filters, each tracker i updates a copy of the filter, giving an error eᵢ and a
covariance Pᵢ. The copies are then joined (Eq. 4.10):

    P⁻¹ ← Σ Pᵢ⁻¹ − (N − 1) P⁻¹,    x ← x ⊞ P Σ Pᵢ⁻¹ eᵢ

The paper leaves out the last term of P⁻¹, and so counts the shared prior N times. The federated
form needs no such term, since each copy starts from N P.
"""

from adcs_ros.estimation.core.state import (
    CoreSquare,
    FilterModel,
    FilterState,
    PerState,
    StateIndex,
    boxminus,
    boxplus,
    covariance,
)
from adcs_ros.estimation.filters import kalman, selection
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.filters.selection import Workspace
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat
from adcs_ros.numerics.compiled import kernel


class LocalFilters:
    copy_of_main: FilterState
    information: CoreSquare
    inverse: CoreSquare
    weighted_error: PerState


@kernel
def fuse_locally(
    kf: FilterState,
    model: FilterModel,
    measurements: list[Measurement],
    federated: bool,
    room: LocalFilters,
    work: Workspace,
) -> None:
    index, n, count = model.index, model.index.states, len(measurements)
    local, error, scratch = room.copy_of_main, work.innovation.correction, work.step.scratch
    algebra.fill(room.information, n, n, 0.0)
    if not federated:
        algebra.invert(room.inverse, kf.P, n, scratch)
        algebra.accumulate(room.information, room.inverse, n, 1.0 - count)
    for i in range(n):
        room.weighted_error[i] = 0.0
    for k in range(count):
        kalman.copy_filter(local, kf, index)
        if federated:
            algebra.accumulate(local.P, kf.P, n, count - 1.0)
        selection.innovate(measurements[k], 1.0, local, model, work)
        selection.update(local, index, work)
        boxminus(error, local.state, kf.state, index)
        algebra.invert(room.inverse, local.P, n, scratch)
        algebra.accumulate(room.information, room.inverse, n, 1.0)
        for i in range(n):
            for j in range(n):
                room.weighted_error[i] += room.inverse[i, j] * error[j]
    algebra.invert(kf.P, room.information, n, scratch)
    for i in range(n):
        error[i] = 0.0
        for j in range(n):
            error[i] += kf.P[i, j] * room.weighted_error[j]
    boxplus(kf.state, error, 1.0, index)


@kernel
def start_second_attitude(kf: FilterState, index: StateIndex) -> None:
    """As uncertain as the first, and independent of it."""
    at = index.second_attitude
    algebra.reset_covariance(kf.P, index.states, at, 3, 1.0)
    g.put_mat(kf.P, covariance(kf, 0), at, at)


@kernel
def update_one_attitude(
    kf: FilterState,
    index: StateIndex,
    measurement: Measurement,
    predicted: Quat,
    at: int,
    innovation: Innovation,
) -> None:
    """Centralised III: each tracker has an attitude error of its own, and they share one bias."""
    algebra.clear_thin(innovation.whitened_Ht, index.states)
    g.put_mat(innovation.whitened_Ht, g.IDENTITY, at)
    residual = g.difference_ref(predicted, g.quat(measurement.value))
    residual = g.sub(residual, g.vec(kf.state.x, at)) if at else residual
    R = g.sandwich(g.to_matrix(predicted), g.mat(measurement.noise))
    kalman.whiten_innovation(innovation, residual, R, kf, index.states)
    kalman.update(kf, innovation, index)


@kernel
def average_attitudes(kf: FilterState, index: StateIndex, predicted: Quat) -> None:
    """Correct the predicted attitude by the weighted mean of the two errors."""
    at = index.second_attitude
    first = algebra.inverse_covariance(covariance(kf, 0))
    second = algebra.inverse_covariance(covariance(kf, at))
    weighted = g.add(
        g.apply(first, g.difference_ref(predicted, g.quat(kf.state.q))),
        g.apply(second, g.vec(kf.state.x, at)),
    )
    mean = g.apply(algebra.inverse_covariance(g.mat_add(first, second)), weighted)
    g.put(kf.state.q, g.multiply(g.from_rotation_vector(mean), predicted))


@kernel
def covariance_of_mean(
    kf: FilterState,
    index: StateIndex,
    measurements: list[Measurement],
    has_first: bool,
    predicted: Quat,
    prior: Mat,
) -> Mat:
    """The true covariance of that mean, after the updates. `prior` is the same before them.

    The filter takes its two attitudes for independent, although they start each step as one. But
    the mean is still a linear update, with a gain G for each tracker, and Joseph's form holds for
    any gain:  T ← (I − Σ G) T (I − Σ G)ᵀ + Σ G R Gᵀ.
    """
    second = index.second_attitude
    first_weight = algebra.inverse_covariance(covariance(kf, 0))
    second_weight = algebra.inverse_covariance(covariance(kf, second))
    scale = algebra.inverse_covariance(g.mat_add(first_weight, second_weight))
    kept, noise = g.IDENTITY, (g.ZERO, g.ZERO, g.ZERO)
    for k in range(len(measurements)):
        at = 0 if k == 0 and has_first else second
        R = g.sandwich(g.to_matrix(predicted), g.mat(measurements[k].noise))
        weighted = g.mat_add(
            g.product(first_weight, g.mat(kf.P, 0, at)),
            g.product(second_weight, g.mat(kf.P, second, at)),
        )
        G = g.product(g.product(scale, weighted), algebra.inverse_covariance(R))
        kept, noise = g.mat_add(kept, G, -1.0), g.mat_add(noise, g.sandwich(G, R))
    return g.mat_add(g.sandwich(kept, prior), noise)
