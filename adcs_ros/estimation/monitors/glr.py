"""The generalised likelihood ratio (Willsky and Jones 1976): faults too small for the gate.

A hypothesis says that, since some onset, the gyro's bias, the body's rate or one sensor's offset
has been wrong by a constant f. The filter's error is then V f, and the whitened residual e has the
mean D f (Eq. 6.3). G is the gain of Eq. 4.3, and E the residual's response to the sensor's offset:

    predict:  V ← Φ V          update:  D = W (H V + E),   V ← V − G D

The evidence d = Σ Dᵀ e and the information J = Σ Dᵀ D give the test, for a prior p I (Eq. 6.4):

    f̂ = (J + p I)⁻¹ d,   statistic = f̂·d − ln det(I + J / p)

The hypothesis that explains the residuals best takes the blame, and V f̂ undoes what it has done.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.odds import LIKELY
from adcs_ros.estimation.core.state import MAX_CORE, MAX_STATES, Matrix, StateIndex, Vector
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep, carry
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

GLR_ONSETS = 9
"""[onsets] Their ages double, and so reach back about 2,000 updates."""
GLR_STRIDE = 8
"""[updates] Between two tests."""
GLR_THRESHOLD = 26.0
"""[χ²] Twice the log of the odds that prove a fault, about 400,000 to 1."""
GLR_PRIOR_SHARE = 0.02
"""[1] Of the information's trace: the prior of a fault that is just large enough to notice."""
GLR_ONSET_VARIANCE = 0.25
"""[1] The onset is a guess, so a correction is uncertain by half its own size."""

BIAS_STEP, RATE_STEP = -1, -2
"""Suspects that are no sensor's offset; those are the sensors' indices."""
_NEGLIGIBLE = 1e-100  # keeps the prior from being zero, and its cube from underflowing
_MOST_SUSPECTS = MAX_SOURCES + 2
_COLUMNS = lanes.padded(3 * GLR_ONSETS * _MOST_SUSPECTS)


class Hypothesis:
    column: int
    """Where its V starts in `Glr.signatures`."""
    evidence: Vector
    information: Matrix
    own_samples: int
    updates: int
    statistic: float
    """At the last test."""


class Suspect:
    who: int
    onsets: Annotated[list[Hypothesis], GLR_ONSETS]


class Glr:
    count: int
    suspects: Annotated[list[Suspect], _MOST_SUSPECTS]
    signatures: Annotated[Array, MAX_STATES, _COLUMNS]
    """Every hypothesis's V, side by side, so that one product moves them all."""
    scratch: Annotated[Array, MAX_CORE, _COLUMNS]
    updates: int
    leader: int
    lead: int
    """The suspect that stood out at the last test, and at how many in a row it has."""
    suspected_error: Vector
    suspected_covariance: Matrix
    """Of the attitude, from a step that is not yet proven; see `bias_step`."""


@kernel
def _open(glr: Glr, suspect: int, onset: int, index: StateIndex) -> None:
    who, hypothesis = glr.suspects[suspect].who, glr.suspects[suspect].onsets[onset]
    column = hypothesis.column = 3 * (suspect * GLR_ONSETS + onset)
    for i in range(index.monitored):
        g.put(glr.signatures[i], g.ZERO, column)
    if who < 0:
        at = index.gyro_bias if who == BIAS_STEP else index.rate
        g.put_mat(glr.signatures, g.IDENTITY, at, column)
    g.put(hypothesis.evidence, g.ZERO)
    algebra.fill(hypothesis.information, 3, 3, 0.0)
    hypothesis.own_samples = hypothesis.updates = 0
    hypothesis.statistic = 0.0


@kernel
def reset(glr: Glr, index: StateIndex) -> None:
    glr.updates = glr.lead = 0
    g.put(glr.suspected_error, g.ZERO)
    algebra.fill(glr.suspected_covariance, 3, 3, 0.0)
    for s in range(glr.count):
        for k in range(GLR_ONSETS):
            _open(glr, s, k, index)


@kernel
def _columns(glr: Glr) -> int:
    return 3 * GLR_ONSETS * glr.count


@kernel
def predict(glr: Glr, step: LinearStep, n: int) -> None:
    carry(glr.signatures, step, n, _columns(glr), glr.scratch)


@kernel
def clear_states(glr: Glr, at: int, count: int) -> None:
    """The filter has forgotten these states, and with them their errors."""
    algebra.fill(glr.signatures[at:], count, _columns(glr), 0.0)


