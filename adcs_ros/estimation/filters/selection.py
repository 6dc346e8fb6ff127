"""Which method makes a step: the MEKF or USQUE as configured, or the q-method at large angles."""

from adcs_ros.estimation.core.state import (
    UNKNOWN_VARIANCE,
    FilterModel,
    FilterState,
    StateIndex,
    attitude_variance,
    has_large_angle,
)
from adcs_ros.estimation.filters import kalman, mekf, q_method, usque
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.filters.q_method import Solution
from adcs_ros.estimation.filters.usque import SigmaPoints
from adcs_ros.estimation.models import dispatch
from adcs_ros.estimation.models.dynamics import Forcing
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel

LINEAR_VARIANCE = 1.0
"""[rad²] Below it a calibrating filter stays linear, which keeps its cross-covariances."""
MOST_ATTITUDE_VARIANCE = 4 * UNKNOWN_VARIANCE
"""[rad²] Of the three axes together. An attitude cannot be worse than unknown."""
LARGE_RESIDUAL = 0.15
"""[rad] A linear update of this size is about 1 % wrong, so the q-method takes over."""
REALIGNMENT_ANGLE = 0.05
"""[rad] A larger correction by the q-method is no step that a linear monitor could follow."""
REALIGNMENT_MARGIN = 10.0
"""[1] On the variance that a sensor's calibration leaves. The q-method does not tie the attitude to
that calibration, so it must leave the last of the work to the linear updates, which do."""


class Workspace:
    """The last step and innovation, and the room that the methods need to work them out."""

    step: LinearStep
    innovation: Innovation
    points: SigmaPoints
    solution: Solution


@kernel
def predict(kf: FilterState, model: FilterModel, forcing: Forcing, work: Workspace) -> None:
    """Bring a filter to the end of its preintegrated interval."""
    if model.unscented and not has_large_angle(kf):
        usque.predict(kf, model, forcing, work.step, work.points)
    else:
        mekf.predict(kf, model, forcing, work.step)
    g.put(kf.state.q, g.normalised(g.quat(kf.state.q)))
    if attitude_variance(kf) > MOST_ATTITUDE_VARIANCE:
        # A measurement that says only "the attitude is somewhere" bounds it, and keeps P sound.
        algebra.fill(work.innovation.whitened_Ht, model.index.states, 3, 1.0)
        R = g.mat_scale(g.IDENTITY, UNKNOWN_VARIANCE)
        kalman.whiten_innovation(work.innovation, g.ZERO, R, kf, model.index.states)
        kalman.update(kf, work.innovation, model.index)


@kernel
def innovate_linearly(
    measurement: Measurement, R: Mat, kf: FilterState, model: FilterModel, work: Workspace
) -> None:
    if model.unscented and not has_large_angle(kf):
        usque.innovate(work.innovation, measurement, R, kf, model.index, work.points)
    else:
        mekf.innovate(work.innovation, measurement, R, kf, model.index)


@kernel
def innovate(
    measurement: Measurement,
    noise_scale: float,
    kf: FilterState,
    model: FilterModel,
    work: Workspace,
) -> None:
    """Leave in `work.innovation` how far a measurement is from a filter's prediction."""
    index, innovation, large_angle = model.index, work.innovation, has_large_angle(kf)
    R = g.mat_scale(dispatch.residual_noise(measurement, kf.state, index), noise_scale)
    innovate_linearly(measurement, R, kf, model, work)
    # A large residual may be within the uncertainty, and yet beyond a straight line.
    is_far = g.norm(g.vec(innovation.residual)) > LARGE_RESIDUAL * measurement.angle_scale
    curved = is_far and attitude_variance(kf) > REALIGNMENT_ANGLE**2
    if dispatch.is_calibrated(measurement):
        large_angle, curved = attitude_variance(kf) > LINEAR_VARIANCE, False
    if (large_angle or curved) and dispatch.can_align(measurement):
        is_near = dispatch.is_calibrated(measurement) and not is_far
        if dispatch.is_calibrated(measurement):
            noise_scale *= 1 + REALIGNMENT_MARGIN * _calibration_share(innovation, kf, index)
        loss = q_method.solve(work.solution, measurement, noise_scale, kf, index)
        innovation.nis = innovation.nis if is_near else loss  # which the margin makes too small
        innovation.large_angle = True


@kernel
def _calibration_share(innovation: Innovation, kf: FilterState, index: StateIndex) -> float:
    """The variance that the sensor's calibration gives its residual, over that of its noise."""
    undo, total = g.inverse(g.mat(innovation.whitener)), (g.ZERO, g.ZERO, g.ZERO)
    for i in range(3, index.states):
        row, cross = g.vec(innovation.whitened_Ht[i]), g.ZERO
        for j in range(3, index.states if row != g.ZERO else 0):
            cross = g.add(cross, g.scale(g.vec(innovation.whitened_Ht[j]), kf.P[i, j]))
        total = g.mat_add(total, g.outer(row, cross))
    return max(g.trace(g.sandwich(undo, total)), 0.0) / g.trace(g.mat(innovation.R))


@kernel
def update(kf: FilterState, index: StateIndex, work: Workspace) -> None:
    """Fuse the innovation that `innovate` left."""
    if work.innovation.large_angle:
        q_method.update(kf, work.solution, index, work.innovation.correction)
    else:
        kalman.update(kf, work.innovation, index)


@kernel
def realigns(work: Workspace) -> bool:
    """Whether the innovation turns the attitude further than a linear filter's step could."""
    turn = g.norm(g.vec(work.solution.turn))
    return work.innovation.large_angle and turn > REALIGNMENT_ANGLE
