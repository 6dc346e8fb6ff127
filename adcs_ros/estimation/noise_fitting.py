"""Adapting Q: a factor on one part of the process noise, by recursive maximum likelihood.

The derivatives of the estimate and of its covariance with respect to the factor are carried beside
the filter. They give the exact score of the innovations' likelihood, and Fisher scoring moves the
factor. Since only a positive factor changes, Q stays positive definite.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation.kalman import Innovation
from adcs_ros.estimation.process import Step
from adcs_ros.estimation.state import Square, Thin
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.samples import Array

LARGEST_SCALE = 1e14
_SIGNIFICANT = 4.5  # standard deviations of the score, to leave the configured noise
_REVIEW = 10  # updates
_LEAK = 0.995  # a review, so that a factor which the data say nothing about goes back to 1


class NoiseFit:
    covariance_slope: Square
    state_slope: Thin
    """In its first column."""
    spread: Thin
    score: float
    information: float
    updates: int


@kernel
def reset(fit: NoiseFit, n: int) -> None:
    algebra.fill(fit.covariance_slope, n, n, 0.0)
    algebra.fill(fit.state_slope, n, 1, 0.0)
    fit.score = fit.information = 0.0
    fit.updates = 0


@kernel
def predict(fit: NoiseFit, step: Step, noise: Array, n: int) -> None:
    algebra.transform(fit.covariance_slope, step.phi, n, step.scratch)
    algebra.accumulate(fit.covariance_slope, noise, n, 1.0)
    algebra.multiply(step.scratch, step.phi, fit.state_slope, n, 1)
    algebra.copy(fit.state_slope, step.scratch, n, 1)


@kernel
def clear_states(fit: NoiseFit, n: int, at: int, count: int) -> None:
    algebra.forget(fit.covariance_slope, n, at, count, 0.0)
    for i in range(at, at + count):
        fit.state_slope[i, 0] = 0.0


@kernel
def update(fit: NoiseFit, innovation: Innovation, n: int, white: bool) -> None:
    algebra.multiply_thin(fit.spread, fit.covariance_slope, innovation.sensitivity, n)
    seen = algebra.project(innovation.sensitivity, fit.spread, n)
    shift, whitened = g.ZERO, g.vec(innovation.whitened)
    for i in range(n):
        shift = g.add(shift, g.scale(g.vec(innovation.sensitivity[i]), fit.state_slope[i, 0]))
    seen_whitened = g.apply(seen, whitened)
    if white:
        fit.score += g.dot(shift, whitened) + (g.dot(whitened, seen_whitened) - g.trace(seen)) / 2
        fit.information += g.dot(shift, shift) + g.trace(g.product(seen, seen)) / 2
        fit.updates += 1
    for i in range(n):
        gain, spread = g.vec(innovation.gain[i]), g.vec(fit.spread[i])
        fit.state_slope[i, 0] += g.dot(spread, whitened) - g.dot(gain, g.add(shift, seen_whitened))
        lead = g.sub(g.apply(seen, gain), spread)
        for j in range(i + 1):
            change = g.dot(lead, g.vec(innovation.gain[j])) - g.dot(gain, g.vec(fit.spread[j]))
            fit.covariance_slope[j, i] = fit.covariance_slope[i, j] + change
            fit.covariance_slope[i, j] = fit.covariance_slope[j, i]


@kernel
def review(fit: NoiseFit, scale: float, cautious: bool) -> float:
    """The factor to go on with. A cautious one stays well above the most likely."""
    if fit.updates % _REVIEW or fit.updates < 3 * _REVIEW or fit.information <= 0:
        return scale
    z = fit.score / math.sqrt(fit.information)
    settled = fit.information > 20 or fit.updates > 3000
    if z > _SIGNIFICANT or (scale > 1 and (z > 3 or z < -3 or fit.information > 20)):
        factor = 1 + fit.score / fit.information
        scale *= 1.0 if cautious and 0.1 < factor < 1 else min(max(factor, 0.25), 10.0)
        settled = True
    if settled:
        fit.score = fit.information = 0.0
        fit.updates = 0
    return min(max(scale * _LEAK, 1.0), LARGEST_SCALE)
