"""Adapting R: each sensor's noise, by covariance matching.

Only differences between successive samples are matched. A drifting gyro makes residuals large but
leaves them close to each other, so it cannot pass for a noisy sensor.
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.kalman import Innovation
from adcs_ros.estimation.observations import Observation
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import Source
from adcs_ros.estimation.state import Constants
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec

NOISY_SCALE = 9.0
"""The variance ratio beyond which a sensor is called noisy."""
_WEIGHT = 1 / 30  # of each sample in the running level
_CLEAR_EXCESS, _NO_EXCESS = 2.5, 1.3
_LARGEST_SCALE = 1e10
_WIDEST_VARIANCE = 0.5**2  # rad²


@kernel
def _learn(source: Source, ratio: float, weight: float) -> None:
    """`ratio` is one sample's variance over the variance now applied."""
    source.noise_level += weight * (ratio * source.noise_scale - source.noise_level)
    source.quiet = source.quiet + 1 if abs(ratio) < 0.1 else 0
    if source.quiet >= 6:  # it has healed; a running mean would take long to forget
        source.noise_level, source.quiet = source.noise_level / 5, 0
    source.noise_level = min(max(source.noise_level, 0.0), _LARGEST_SCALE)
    threshold = _NO_EXCESS if source.noise_scale > 1 else _CLEAR_EXCESS
    source.noise_scale = source.noise_level if source.noise_level > threshold else 1.0


@kernel
def match_residuals(
    source: Source, innovation: Innovation, freedom: int, fused: bool, adapt: bool
) -> float:
    """Returns the squared, whitened step from the residual before, which is χ² distributed."""
    whitener = g.mat(innovation.whitener)
    residual = g.vec(innovation.residual)
    own = g.sandwich(whitener, g.mat(innovation.noise))
    share = max((g.trace(own) - (3 - freedom)) / freedom, 0.0)  # of the innovation's variance
    step = g.apply(whitener, g.sub(residual, g.vec(source.last_residual)))
    leap = g.dot(step, step) / (1 + share**2) if source.has_residual else 0.0
    # A large offset turns with the body, so its residuals differ too, but by less than their size.
    leap = leap if leap > innovation.nis / 4 or innovation.nis < 25 else 0.0
    if adapt and source.has_residual and source.condition != Condition.BIASED:
        _learn(source, min(leap / freedom, 8.0), _WEIGHT * share)
    if fused:  # what the update leaves of it: R S⁻¹ ν
        residual = g.apply_transposed(whitener, g.vec(innovation.whitened))
        residual = g.apply(g.mat(innovation.noise), residual)
    g.put(source.last_residual, residual)
    source.has_residual = True
    return leap


@kernel
def match_gyro(source: Source, change: Vec, variance: float) -> None:
    """White noise makes successive second differences oppose each other; motion hardly does."""
    bend = g.sub(change, g.vec(source.latest))
    before = g.vec(source.last_residual)
    _learn(
        source,
        max(min(-g.dot(bend, before) / (12 * variance * source.noise_scale), 40.0), -3.0),
        _WEIGHT,
    )
    g.put(source.latest, change)
    g.put(source.last_residual, bend)


@kernel
def discount_lasting_error(source: Source, seen: Observation, constants: Constants) -> None:
    """An error that lasts does not average away, so the filter must not expect it to.

    The noise is raised until the filter settles at about one sample's variance. With a gyro too
    poor to average anything, that takes no raising at all.
    """
    variance = g.trace(g.mat(seen.noise)) / 2
    period = source.stream.period
    if period > 0:
        factor = min(source.correlation_time / period, _WIDEST_VARIANCE / variance)
        if not constants.layout.rate:
            factor = min(factor, variance / (constants.gyro_variance * period))
        g.put_mat(seen.noise, g.mat_scale(g.mat(seen.noise), max(factor, 1.0)))
