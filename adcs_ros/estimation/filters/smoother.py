"""The fixed-interval smoother, in the Bryson-Frazier form, which inverts no covariance.

Going forward, the steps and updates between two rows are summed into a segment: its transition T,
and the adjoint a = Σ (W H T)ᵀ W r and information A = Σ (W H T)ᵀ (W H T) of its measurements. Going
back, the segments tell each row what all later measurements make of its error (Eq. 4.9):

    λ ← Tᵀ λ + a,   Λ ← Tᵀ Λ T + A,   x ← x ⊞ P λ,   P ← P − P Λ P
"""

from typing import Any

import numpy as np

from adcs_ros.estimation.core.state import CoreSquare, FilterState, PerState, StateIndex, Wide
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep, carry
from adcs_ros.estimation.results import Status
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import entry_point, kernel
from adcs_ros.numerics.samples import Array

# A stored node is an array [part, n, n]. The last part holds the adjoint, then the row's number.
_TRANSITION, _INFORMATION, _COVARIANCE, _REST, NODE_PARTS = 0, 1, 2, 3, 4
NO_NODES = np.empty((0, NODE_PARTS, 0, 0))
"""For a pass that is not smoothed."""


class Segment:
    transition: CoreSquare
    """From the error at the last node to the error now."""
    adjoint: PerState
    """What the segment's observations say of the error at the last node..."""
    information: CoreSquare
    """...and how surely."""
    observed: Wide
    """W H T."""
    changed: bool


@kernel
def begin(segment: Segment, n: int) -> None:
    algebra.fill(segment.transition, n, n, 1.0)
    algebra.fill(segment.information, n, n, 0.0)
    for i in range(n):
        segment.adjoint[i] = 0.0
    segment.changed = False


@kernel
def cut(segment: Segment, n: int, at: int, count: int) -> None:
    """These states no longer depend on the past."""
    segment.changed = True
    for i in range(at, at + count):
        for j in range(n):
            segment.transition[i, j] = 0.0


@kernel
def predict(segment: Segment, step: LinearStep, n: int) -> None:
    carry(segment.transition, step, n, n, step.scratch)
    segment.changed = True


@kernel
def update(segment: Segment, innovation: Innovation, n: int) -> None:
    observed = segment.observed
    algebra.multiply_transposed(observed, innovation.whitened_Ht, segment.transition, n, n)
    for i in range(n):
        segment.adjoint[i] += g.dot(g.vec(observed[:, i]), g.vec(innovation.whitened))
        for j in range(n):
            segment.information[i, j] += g.dot(g.vec(observed[:, i]), g.vec(observed[:, j]))
    algebra.subtract_product(segment.transition, innovation.whitened_PHt, observed, n, n)
    segment.changed = True


@kernel
def turn(segment: Segment, twist: g.Mat, n: int) -> None:
    """The attitude's error has been turned."""
    for j in range(n):
        g.put(segment.transition[:, j], g.apply(twist, g.vec(segment.transition[:, j])))


@kernel
def store(node: Array, segment: Segment, kf: FilterState, row: int, n: int) -> None:
    """End the segment at a row."""
    algebra.copy(node[_TRANSITION], segment.transition, n, n)
    algebra.copy(node[_INFORMATION], segment.information, n, n)
    algebra.copy(node[_COVARIANCE], kf.P, n, n)
    for i in range(n):
        node[_REST, 0, i] = segment.adjoint[i]
    node[_REST, 1, 0] = row
    begin(segment, n)


def renumbered(nodes: Array, rows_before: int) -> Array:
    """Nodes of one batch, counting their rows from the start of the log."""
    nodes = nodes.copy()
    nodes[:, _REST, 1, 0] += rows_before
    return nodes


@entry_point
def smooth(rows: Array, nodes: Array, index: StateIndex, scratch: Array) -> None:
    """Correct records of `ROW` in place. `scratch` is four padded squares of zeros."""
    n, end = index.states, len(rows)
    adjoint = scratch[0]
    information = scratch[1]
    work = scratch[2]
    moved = scratch[3]
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        algebra.multiply(moved, node[_COVARIANCE], adjoint, n, n, 1)
        algebra.multiply(work, node[_COVARIANCE], information, n, n, n)
        for i in range(3):
            for j in range(3):
                moved[i, 1 + j] = 0.0
                for m in range(n):
                    moved[i, 1 + j] += work[i, m] * node[_COVARIANCE, m, j]
        start = int(node[_REST, 1, 0])
        for row in range(start, end):
            _correct(rows[row], moved[:, 0], g.mat(moved, 0, 1), index)
        end = start

        algebra.transpose(node[_TRANSITION], n)
        algebra.multiply(work, node[_TRANSITION], adjoint, n, n, 1)
        for i in range(n):
            adjoint[i, 0] = work[i, 0] + node[_REST, 0, i]
        algebra.transform(information, node[_TRANSITION], (n, n), n, work)
        algebra.accumulate(information, node[_INFORMATION], n, 1.0)


@kernel
def _correct(row: Any, error: Array, gained_ref: g.Mat, index: StateIndex) -> None:
    q = g.quat(row.q)
    gained_body = g.sandwich(g.to_matrix(g.conjugate(q)), gained_ref)
    smoothed = g.mat_add(g.mat(row.covariance), gained_body, -1.0)
    unaligned = row.status == Status.WAITING.value or row.status == Status.ALIGNING.value
    if unaligned or min(smoothed[0][0], smoothed[1][1], smoothed[2][2]) <= 0:
        return  # too far from the truth for a linear correction
    g.put(row.q, g.normalised(g.multiply(g.from_rotation_vector(g.vec(error)), q)))
    g.put_mat(row.covariance, smoothed)
    for i in range(3):
        bias = error[index.gyro_bias + i] if index.gyro_bias else 0.0
        row.bias[i] += bias
        row.rate[i] += error[index.rate + i] if index.rate else -bias
