"""A step in the gyro's bias that is suspected, but not yet proven.

Proof takes minutes. To act on less would often throw a good bias away, and to say nothing would
leave a growing error outside σ. So the filter waits, while the published estimate is the mean of
all the explanations but the youngest. Onset k, with the statistic ℓ and the attitude error
e = V f̂, has the probability w (Eq. 7.2). The sum in w also runs over the sensors' offsets:

    w = exp((ℓ − ℓ₀) / 2) / (1 + Σ exp((ℓ − ℓ₀) / 2))
    m = Σ w e,    M = Σ w′ (V Σ_f Vᵀ + (e − m)(e − m)ᵀ) + (1 − Σ w′) m mᵀ

A σ that is too small does more harm than one that is too large, so w′ has better odds than w.
"""

import math

from adcs_ros.estimation.core.odds import LIKELY
from adcs_ros.estimation.monitors import glr as glrs
from adcs_ros.estimation.monitors.glr import GLR_ONSETS, Glr, Suspect
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel

GLR_WARINESS = 40.0
"""[1] On the odds of such a step, where they widen σ. With less, the NEES passes 6 after one."""
GLR_YOUNG_ONSET = 128
"""[updates] A step that shows sooner is large. It is soon proven, or else it only misleads."""


@kernel
def _log_odds(suspect: Suspect, onset: int) -> float:
    """This far below its threshold, a step in the gyro's bias is as likely as not."""
    relief = LIKELY if suspect.who == glrs.BIAS_STEP else 0.0
    return (suspect.onsets[onset].statistic - glrs.threshold(onset) + relief) / 2


@kernel
def _may_be_leant_on(suspect: Suspect, onset: int) -> bool:
    hypothesis = suspect.onsets[onset]
    is_old = hypothesis.updates >= GLR_YOUNG_ONSET
    return suspect.who == glrs.BIAS_STEP and is_old and g.trace(g.mat(hypothesis.information)) > 0


@kernel
def weigh(glr: Glr) -> None:
    """Call after a test that has proven nothing, if the gyro drives the filter."""
    top = 0.0  # is taken out of every exponent, so that none overflows
    for s in range(glr.count):
        for k in range(GLR_ONSETS):
            top = max(top, _log_odds(glr.suspects[s], k))
    others, steps = math.exp(-top), 0.0
    mean, moment = g.ZERO, (g.ZERO, g.ZERO, g.ZERO)
    for s in range(glr.count):
        for k in range(GLR_ONSETS):
            hypothesis = glr.suspects[s].onsets[k]
            odds = math.exp(_log_odds(glr.suspects[s], k) - top)
            if not _may_be_leant_on(glr.suspects[s], k):
                others += odds
                continue
            V = g.mat(glr.signatures, 0, hypothesis.column)
            covariance = glrs.fault_covariance(hypothesis)
            error = g.apply(V, g.apply(covariance, g.vec(hypothesis.evidence)))
            square = g.mat_add(g.sandwich(V, covariance), g.outer(error, error))
            steps += odds
            mean, moment = g.add(mean, g.scale(error, odds)), g.mat_add(moment, square, odds)
    lean, wary = g.scale(mean, 1 / (others + steps)), 1 / (others / GLR_WARINESS + steps)
    cross = g.outer(lean, g.sub(g.scale(mean, wary), g.scale(lean, 0.5)))
    g.put(glr.suspected_error, lean)
    spread = g.mat_add(g.mat_scale(moment, wary), g.mat_add(cross, g.transposed(cross)), -1.0)
    g.put_mat(glr.suspected_covariance, spread)
