"""Finding faults too small for the gate, and telling whose they are.

This is Willsky and Jones's likelihood-ratio test. A hypothesis says that, since some onset, the
gyro's bias, the body's rate or one sensor's offset has been wrong by a constant. Each leaves its
own signature in the innovations. The one that explains them best takes the blame, and its signature
also says how to undo what the filter has absorbed.
"""

import math
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation.kalman import Innovation
from adcs_ros.estimation.process import Step
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.estimation.state import Belief, Layout, Matrix, Thin, Vector, displace
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.samples import Array

GYRO_BIAS, BODY_RATE = -1, -2
"""Suspects that are no sensor's offset; those are the sensors' indices."""
_ONSETS = 9
_STRIDE = 8  # updates between tests
# The `strength` that proves a fault. It is less for each older onset, which is tested less often,
# and less again for the gyro's bias, where a false alarm isolates nothing.
_THRESHOLD, _RELIEF, _EAGERNESS = 26.0, 1.3, 4.0
_MARGIN = 5.0  # by which the best explanation must beat any other suspect's


class Hypothesis:
    signature: Thin
    """The filter's error for a unit of the fault."""
    evidence: Vector
    information: Matrix
    own_samples: int


class Suspect:
    who: int
    onsets: Annotated[list[Hypothesis], _ONSETS]


class Jumps:
    count: int
    suspects: Annotated[list[Suspect], MAX_SOURCES + 2]
    updates: int


@kernel
def _open(hypothesis: Hypothesis, who: int, layout: Layout) -> None:
    algebra.fill(hypothesis.signature, layout.states, 3, 0.0)
    if who < 0:
        g.put_mat(
            hypothesis.signature, g.IDENTITY, layout.bias if who == GYRO_BIAS else layout.rate
        )
    g.put(hypothesis.evidence, g.ZERO)
    algebra.fill(hypothesis.information, 3, 3, 0.0)
    hypothesis.own_samples = 0


@kernel
def reset(jumps: Jumps, layout: Layout) -> None:
    jumps.updates = 0
    for s in range(jumps.count):
        for k in range(_ONSETS):
            _open(jumps.suspects[s].onsets[k], jumps.suspects[s].who, layout)


@kernel
def predict(jumps: Jumps, step: Step, n: int) -> None:
    moved = 0  # most rows of Φ are the identity's, and they come last
    for i in range(n):
        for j in range(n):
            moved = i + 1 if step.phi[i, j] != (i == j) else moved
    for s in range(jumps.count):
        for k in range(_ONSETS):
            signature = jumps.suspects[s].onsets[k].signature
            for i in range(moved):
                row = g.ZERO
                for j in range(n):
                    row = g.add(row, g.scale(g.vec(signature[j]), step.phi[i, j]))
                g.put(step.scratch[i], row)
            for i in range(moved):
                g.put(signature[i], g.vec(step.scratch[i]))


@kernel
def clear_states(jumps: Jumps, at: int, count: int) -> None:
    """The filter has forgotten these states, and with them their errors."""
    for s in range(jumps.count):
        for k in range(_ONSETS):
            for i in range(at, at + count):
                g.put(jumps.suspects[s].onsets[k].signature[i], g.ZERO)


@kernel
def update(
    jumps: Jumps, innovation: Innovation, source: int, response: Mat, n: int, white: bool
) -> None:
    """`response` is how the residual moves with an offset of the sensor that it came from."""
    jumps.updates += 1 if white else 0
    felt = 0  # likewise, an observation depends on few of the states
    for i in range(n):
        felt = i + 1 if g.vec(innovation.sensitivity[i]) != g.ZERO else felt
    for s in range(jumps.count):
        for k in range(_ONSETS):
            hypothesis = jumps.suspects[s].onsets[k]
            seen = algebra.project(innovation.sensitivity, hypothesis.signature, felt)
            if jumps.suspects[s].who == source and source >= 0:
                seen = g.mat_add(seen, g.product(g.mat(innovation.whitener), response))
                hypothesis.own_samples += 1
            if white:
                evidence = g.apply_transposed(seen, g.vec(innovation.whitened))
                information = g.product(g.transposed(seen), seen)
                g.put(hypothesis.evidence, g.add(g.vec(hypothesis.evidence), evidence))
                g.put_mat(
                    hypothesis.information, g.mat_add(g.mat(hypothesis.information), information)
                )
            for i in range(n):
                absorbed = g.apply_transposed(seen, g.vec(innovation.gain[i]))
                g.put(hypothesis.signature[i], g.sub(g.vec(hypothesis.signature[i]), absorbed))


@kernel
def _prior(information: Mat) -> float:
    """Of a fault just large enough to notice, so that a part which leaves no trace stays small."""
    return 0.02 * g.trace(information) + 1e-100


@kernel
def _fault_covariance(hypothesis: Hypothesis) -> Mat:
    information = g.mat(hypothesis.information)
    return algebra.inverse_covariance(g.mat_add(information, g.IDENTITY, _prior(information)))


@kernel
def fault(hypothesis: Hypothesis) -> Vec:
    """Its most likely size."""
    return g.apply(_fault_covariance(hypothesis), g.vec(hypothesis.evidence))


@kernel
def strength(hypothesis: Hypothesis) -> float:
    """Twice the log of its Bayes factor against there being no fault."""
    information = g.mat(hypothesis.information)
    occam = g.determinant(g.mat_add(g.IDENTITY, information, 1 / _prior(information)))
    return g.dot(fault(hypothesis), g.vec(hypothesis.evidence)) - math.log(occam)


@kernel
def test(jumps: Jumps, layout: Layout) -> tuple[int, int]:
    """The suspect and onset that stand out, or −1. Otherwise one onset moves up to now."""
    if jumps.updates % _STRIDE or not jumps.updates:
        return -1, 0
    best, rival, suspect, onset = 0.0, 0.0, -1, 0
    for s in range(jumps.count):
        own, own_onset = 0.0, 0
        for k in range(_ONSETS):
            value = strength(jumps.suspects[s].onsets[k])
            if value > own:
                own, own_onset = value, k
        rival = max(rival, min(own, best))
        if own > best:
            best, suspect, onset = own, s, own_onset
    eager = (
        _EAGERNESS if suspect >= 0 and jumps.suspects[suspect].who < 0 and not layout.rate else 0.0
    )
    if best > _THRESHOLD - _RELIEF * onset - eager and best > rival + _MARGIN:
        return suspect, onset
    # The ruler sequence 0 1 0 2 0 1 0 3 … keeps the onsets' ages spread over powers of two.
    tick, k = jumps.updates // _STRIDE, 0
    while tick % 2 == 0 and k < _ONSETS - 1:
        tick, k = tick // 2, k + 1
    if k < _ONSETS - 1 or tick % 2:
        for s in range(jumps.count):
            _open(jumps.suspects[s].onsets[k], jumps.suspects[s].who, layout)
    return -1, 0


@kernel
def undo(hypothesis: Hypothesis, belief: Belief, layout: Layout, error: Array) -> None:
    """Correct the belief for the fault. The onset is a guess, so the covariance grows amply."""
    size = fault(hypothesis)
    covariance = g.mat_add(_fault_covariance(hypothesis), g.outer(size, size), 0.25)
    for i in range(layout.states):
        signature = g.vec(hypothesis.signature[i])
        error[i] = g.dot(signature, size)
        spread = g.apply(covariance, signature)
        for j in range(i + 1):
            belief.covariance[i, j] += g.dot(spread, g.vec(hypothesis.signature[j]))
            belief.covariance[j, i] = belief.covariance[i, j]
    displace(belief.state, error, 1.0, layout)
