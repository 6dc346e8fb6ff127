"""Adapting R: a factor on each sensor's noise, by covariance matching.

Only differences between successive samples are matched. A drifting gyro makes residuals large but
leaves them close to each other, so it cannot pass for a noisy sensor. With r⁺ what the last update
left of the last residual, and ρ the sensor's share of S (Eq. 5.1):

    step = |W (r − r⁺)|² / (1 + ρ²),   level ← level + ρ w (scale · step / dof − level)
"""

from adcs_ros.estimation.core.sensor_status import SensorStatus
from adcs_ros.estimation.core.state import LOST_VARIANCE, FilterModel, Vector
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.monitors.adaptive_q import LARGEST_SCALE
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel

NOISE_WEIGHT = 1 / 30
"""[1] Of each sample in the running noise level, which is then good to about 13 %."""
CLEAR_EXCESS = 2.5
"""[1] The variance ratio at which R is raised. Chance alone hardly reaches it."""
NO_EXCESS = 1.3
"""[1] The ratio at which R returns to the configured one. The gap keeps it from flickering."""
LARGEST_RATIO = 8.0
"""[1] Caps what one sample says of the noise, so that an outlier cannot raise it alone."""
GYRO_RATIO_RANGE = -3.0, 40.0
"""[1] The same for a gyro, whose statistic is a product with heavy tails and either sign."""
QUIET_RATIO = 0.1
"""[1] A sample this far below the applied noise suggests that the sensor has healed."""
QUIET_SAMPLES = 6
"""[samples] In a row. By chance they would come about once in a million."""
HEALING_FACTOR = 5.0
"""[1] Divides the level then, since a running mean would take long to forget."""


class NoiseLevel:
    level: float
    """The variance that the samples show, over the configured one."""
    quiet_samples: int
    last_residual: Vector
    last_change: Vector
    last_second_difference: Vector
    """These two are a gyro's."""


@kernel
def _learn(noise: NoiseLevel, sensor: SensorStatus, ratio: float, weight: float) -> None:
    """`ratio` is one sample's variance over the variance now applied."""
    noise.level += weight * (ratio * sensor.noise_scale - noise.level)
    noise.quiet_samples = noise.quiet_samples + 1 if abs(ratio) < QUIET_RATIO else 0
    if noise.quiet_samples >= QUIET_SAMPLES:
        noise.level /= HEALING_FACTOR
        noise.quiet_samples = 0
    noise.level = min(max(noise.level, 0.0), LARGEST_SCALE)
    threshold = NO_EXCESS if sensor.noise_scale > 1 else CLEAR_EXCESS
    sensor.noise_scale = noise.level if noise.level > threshold else 1.0


@kernel
def match_residuals(
    noise: NoiseLevel,
    sensor: SensorStatus,
    innovation: Innovation,
    dof: int,
    fused: bool,
    adapt: bool,
) -> float:
    """Returns the step of Eq. 5.1, which is χ² distributed."""
    W, R, residual = g.mat(innovation.whitener), g.mat(innovation.R), g.vec(innovation.residual)
    share = max((g.trace(g.sandwich(W, R)) - (3 - dof)) / dof, 0.0)
    change = g.apply(W, g.sub(residual, g.vec(noise.last_residual)))
    step_nis = g.dot(change, change) / (1 + share**2) if sensor.has_residual else 0.0
    if adapt and sensor.has_residual and sensor.condition != Condition.BIASED:
        ratio = min(step_nis / dof, LARGEST_RATIO)
        _learn(noise, sensor, ratio, NOISE_WEIGHT * share)
    if fused:  # r⁺ = R S⁻¹ r
        residual = g.apply(R, g.apply_transposed(W, g.vec(innovation.whitened)))
    g.put(noise.last_residual, residual)
    return step_nis


@kernel
def match_gyro(noise: NoiseLevel, gyro: SensorStatus, change: Vec, variance: float) -> None:
    """White noise makes successive second differences oppose each other, and motion hardly does.

    On three axes, the mean of their product is −12 σ² (Eq. 5.2).
    """
    second_difference = g.sub(change, g.vec(noise.last_change))
    product = g.dot(second_difference, g.vec(noise.last_second_difference))
    least, most = GYRO_RATIO_RANGE
    ratio = max(min(-product / (12 * variance * gyro.noise_scale), most), least)
    _learn(noise, gyro, ratio, NOISE_WEIGHT)
    g.put(noise.last_change, change)
    g.put(noise.last_second_difference, second_difference)


@kernel
def discount_lasting_error(noise: Mat, sensor: SensorStatus, model: FilterModel) -> Mat:
    """An error that lasts does not average away, so the filter must not expect it to.

    The noise is raised until the filter settles at about one sample's variance (Eq. 5.3). With a
    gyro too poor to average anything, that takes no raising at all.
    """
    if not sensor.period > 0:
        return noise
    variance = g.trace(noise) / 2
    factor = min(sensor.spec.correlation_time / sensor.period, LOST_VARIANCE / variance)
    if not model.uses_dynamics:
        factor = min(factor, variance / (model.gyro_variance * sensor.period))
    return g.mat_scale(noise, max(factor, 1.0))
