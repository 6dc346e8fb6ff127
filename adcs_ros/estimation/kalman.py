"""Predict, compare, correct: the equations that the MEKF and USQUE have in common."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import observations, process, unscented, wahba
from adcs_ros.estimation.dynamics_process import Forcing
from adcs_ros.estimation.observations import Form, Observation
from adcs_ros.estimation.process import Step
from adcs_ros.estimation.state import (
    UNKNOWN_VARIANCE,
    Belief,
    Constants,
    Layout,
    Matrix,
    PerState,
    Thin,
    Vector,
    attitude_variance,
    clear_interval,
    displace,
    is_wide,
)
from adcs_ros.estimation.unscented import SigmaPoints
from adcs_ros.estimation.wahba import Alignment
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec

_LARGE_MISS = 0.15  # rad
_ROUNDING = 1e-15  # of a variance, kept back from each update so that it cannot go negative


class Innovation:
    """An observation set against a belief. Whitened quantities have unit covariance."""

    residual: Vector
    noise: Matrix
    whitener: Matrix
    whitened: Vector
    sensitivity: Thin
    """(W H)ᵀ."""
    gain: Thin
    """P (W H)ᵀ."""
    nis: float
    wide: bool
    """Solved by `wahba`; only the residual, the noise and the NIS above are then valid."""


class Workspace:
    step: Step
    innovation: Innovation
    points: SigmaPoints
    alignment: Alignment
    error: PerState
    attitude_only: bool
    """Makes `correct` a Schmidt update, which leaves the other states as they are."""


@kernel
def predict(belief: Belief, constants: Constants, forcing: Forcing, work: Workspace) -> None:
    """Bring the belief to the end of its interval. The step stays in the workspace."""
    step, layout, n = work.step, constants.layout, constants.layout.states
    if constants.unscented and not is_wide(belief):
        unscented.predict(step, belief, constants, forcing, work.points)
    else:
        process.transition(step, belief, constants, forcing)
        algebra.fill(step.noise, n, n, 0.0)
        if layout.rate:
            process.carry(belief.state, belief, constants, forcing)
    process.add_noise(step, belief, constants)
    algebra.transform(belief.covariance, step.phi, n, step.scratch)
    algebra.accumulate(belief.covariance, step.noise, n, 1.0)
    clear_interval(belief.interval)
    g.put(belief.state.q, g.normalised(g.quat(belief.state.q)))
    if attitude_variance(belief) > 4 * UNKNOWN_VARIANCE:  # an angle cannot be worse than unknown
        algebra.fill(work.innovation.sensitivity, n, 3, 1.0)
        weigh(work.innovation, g.ZERO, g.mat_scale(g.IDENTITY, UNKNOWN_VARIANCE), belief, n)
        correct(belief, layout, work)


@kernel
def weigh(innovation: Innovation, residual: Vec, noise: Mat, belief: Belief, n: int) -> None:
    """Complete an innovation whose `sensitivity` holds Hᵀ."""
    algebra.multiply_thin(innovation.gain, belief.covariance, innovation.sensitivity, n)
    predicted = algebra.project(innovation.sensitivity, innovation.gain, n)
    whitener = algebra.whitener(g.mat_add(predicted, noise))
    for i in range(n):
        g.put(innovation.sensitivity[i], g.apply(whitener, g.vec(innovation.sensitivity[i])))
        g.put(innovation.gain[i], g.apply(whitener, g.vec(innovation.gain[i])))
    whitened = g.apply(whitener, residual)
    g.put(innovation.residual, residual)
    g.put(innovation.whitened, whitened)
    g.put_mat(innovation.noise, noise)
    g.put_mat(innovation.whitener, whitener)
    innovation.nis = g.dot(whitened, whitened)
    innovation.wide = False


@kernel
def compare(
    seen: Observation, noise_scale: float, belief: Belief, constants: Constants, work: Workspace
) -> None:
    """Leave in `work.innovation` how far an observation is from the belief's prediction."""
    layout = constants.layout
    innovation = work.innovation
    wide = is_wide(belief)
    noise = g.mat_scale(observations.residual_noise(seen, belief.state, layout), noise_scale)
    if constants.unscented and not wide:
        residual, scatter = unscented.observe(
            innovation.sensitivity, seen, belief, layout, work.points
        )
        noise = g.mat_add(noise, scatter)
    else:
        residual = observations.residual(seen, belief.state, layout)
        observations.jacobian(innovation.sensitivity, seen, belief.state, layout)
    weigh(innovation, residual, noise, belief, layout.states)
    # Short of wide too, a large miss may be within the uncertainty yet beyond a straight line.
    curved = g.norm(residual) > _LARGE_MISS and attitude_variance(belief) > (_LARGE_MISS / 3) ** 2
    if (wide or (curved and seen.form != Form.FIELD)) and wahba.can_align(seen.form):
        innovation.nis = wahba.solve(work.alignment, seen, belief, layout, noise_scale)
        innovation.wide = True


@kernel
def correct(belief: Belief, layout: Layout, work: Workspace) -> None:
    """Fuse the innovation that `compare` left."""
    innovation, p = work.innovation, belief.covariance
    if innovation.wide:
        wahba.apply(work.alignment, belief, layout, work.error)
    else:
        whitened = g.vec(innovation.whitened)
        for i in range(layout.states):
            gain = g.vec(innovation.gain[i])
            held = work.attitude_only and i >= 3
            work.error[i] = 0.0 if held else g.dot(gain, whitened)
            p[i, i] += _ROUNDING * p[i, i]
            for j in range(3 if held else i + 1):
                p[i, j] = p[j, i] = p[i, j] - g.dot(gain, g.vec(innovation.gain[j]))
    displace(belief.state, work.error, 1.0, layout)


@kernel
def _is_definite(p: Mat) -> bool:
    """Of a matrix whose leading 2×2 is. Elimination keeps digits that a determinant would lose."""
    tie = p[1][2] - p[0][1] * p[0][2] / p[0][0]
    return p[2][2] - p[0][2] ** 2 / p[0][0] > tie**2 / (p[1][1] - p[0][1] ** 2 / p[0][0])


@kernel
def is_sound(belief: Belief, layout: Layout) -> bool:
    """False once absurd input has overflowed the state or broken its covariance."""
    total = belief.state.q[3]
    for i in range(layout.states):
        if not belief.covariance[i, i] > 0:
            return False
        total += belief.covariance[i, i] + belief.state.x[i]
    p = g.mat(belief.covariance)
    return math.isfinite(total) and p[0][0] * p[1][1] > p[0][1] ** 2 and _is_definite(p)
