"""Running a large filter slowly, on the means of fast samples (Eq. 5.8).

A filter that has settled takes in very little of each sample, so its error stays about the same
over m of them. Their residuals r and noises R then act as one measurement:

    r̄ = Σ rₖ / m,   R̄ = Σ Rₖ / m²

Each sample is still predicted and gated, which costs little. The covariance, and the monitors that
follow it, take one step for the pool. The attitude is carried forward with every gyro sample.
"""

import math

from adcs_ros.estimation.core.state import (
    FilterState,
    Matrix,
    Quaternion,
    Vector,
    attitude_variance,
    covariance,
)
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat
from adcs_ros.numerics.compiled import kernel

POOL_TIME = 1.0
"""[s] The longest that a pool is filled, and so the most by which it delays a correction."""
POOL_PERIOD = 0.6
"""[s] Samples that are further apart do not fit in one pool."""
POOL_GAIN = 0.2
"""[1] Of the error that a pool may remove, summed over three axes. It adds about 2 % to σ."""
POOL_TURN = 0.2
"""[rad] Of the body within a pool. The last sample's H stands for all, so it must hardly change."""
_COS_HALF_TURN = math.cos(POOL_TURN / 2)


class Pool:
    count: int
    residual: Vector
    noise: Matrix
    """These two are sums."""
    capacity: float
    """How many samples it may hold, by the gain of the sensor's last update."""
    end: float
    first_attitude: Quaternion


@kernel
def note_update(pool: Pool, innovation: Innovation) -> None:
    """Call when the sensor's pool, or one sample of it, has been fused."""
    gain = 3 - g.trace(g.sandwich(g.mat(innovation.whitener), g.mat(innovation.R)))
    samples = max(pool.count, 1) * POOL_GAIN / max(gain, algebra.TINY)
    pool.capacity, pool.count = 0.0 if innovation.large_angle else samples, 0


@kernel
def is_worthwhile(pool: Pool, period: float) -> bool:
    return pool.capacity >= 2 and 0 < period < POOL_PERIOD


@kernel
def covariance_may_wait(kf: FilterState, at: int, span: float) -> bool:
    """Whether it would hardly grow in this time, by the rate or the bias at an index."""
    growth = g.trace(covariance(kf, at)) * span**2 + kf.preintegration.angle_variance
    return growth < POOL_GAIN**2 * attitude_variance(kf)


@kernel
def is_stale(pool: Pool, t: float) -> bool:
    """Whether its sensor has paused, as a Sun sensor does in an eclipse."""
    return t > pool.end + POOL_TIME


@kernel
def count_sample(pool: Pool, t: float, q: Quat) -> bool:
    """Returns whether the pool is full. All pools end together, and so share one step of P."""
    if not pool.count:
        pool.end = math.ceil(t / POOL_TIME) * POOL_TIME
        g.put(pool.first_attitude, q)
    pool.count += 1
    has_turned = abs(g.multiply(q, g.conjugate(g.quat(pool.first_attitude)))[3]) < _COS_HALF_TURN
    return t >= pool.end or pool.count + 1 > pool.capacity or has_turned


@kernel
def add(pool: Pool, innovation: Innovation, t: float, q: Quat) -> bool:
    """Returns whether the pool is full."""
    kept = 1.0 if pool.count else 0.0
    g.put(pool.residual, g.add(g.scale(g.vec(pool.residual), kept), g.vec(innovation.residual)))
    g.put_mat(pool.noise, g.mat_add(g.mat(innovation.R), g.mat(pool.noise), kept))
    return count_sample(pool, t, q)
