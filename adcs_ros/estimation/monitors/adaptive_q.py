"""Adapting Q: a factor s on one part of the process noise, by recursive maximum likelihood.

The derivatives x′ and P′ with respect to ln s are carried beside the filter (Eq. 5.4):

    predict:  x′ ← Φ x′,   P′ ← Φ P′ Φᵀ + s Q_part
    update:   x′ ← (I − K H)(x′ + P′ Hᵀ S⁻¹ r),   P′ ← (I − K H) P′ (I − K H)ᵀ

They give the exact score and information of the innovations' likelihood. With h′ = W H x′,
S′ = W H P′ Hᵀ Wᵀ and the whitened residual e, Fisher scoring moves the factor (Eq. 5.5):

    score += h′·e + (eᵀ S′ e − tr S′) / 2,   information += h′·h′ + tr(S′ S′) / 2
    s ← s (1 + score / information)

Since only a positive factor changes, Q stays positive definite.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.odds import DECISIVE
from adcs_ros.estimation.core.state import MAX_STATES, Square, Thin, Wide
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep, carry
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

LARGEST_SCALE = 1e14
"""[1] Of any noise. It spans from the torques of orbit to those of a hand on a table."""
Q_REVIEW_UPDATES = 10
"""[updates] Between two looks at the score."""
Q_FEWEST_UPDATES = 30
"""[updates] Before the score is near enough to Gaussian."""
Q_MOST_UPDATES = 3000
"""[updates] The score then starts afresh, so that old evidence cannot hide a change."""
Q_SCORE_TO_MOVE = 3.0
"""[σ] To change a factor that is already raised."""
Q_ENOUGH_INFORMATION = 20.0
"""[1] Fisher information at which the factor is known to about 20 %."""
Q_STEP_RANGE = 0.25, 10.0
"""[1] Of one Fisher step. Too little noise is worse than too much, so it rises faster."""
Q_CAUTIOUS_FACTOR = 0.1
"""[1] A cautious factor comes down only if the most likely one is this share of it."""
Q_LEAK = 0.995
"""[1] At each review, so that a factor which the data say nothing about returns to 1."""


class NoiseFit:
    P_slope: Square
    """∂P/∂(ln s)."""
    state_slope: Annotated[Array, MAX_STATES, lanes.WIDTH]
    """∂x/∂(ln s), in the first column."""
    HP_slope: Wide
    gain_slope: Thin
    """W H P′, and P′ (W H)ᵀ − G S′."""
    score: float
    information: float
    updates: int


@kernel
def reset(fit: NoiseFit, n: int) -> None:
    algebra.fill(fit.P_slope, n, n, 0.0)
    algebra.fill(fit.state_slope, n, 1, 0.0)
    fit.score = fit.information = 0.0
    fit.updates = 0


@kernel
def predict(fit: NoiseFit, step: LinearStep, Q_share: Array, n: int) -> None:
    core = min(step.core, n)
    algebra.transform(fit.P_slope, step.Phi, (step.moving, core), n, step.scratch)
    algebra.accumulate(fit.P_slope, Q_share, core, 1.0)
    for i in range(core, n):
        if step.kept[i] < 1:
            algebra.scale_state(fit.P_slope, n, i, step.kept[i])
    carry(fit.state_slope, step, n, 1, step.scratch)


@kernel
def clear_states(fit: NoiseFit, n: int, at: int, count: int) -> None:
    algebra.reset_covariance(fit.P_slope, n, at, count, 0.0)
    algebra.fill(fit.state_slope[at:], count, 1, 0.0)


@kernel
def update(fit: NoiseFit, innovation: Innovation, n: int, white: bool) -> None:
    algebra.multiply_transposed(fit.HP_slope, innovation.whitened_Ht, fit.P_slope, n, n)
    S_slope = algebra.project(fit.HP_slope, innovation.whitened_Ht, n)
    S_slope = g.mat_scale(g.mat_add(S_slope, g.transposed(S_slope)), 0.5)  # or rounding would grow
    h_slope, whitened = g.ZERO, g.vec(innovation.whitened)
    for i in range(n):
        h_slope = g.add(h_slope, g.scale(g.vec(innovation.whitened_Ht[i]), fit.state_slope[i, 0]))
    S_slope_r = g.apply(S_slope, whitened)
    if white:
        fit.score += g.dot(h_slope, whitened) + (g.dot(whitened, S_slope_r) - g.trace(S_slope)) / 2
        fit.information += g.dot(h_slope, h_slope) + g.trace(g.product(S_slope, S_slope)) / 2
        fit.updates += 1
    for i in range(n):
        G, P_slope_Ht = g.vec(innovation.whitened_PHt[i]), g.vec(fit.HP_slope[:, i])
        fit.state_slope[i, 0] += g.dot(P_slope_Ht, whitened) - g.dot(G, g.add(h_slope, S_slope_r))
        g.put(fit.gain_slope[i], g.sub(P_slope_Ht, g.apply(S_slope, G)))
    algebra.subtract_product(fit.P_slope, fit.gain_slope, innovation.whitened_HP, n, n)
    algebra.subtract_product(fit.P_slope, innovation.whitened_PHt, fit.HP_slope, n, n)


@kernel
def review(fit: NoiseFit, scale: float, cautious: bool) -> float:
    """The factor to go on with. A cautious one stays well above the most likely."""
    due = fit.updates % Q_REVIEW_UPDATES == 0 and fit.updates >= Q_FEWEST_UPDATES
    if not due or fit.information <= 0:
        return scale
    z = fit.score / math.sqrt(fit.information)
    informed = fit.information > Q_ENOUGH_INFORMATION
    moves = z * abs(z) > DECISIVE or (scale > 1 and (abs(z) > Q_SCORE_TO_MOVE or informed))
    if moves:
        factor = 1 + fit.score / fit.information
        least, most = Q_STEP_RANGE
        if not (cautious and Q_CAUTIOUS_FACTOR < factor < 1):
            scale *= min(max(factor, least), most)
    if moves or informed or fit.updates > Q_MOST_UPDATES:
        fit.score = fit.information = 0.0
        fit.updates = 0
    return min(max(scale * Q_LEAK, 1.0), LARGEST_SCALE)
