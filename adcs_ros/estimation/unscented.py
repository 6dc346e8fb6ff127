"""USQUE (Crassidis and Markley 2003): the models seen through sigma points instead of Jacobians.

The points' images are split into the matrix that best explains them and the scatter that is left.
Feeding both to the Kalman equations gives exactly the unscented filter, and lets it share gating,
adaptation and smoothing with the MEKF. All weights are positive, so no covariance can go negative.
"""

import math
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation import observations, process
from adcs_ros.estimation.dynamics_process import Forcing
from adcs_ros.estimation.observations import Observation
from adcs_ros.estimation.process import Step
from adcs_ros.estimation.state import (
    MAX_STATES,
    Belief,
    Constants,
    Layout,
    PerState,
    Square,
    State,
    copy_state,
    difference,
    displace,
)
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.samples import Array

_LAMBDA = 1.0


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
def _place(points: SigmaPoints, mean: State, layout: Layout, column: int, side: int) -> None:
    for i in range(layout.states):
        points.offset[i] = points.root[i, column]
    copy_state(points.point, mean, layout)
    spread = math.sqrt(layout.states + _LAMBDA)
    displace(points.point, points.offset, spread if side else -spread, layout)


@kernel
def _regress(slope: Array, scatter: Array, points: SigmaPoints, m: int, n: int) -> None:
    """From the m-dimensional images: their mean, the matrix that explains them, and the rest."""
    weight, images, mean = 1 / (n + _LAMBDA), points.images, points.average
    reach = 0.5 * math.sqrt(weight)
    for i in range(m):
        mean[i] = 0.0
        for k in range(n):
            slope[i, k] = (images[1, k, i] - images[0, k, i]) * reach
            images[0, k, i] = (images[1, k, i] + images[0, k, i]) / 2
            mean[i] += weight * images[0, k, i]
    algebra.divide(slope, points.root, m, n)
    for i in range(m):
        for j in range(i + 1):
            total = _LAMBDA * mean[i] * mean[j]
            for k in range(n):
                total += (images[0, k, i] - mean[i]) * (images[0, k, j] - mean[j])
            scatter[i, j] = scatter[j, i] = weight * total


@kernel
def predict(
    step: Step, belief: Belief, constants: Constants, forcing: Forcing, points: SigmaPoints
) -> None:
    """Move the mean, and write `step.phi` and the scatter in `step.noise`."""
    layout, n = constants.layout, constants.layout.states
    algebra.factorise(points.root, belief.covariance, n)
    copy_state(points.centre, belief.state, layout)
    process.carry(points.centre, belief, constants, forcing)
    for column in range(n):
        for side in range(2):
            _place(points, belief.state, layout, column, side)
            process.carry(points.point, belief, constants, forcing)
            difference(points.images[side, column], points.point, points.centre, layout)
    _regress(step.phi, step.noise, points, n, n)
    copy_state(belief.state, points.centre, layout)
    displace(belief.state, points.average, 1.0, layout)


@kernel
def observe(
    sensitivity: Array, seen: Observation, belief: Belief, layout: Layout, points: SigmaPoints
) -> tuple[Vec, Mat]:
    """Write Hᵀ; return the mean residual and the scatter."""
    algebra.factorise(points.root, belief.covariance, layout.states)
    centre = observations.residual(seen, belief.state, layout)
    for column in range(layout.states):
        for side in range(2):
            _place(points, belief.state, layout, column, side)
            predicted = g.sub(centre, observations.residual(seen, points.point, layout))
            g.put(points.images[side, column], predicted)
    _regress(points.slope, points.scatter, points, 3, layout.states)
    for i in range(layout.states):
        g.put(sensitivity[i], (points.slope[0, i], points.slope[1, i], points.slope[2, i]))
    return g.sub(centre, g.vec(points.average)), g.mat(points.scatter)
