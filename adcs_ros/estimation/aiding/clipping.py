"""A gyro's range, learnt from its samples, and the turn that is missed while an axis is beyond it.

The other axes are still good, so only the clipped one is doubted. Its true rate is taken to go on
rising as it did when it reached the range. After the time T, the missed turn is then about α T² / 2.
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.sensor_status import SensorSpec
from adcs_ros.estimation.state import Matrix, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec


class Clipping:
    enabled: bool
    peak: float
    ceiling: float
    """In the gyro's own unit. It is 0 while none has shown."""
    previous: Vector
    repeats: Vector
    steps: Vector
    last_steps: Vector
    """The last two changes of each axis."""
    duration: Vector
    """For which each axis has been clipped."""
    samples: int
    active: bool
    covariance_body: Matrix
    """What a second of this sample adds to the attitude's covariance."""


@kernel
def follow(clipping: Clipping, raw: Vec, dt: float, gyro: SensorSpec, finest_step: float) -> None:
    """Call with each usable sample, and the time since the one before."""
    for i in range(3):
        size, step = abs(raw[i]), abs(raw[i] - clipping.previous[i])
        clipping.repeats[i] = 0 if step else clipping.repeats[i] + 1
        if step:
            clipping.last_steps[i] = clipping.steps[i]
            clipping.steps[i] = step
        if size > clipping.peak:
            clipping.peak = size
            clipping.ceiling = 0.0
            clipping.samples = 0
        arrived = clipping.last_steps[i] > tuning.CEILING_STEPS * finest_step
        others_move = raw[(i + 1) % 3] != clipping.previous[(i + 1) % 3]
        if (
            size == clipping.peak
            and clipping.repeats[i] >= tuning.CEILING_REPEATS
            and arrived
            and others_move
        ):
            clipping.ceiling = size
    g.put(clipping.previous, raw)
    if not clipping.ceiling:
        return
    covariance, axes = (g.ZERO, g.ZERO, g.ZERO), g.transposed(g.mat(gyro.to_body))
    for i in range(3):
        before = clipping.duration[i]
        clipping.duration[i] = before + dt if abs(raw[i]) == clipping.ceiling else 0.0
        if clipping.duration[i]:
            rise = max(clipping.steps[i], clipping.last_steps[i]) / dt
            missed = (
                _missed(clipping, rise, before + dt) ** 2 - _missed(clipping, rise, before) ** 2
            )
            covariance = g.mat_add(covariance, g.outer(axes[i], axes[i]), missed / dt)
            clipping.active = True
    clipping.samples += clipping.active
    g.put_mat(clipping.covariance_body, covariance)


@kernel
def _missed(clipping: Clipping, rise: float, duration: float) -> float:
    return min(rise * duration / 2, tuning.LARGEST_EXCESS * clipping.ceiling) * duration
