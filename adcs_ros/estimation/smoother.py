"""The fixed-interval smoother, in the Bryson-Frazier form, which inverts no covariance.

Going forward, what happens between two rows is summed into a segment. Going back, the segments tell
each row what all later observations make of its error.
"""

from adcs_ros.compiled import entry_point, kernel
from adcs_ros.estimation.kalman import Innovation
from adcs_ros.estimation.process import Step
from adcs_ros.estimation.results import BIAS, COVARIANCE, RATE, STATUS, Q, Status
from adcs_ros.estimation.state import Belief, Layout, PerState, Square, Thin
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.samples import Array

# A stored node is an array [part, n, n]. The last part holds the pull, and then the row's number.
_CARRY, _INFORMATION, _COVARIANCE, _REST, NODE_PARTS = 0, 1, 2, 3, 4


class Segment:
    carry: Square
    """From the error at the last node to the error now."""
    pull: PerState
    """What the segment's observations say of the error at the last node..."""
    information: Square
    """...and how surely."""
    seen: Thin
    changed: bool


@kernel
def begin(segment: Segment, n: int) -> None:
    algebra.fill(segment.carry, n, n, 1.0)
    algebra.fill(segment.information, n, n, 0.0)
    for i in range(n):
        segment.pull[i] = 0.0
    segment.changed = False


@kernel
def cut(segment: Segment, n: int, at: int, count: int) -> None:
    """These states no longer depend on the past."""
    segment.changed = True
    for i in range(at, at + count):
        for j in range(n):
            segment.carry[i, j] = 0.0


@kernel
def predict(segment: Segment, step: Step, n: int) -> None:
    algebra.multiply(step.scratch, step.phi, segment.carry, n, n)
    algebra.copy(segment.carry, step.scratch, n, n)
    segment.changed = True


@kernel
def update(segment: Segment, innovation: Innovation, n: int) -> None:
    algebra.multiply_thin(segment.seen, segment.carry, innovation.sensitivity, n)
    for i in range(n):
        seen = g.vec(segment.seen[i])
        segment.pull[i] += g.dot(seen, g.vec(innovation.whitened))
        for j in range(n):
            segment.information[i, j] += g.dot(seen, g.vec(segment.seen[j]))
            segment.carry[j, i] -= g.dot(g.vec(innovation.gain[j]), seen)
    segment.changed = True


@kernel
def store(node: Array, segment: Segment, belief: Belief, row: int, n: int) -> None:
    """End the segment at a row."""
    algebra.copy(node[_CARRY], segment.carry, n, n)
    algebra.copy(node[_INFORMATION], segment.information, n, n)
    algebra.copy(node[_COVARIANCE], belief.covariance, n, n)
    for i in range(n):
        node[_REST, 0, i] = segment.pull[i]
    node[_REST, 1, 0] = row
    begin(segment, n)


def renumbered(nodes: Array, rows_before: int) -> Array:
    """Nodes of one batch, counting their rows from the start of the log."""
    nodes = nodes.copy()
    nodes[:, _REST, 1, 0] += rows_before
    return nodes


@entry_point
def smooth(rows: Array, nodes: Array, layout: Layout, scratch: Array) -> None:
    """Correct the rows in place. `scratch` is (4, n, n) and zero."""
    n, end = layout.states, len(rows)
    pull = scratch[0]
    information = scratch[1]
    work = scratch[2]
    moved = scratch[3]
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        algebra.multiply(moved, node[_COVARIANCE], pull, n, 1)
        algebra.multiply(work, node[_COVARIANCE], information, n, n)
        for i in range(3):
            for j in range(3):
                moved[i, 1 + j] = 0.0
                for m in range(n):
                    moved[i, 1 + j] += work[i, m] * node[_COVARIANCE, m, j]
        start = int(node[_REST, 1, 0])
        for row in range(start, end):
            _correct(rows[row], moved[:, 0], g.mat(moved, 0, 1), layout)
        end = start

        algebra.transpose(node[_CARRY], n)
        algebra.multiply(work, node[_CARRY], pull, n, 1)
        for i in range(n):
            pull[i, 0] = work[i, 0] + node[_REST, 0, i]
        algebra.transform(information, node[_CARRY], n, work)
        algebra.accumulate(information, node[_INFORMATION], n, 1.0)


@kernel
def _correct(row: Array, error: Array, gained_ref: g.Mat, layout: Layout) -> None:
    q = g.quat(row[Q:])
    filtered = g.vec(row, COVARIANCE), g.vec(row, COVARIANCE + 3), g.vec(row, COVARIANCE + 6)
    smoothed = g.mat_add(filtered, g.sandwich(g.to_matrix(g.conjugate(q)), gained_ref), -1.0)
    if (
        min(smoothed[0][0], smoothed[1][1], smoothed[2][2]) <= 0
        or row[STATUS] <= Status.ALIGNING.value
    ):
        return  # too far from the truth for a linear correction
    g.put(row, g.normalised(g.multiply(g.from_rotation_vector(g.vec(error)), q)), Q)
    for i in range(3):
        g.put(row, smoothed[i], COVARIANCE + 3 * i)
        bias = error[layout.bias + i] if layout.bias else 0.0
        row[BIAS + i] += bias
        row[RATE + i] += error[layout.rate + i] if layout.rate else -bias
