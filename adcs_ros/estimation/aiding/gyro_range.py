"""A gyro's range, learnt from its samples, and the turn that is missed while an axis is beyond it.

The other axes are still good, so only the clipped one is doubted. It has crossed the range at the
slope s, and a time t later it may be beyond it by up to s t. A tumbling body clips in the same way
again and again. Once two stretches have both lasted about the time T, the next is taken to as well:

    excess = s t (1 − t / T)                                                   Eq. 8.9
"""

import math

from adcs_ros.estimation.ahrs.saturation import FULL_SCALE_REPEATS, LARGEST_EXCESS
from adcs_ros.estimation.core.state import Matrix, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel

FULL_SCALE_STEPS = 20.0
"""[converter steps] An axis that clips reaches its range by such a step. One at rest does not."""
SPAN_TOLERANCE = 0.25
"""[1] By which clipped stretches may differ and count as alike, and the doubt of their excess."""


class Clipping:
    """Rates are in the gyro's own axes and unit."""

    peak: float
    full_scale: float
    """It is 0 while none has shown."""
    previous: Vector
    repeats: Vector
    step: Vector
    last_free: Vector
    """Of each axis: its last change and its last value, before it was clipped."""
    clipped: Vector
    """For how many samples."""
    span: Vector
    span_before: Vector
    """Of its last two clipped stretches, in samples."""
    angle_sigma: Vector
    """The angle that it may have missed meanwhile."""
    samples: int
    active: bool
    covariance_body: Matrix
    """What a second of this sample adds to the attitude's covariance."""


@kernel
def _find_full_scale(clipping: Clipping, raw: Vec, finest_step: float) -> None:
    for i in range(3):
        size, other = abs(raw[i]), (i + 1) % 3
        clipping.repeats[i] = clipping.repeats[i] + 1 if raw[i] == clipping.previous[i] else 0
        if size > clipping.peak:
            clipping.peak = size
            clipping.full_scale = 0.0
            clipping.samples = 0
        held = size == clipping.peak and clipping.repeats[i] >= FULL_SCALE_REPEATS
        arrived = abs(clipping.step[i]) > FULL_SCALE_STEPS * finest_step
        if held and arrived and raw[other] != clipping.previous[other]:
            clipping.full_scale = size
    g.put(clipping.previous, raw)


@kernel
def _since_crossing(clipping: Clipping, i: int) -> float:
    """In samples."""
    below = clipping.full_scale - abs(clipping.last_free[i])
    return clipping.clipped[i] - min(below / abs(clipping.step[i]), 1.0)


@kernel
def _excess(clipping: Clipping, i: int) -> tuple[float, float]:
    """By how much an axis is beyond the range, and how uncertain that is."""
    t, span = _since_crossing(clipping, i), clipping.span[i]
    rise = min(abs(clipping.step[i]) * t, LARGEST_EXCESS * clipping.full_scale)
    difference = abs(span - clipping.span_before[i])
    if not difference < SPAN_TOLERANCE * span or t > (1 + SPAN_TOLERANCE) * span:
        return 0.0, rise
    excess = rise * max(1 - t / span, 0.0)
    sigma = SPAN_TOLERANCE * excess + rise * t * difference / span**2
    return math.copysign(excess, clipping.previous[i]), sigma


@kernel
def follow(clipping: Clipping, raw: Vec, dt: float, to_body: Mat, finest_step: float) -> Vec:
    """Call with each usable sample. Returns what to add to it, in body axes."""
    if not clipping.peak:  # the first sample has come by no step
        g.put(clipping.last_free, raw)
    _find_full_scale(clipping, raw, finest_step)
    excess_body, covariance, axes = g.ZERO, (g.ZERO, g.ZERO, g.ZERO), g.transposed(to_body)
    for i in range(3):
        if abs(raw[i]) == clipping.full_scale > 0 and clipping.step[i]:
            clipping.clipped[i] += 1
            excess, sigma = _excess(clipping, i)
            before = clipping.angle_sigma[i]
            clipping.angle_sigma[i] += sigma * dt  # its errors are alike, so they add in full
            variance = (clipping.angle_sigma[i] ** 2 - before**2) / dt
            excess_body = g.add(excess_body, g.scale(axes[i], excess))
            covariance = g.mat_add(covariance, g.outer(axes[i], axes[i]), variance)
            clipping.active = True
        elif not clipping.repeats[i]:
            if clipping.clipped[i]:
                back_in = (clipping.full_scale - abs(raw[i])) / abs(clipping.step[i])
                clipping.span_before[i] = clipping.span[i]
                clipping.span[i] = _since_crossing(clipping, i) + 1 - min(max(back_in, 0.0), 1.0)
            clipping.step[i] = raw[i] - clipping.last_free[i] or finest_step
            clipping.last_free[i] = raw[i]
            clipping.clipped[i] = clipping.angle_sigma[i] = 0.0
    if clipping.active:
        clipping.samples += 1
        g.put_mat(clipping.covariance_body, covariance)
    return excess_body
