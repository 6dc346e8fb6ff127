"""The Kalman equations, which the MEKF and USQUE share.

    P ← Φ P Φᵀ + Q                                                        Eq. 4.1
    S = H P Hᵀ + R,   K = P Hᵀ S⁻¹,   x ← x ⊞ K r,   P ← P − K S Kᵀ       Eq. 4.2

The update is computed in whitened form. Take W, the inverse of S's Cholesky factor, so that
S⁻¹ = Wᵀ W, and let G = P (W H)ᵀ. Then K = G W, and so (Eq. 4.3)

    x ← x ⊞ G (W r),   P ← P − G Gᵀ,   NIS = |W r|²

This keeps P exactly symmetric, and hands the monitors a residual of unit covariance.
"""

import math

from adcs_ros.estimation.core.state import (
    FilterModel,
    FilterState,
    Matrix,
    PerState,
    StateIndex,
    Thin,
    Vector,
    Wide,
    boxplus,
    clear_preintegration,
    copy_state,
    covariance,
)
from adcs_ros.estimation.models import process_noise
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel

ROUNDING_MARGIN = 1e-15
"""[1] The share of a variance that each update keeps back, so that none rounds below zero."""


class Innovation:
    """A measurement set against a filter's prediction."""

    residual: Vector
    R: Matrix
    whitener: Matrix
    """W."""
    whitened: Vector
    """W r."""
    whitened_Ht: Thin
    """(W H)ᵀ."""
    whitened_PHt: Thin
    """G."""
    whitened_HP: Wide
    """Gᵀ, since the processor works on a long row several numbers at a time."""
    nis: float
    large_angle: bool
    """The q-method has solved it. Only the residual, R and the NIS are then valid."""
    is_pooled: bool
    """The sample waits in a pool. S is then taken as R, and nothing of H is valid."""
    correction: PerState
    """K r, once it has been fused."""


@kernel
def propagate_covariance(kf: FilterState, model: FilterModel, step: LinearStep) -> None:
    """Eq. 4.1, for a step whose Φ is known."""
    P, core, n, dt = kf.P, model.index.core, model.index.states, kf.preintegration.dt
    process_noise.add(step, kf, model)
    algebra.transform(P, step.Phi, (step.moving, core), n, step.scratch)
    algebra.accumulate(P, step.Q, core, 1.0)
    for i in range(core, n):
        gained, fading = model.walk_variance[i] * dt, model.fading[i]
        kept = step.kept[i] = math.exp(-fading * dt) if fading else 1.0
        if fading:  # a Gauss-Markov state: x ← φ x, and Q = σ² (1 − φ²) (Eq. 2.12)
            kf.state.x[i] *= kept
            algebra.scale_state(P, n, i, kept)
            gained = model.walk_variance[i] / (2 * fading) * (1 - kept**2)
        P[i, i] += gained
    clear_preintegration(kf.preintegration)


@kernel
def whiten_innovation(
    innovation: Innovation, residual: Vec, R: Mat, kf: FilterState, n: int
) -> None:
    """Complete an innovation whose `whitened_Ht` holds the plain Hᵀ."""
    Ht, HP = innovation.whitened_Ht, innovation.whitened_HP
    algebra.multiply_transposed(HP, Ht, kf.P, n, n)
    W = algebra.whitener(g.mat_add(R, algebra.project(HP, Ht, n)))
    for i in range(n):
        g.put(Ht[i], g.apply(W, g.vec(Ht[i])))
        G = g.apply(W, g.vec(HP[:, i]))
        g.put(innovation.whitened_PHt[i], G)
        g.put(HP[:, i], G)
    put_residual(innovation, residual, R, W)
    innovation.is_pooled = False


@kernel
def put_residual(innovation: Innovation, residual: Vec, R: Mat, W: Mat) -> None:
    whitened = g.apply(W, residual)
    g.put(innovation.residual, residual)
    g.put(innovation.whitened, whitened)
    g.put_mat(innovation.R, R)
    g.put_mat(innovation.whitener, W)
    innovation.nis = g.dot(whitened, whitened)
    innovation.large_angle = False


@kernel
def cost(innovation: Innovation) -> float:
    """NIS + ln det S, which is −2 ln of its likelihood but for a constant."""
    return innovation.nis - 2 * math.log(g.determinant(g.mat(innovation.whitener)))


@kernel
def update(kf: FilterState, innovation: Innovation, index: StateIndex) -> None:
    """Eq. 4.3."""
    P, G, n = kf.P, innovation.whitened_PHt, index.states
    for i in range(n):
        innovation.correction[i] = g.dot(g.vec(G[i]), g.vec(innovation.whitened))
        P[i, i] += ROUNDING_MARGIN * P[i, i]
    algebra.subtract_product(P, G, innovation.whitened_HP, n, n)
    boxplus(kf.state, innovation.correction, 1.0, index)


@kernel
def twist_about_unknown_axis(turn: Quat, P: Mat) -> Quat:
    """The part of a turn that may be large. The rest is small, and acts as in a linear filter."""
    for _ in range(5):  # squaring leaves only the largest eigenvalue
        P = g.mat_scale(g.product(P, P), 1 / g.trace(P) ** 2)
    x, y, z = g.apply(P, (turn[0], turn[1], turn[2]))
    return g.normalised((x, y, z, turn[3] * g.trace(P) + algebra.TINY))


@kernel
def turn_errors(kf: FilterState, twist: Mat, n: int) -> None:
    """P ← T P Tᵀ, after a correction that has turned the attitude by T (Eq. 4.12).

    The attitude's error is in reference axes, but it is correlated with errors in body axes, such
    as a mount. Unless that correlation turns too, the next samples seem to show the mount.
    """
    for j in range(3, n):
        cross = g.apply(twist, g.vec(kf.P[j]))
        g.put(kf.P[j], cross)
        g.put(kf.P[:, j], cross)
    turned = g.sandwich(twist, covariance(kf, 0))
    g.put_mat(kf.P, g.mat_scale(g.mat_add(turned, g.transposed(turned)), 0.5))


@kernel
def copy_filter(target: FilterState, source: FilterState, index: StateIndex) -> None:
    """The source's covariance must have been propagated to the present."""
    copy_state(target.state, source.state, index)
    algebra.copy(target.P, source.P, index.states, index.states)
    clear_preintegration(target.preintegration)
    target.q_scale_white = source.q_scale_white
    target.q_scale_bias_walk = source.q_scale_bias_walk


@kernel
def is_sound(kf: FilterState, index: StateIndex) -> bool:
    """False once absurd input has overflowed the state or broken its covariance."""
    total = kf.state.q[3]
    for i in range(index.states):
        if not kf.P[i, i] > 0:
            return False
        total += kf.P[i, i] + kf.state.x[i]
    # The pivots of Gaussian elimination keep digits that a determinant would lose.
    P = covariance(kf, 0)
    second, cross = P[1][1] - P[0][1] ** 2 / P[0][0], P[1][2] - P[0][1] * P[0][2] / P[0][0]
    third = P[2][2] - P[0][2] ** 2 / P[0][0] - cross**2 / second
    return math.isfinite(total) and second > 0 and third > 0
