"""A gyro's range, learnt from its samples, and the turn that is missed while an axis is beyond it.

The other axes are still good, so only the clipped one is doubted. Its rate is carried on by the
parabola through its last three samples. Where noise would swamp that, the rate stays at the range,
and is doubted by as much as it would have gained by rising on in a straight line.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation.faults.screening import Stream
from adcs_ros.estimation.parameters import faults as tuning
from adcs_ros.estimation.state import Matrix, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec


class Clipping:
    """Rates are in the gyro's own axes and unit."""

    enabled: bool
    peak: float
    ceiling: float
    """It is 0 while none has shown."""
    previous: Vector
    repeats: Vector
    step: Vector
    bend: Vector
    last_free: Vector
    """Of each axis: the first and second differences and the value, before it was clipped."""
    clipped: Vector
    """For how many samples."""
    doubt: Vector
    """The angle that it may have missed meanwhile."""
    samples: int
    active: bool
    covariance_body: Matrix
    """What a second of this sample adds to the attitude's covariance."""


@kernel
def _find_ceiling(clipping: Clipping, raw: Vec, finest_step: float) -> None:
    for i in range(3):
        size, other = abs(raw[i]), (i + 1) % 3
        clipping.repeats[i] = clipping.repeats[i] + 1 if raw[i] == clipping.previous[i] else 0
        if size > clipping.peak:
            clipping.peak = size
            clipping.ceiling = 0.0
            clipping.samples = 0
        held = size == clipping.peak and clipping.repeats[i] >= tuning.CEILING_REPEATS
        arrived = abs(clipping.step[i]) > tuning.CEILING_STEPS * finest_step
        if held and arrived and raw[other] != clipping.previous[other]:
            clipping.ceiling = size
    g.put(clipping.previous, raw)


@kernel
def _excess(clipping: Clipping, i: int, noise: float) -> tuple[float, float]:
    """By how much an axis is beyond the range, and how uncertain that is."""
    k, sign = clipping.clipped[i], math.copysign(1.0, clipping.previous[i])
    rise, curve = k * abs(clipping.step[i]), k * (k + 1) / 2
    most, noise = tuning.LARGEST_EXCESS * clipping.ceiling, math.sqrt(6) * noise * curve
    if noise > tuning.PARABOLA_DOUBT * rise:
        return 0.0, min(rise + noise, most)
    rate = clipping.last_free[i] + k * clipping.step[i] + curve * clipping.bend[i]
    excess = min(max(sign * rate - clipping.ceiling, 0.0), most)
    return sign * excess, min(noise + tuning.PARABOLA_DOUBT * max(excess, rise / 3), most)


@kernel
def follow(clipping: Clipping, raw: Vec, dt: float, to_body: Mat, stream: Stream) -> Vec:
    """Call with each usable sample. Returns what to add to it, in body axes."""
    _find_ceiling(clipping, raw, stream.finest_step)
    excess_body, covariance, axes = g.ZERO, (g.ZERO, g.ZERO, g.ZERO), g.transposed(to_body)
    for i in range(3):
        if abs(raw[i]) == clipping.ceiling > 0:
            clipping.clipped[i] += 1
            excess, sigma = _excess(clipping, i, stream.sigma)
            before = clipping.doubt[i]
            clipping.doubt[i] += sigma * dt  # its errors are alike, so they add in full
            variance = (clipping.doubt[i] ** 2 - before**2) / dt
            excess_body = g.add(excess_body, g.scale(axes[i], excess))
            covariance = g.mat_add(covariance, g.outer(axes[i], axes[i]), variance)
            clipping.active = True
        elif not clipping.repeats[i]:
            step = raw[i] - clipping.last_free[i]
            clipping.bend[i] = step - clipping.step[i]
            clipping.step[i] = step
            clipping.last_free[i] = raw[i]
            clipping.clipped[i] = clipping.doubt[i] = 0.0
    if clipping.active:
        clipping.samples += 1
        g.put_mat(clipping.covariance_body, covariance)
    return excess_body