@kernel
def update(
    glr: Glr, innovation: Innovation, response: Mat, sensor: int, samples: int, n: int, white: bool
) -> None:
    """`response` is E for the sensor whose `samples` the innovation is of."""
    glr.updates += 1 if white else 0
    responses, own = glr.scratch, g.product(g.mat(innovation.whitener), response)
    algebra.multiply_transposed(responses, innovation.whitened_Ht, glr.signatures, n, _columns(glr))
    for s in range(glr.count):
        for k in range(GLR_ONSETS):
            hypothesis = glr.suspects[s].onsets[k]
            D = g.mat(responses, 0, hypothesis.column)
            if glr.suspects[s].who == sensor and sensor >= 0:
                D = g.mat_add(D, own)
                g.put_mat(responses, D, 0, hypothesis.column)
                hypothesis.own_samples += samples
            if white:
                hypothesis.updates += 1
                evidence = g.apply_transposed(D, g.vec(innovation.whitened))
                information = g.product(g.transposed(D), D)
                g.put(hypothesis.evidence, g.add(g.vec(hypothesis.evidence), evidence))
                g.put_mat(
                    hypothesis.information, g.mat_add(g.mat(hypothesis.information), information)
                )
    algebra.subtract_product(glr.signatures, innovation.whitened_PHt, responses, n, _columns(glr))


@kernel
def _prior(information: Mat) -> float:
    """Of a fault just large enough to notice, so that a part which leaves no trace stays small."""
    return GLR_PRIOR_SHARE * g.trace(information) + _NEGLIGIBLE


@kernel
def fault_covariance(hypothesis: Hypothesis) -> Mat:
    information = g.mat(hypothesis.information)
    return algebra.inverse_covariance(g.mat_add(information, g.IDENTITY, _prior(information)))


@kernel
def fault(hypothesis: Hypothesis) -> Vec:
    """Its most likely size."""
    return g.apply(fault_covariance(hypothesis), g.vec(hypothesis.evidence))


@kernel
def test_statistic(hypothesis: Hypothesis) -> float:
    """Twice the log of its Bayes factor against there being no fault (Eq. 6.4)."""
    information = g.mat(hypothesis.information)
    occam = g.determinant(g.mat_add(g.IDENTITY, information, 1 / _prior(information)))
    return g.dot(fault(hypothesis), g.vec(hypothesis.evidence)) - math.log(occam)


@kernel
def threshold(onset: int) -> float:
    """Each older onset is tried half as often, and so needs half the odds."""
    return GLR_THRESHOLD - 2 * math.log(2) * onset


@kernel
def is_due(glr: Glr) -> bool:
    return glr.updates > 0 and glr.updates % GLR_STRIDE == 0


@kernel
def test(glr: Glr) -> tuple[int, int]:
    """The suspect and onset that stand out, or −1."""
    best, runner_up, suspect, onset = 0.0, 0.0, -1, 0
    for s in range(glr.count):
        own, own_onset = 0.0, 0
        for k in range(GLR_ONSETS):
            hypothesis = glr.suspects[s].onsets[k]
            value = hypothesis.statistic = test_statistic(hypothesis)
            if value > own:
                own, own_onset = value, k
        runner_up = max(runner_up, min(own, best))
        if own > best:
            best, suspect, onset = own, s, own_onset
    if best > threshold(onset) and best > runner_up + LIKELY:
        glr.leader, glr.lead = suspect, glr.lead + 1 if suspect == glr.leader else 1
        return suspect, onset
    glr.lead = 0
    return -1, 0


@kernel
def advance(glr: Glr, index: StateIndex) -> None:
    """Move one onset up to now."""
    # The ruler sequence 0 1 0 2 0 1 0 3 … keeps the onsets' ages spread over powers of two.
    tick, k = glr.updates // GLR_STRIDE, 0
    while tick % 2 == 0 and k < GLR_ONSETS - 1:
        tick, k = tick // 2, k + 1
    if k < GLR_ONSETS - 1 or tick % 2:
        for s in range(glr.count):
            _open(glr, s, k, index)


@kernel
def fault_uncertainty(hypothesis: Hypothesis) -> Mat:
    """The covariance of `fault`, widened since the onset is a guess."""
    size = fault(hypothesis)
    return g.mat_add(fault_covariance(hypothesis), g.outer(size, size), GLR_ONSET_VARIANCE)
