"""Adapting R: a factor on each sensor's noise, by covariance matching.

Only differences between successive samples are matched. A drifting gyro makes residuals large but
leaves them close to each other, so it cannot pass for a noisy sensor. With r⁺ what the last update
left of the last residual, and ρ the sensor's share of S (Eq. 5.1):

    step = |W (r − r⁺)|² / (1 + ρ²),   level ← level + ρ w (scale · step / dof − level)
"""

from adcs_ros.estimation.core.sensor_status import SensorStatus
from adcs_ros.estimation.core.state import FilterModel, Vector
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.parameters import monitors as tuning
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel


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
    noise.quiet_samples = noise.quiet_samples + 1 if abs(ratio) < tuning.QUIET_RATIO else 0
    if noise.quiet_samples >= tuning.QUIET_SAMPLES:
        noise.level /= tuning.HEALING_FACTOR
        noise.quiet_samples = 0
    noise.level = min(max(noise.level, 0.0), tuning.LARGEST_NOISE_SCALE)
    threshold = tuning.NO_EXCESS if sensor.noise_scale > 1 else tuning.CLEAR_EXCESS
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
        ratio = min(step_nis / dof, tuning.LARGEST_RATIO)
        _learn(noise, sensor, ratio, tuning.NOISE_WEIGHT * share)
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
    least, most = tuning.GYRO_RATIO_RANGE
    ratio = max(min(-product / (12 * variance * gyro.noise_scale), most), least)
    _learn(noise, gyro, ratio, tuning.NOISE_WEIGHT)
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
    factor = min(
        sensor.spec.correlation_time / sensor.period, tuning.WIDEST_DISCOUNTED_VARIANCE / variance
    )
    if not model.uses_dynamics:
        factor = min(factor, variance / (model.gyro_variance * sensor.period))
    return g.mat_scale(noise, max(factor, 1.0))
