"""Pooling the samples of a fast sensor, so that the monitors need not follow each one.

The filter still fuses every sample. It takes in so little of each that its error stays about the
same over m of them, and their sum then acts as one innovation of unit covariance (Eq. 5.8):

    e = Σ eₖ / √m,   W H = Σ (W H)ₖ / √m,   G = Σ Gₖ / √m

The short steps between them are summed too: Φ = I + Σ (Φₖ − I) and Q = Σ Qₖ. A slow sensor's
pool has one sample, and the monitors are then exact.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.state import CoreThin, FilterModel, Matrix, Vector
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.estimation.parameters import monitors as tuning
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel


class Pool:
    """One sensor's innovations. These are sums until `close` scales them."""

    whitened: Vector
    whitened_Ht: CoreThin
    whitened_PHt: CoreThin
    whitened_response: Matrix
    """How the whitened residual moves with an offset of the sensor."""
    count: int
    gain: float
    """Σ tr(W H G): about the share of the filter's error that these samples have removed."""
    first_t: float
    last_t: float


class Pools:
    each: Annotated[list[Pool], MAX_SOURCES]
    step: LinearStep
    step_dt: float
    """The steps that the monitors have yet to follow."""
    t: float
    """The sum of all steps."""


@kernel
def may_wait(model: FilterModel, dt: float) -> bool:
    """Only the gyro's steps are so simple that they can be summed."""
    return dt < tuning.FAST_PERIOD and model.index.moving == 3


@kernel
def discard_samples(pools: Pools) -> None:
    for i in range(MAX_SOURCES):
        pools.each[i].count = 0


@kernel
def add_step(pools: Pools, step: LinearStep, dt: float, model: FilterModel) -> None:
    total, n, noisy = pools.step, model.index.monitored, model.index.noisy
    if not pools.step_dt:
        total.moving = step.moving
        algebra.fill(total.Phi, n, n, 1.0)
        algebra.fill(total.Q_white, n, n, 0.0)
        algebra.fill(total.Q_bias_walk, n, n, 0.0)
    pools.step_dt += dt
    for j in range(3, n):
        for i in range(3):
            total.Phi[i, j] += step.Phi[i, j]
    for i in range(3):
        total.Q_white[i, i] += step.Q_white[i, i]
    algebra.accumulate(total.Q_bias_walk, step.Q_bias_walk, noisy, 1.0)


@kernel
def add(pool: Pool, innovation: Innovation, response: Mat, t: float, model: FilterModel) -> bool:
    """Returns whether the pool is full."""
    fast = may_wait(model, t - pool.last_t)
    if not pool.count or t - pool.last_t > tuning.POOL_TIME:  # what it holds is stale
        _open(pool, t, model.index.monitored)
    pool.count += 1
    pool.last_t = t
    g.put(pool.whitened, g.add(g.vec(pool.whitened), g.vec(innovation.whitened)))
    response = g.product(g.mat(innovation.whitener), response)
    g.put_mat(pool.whitened_response, g.mat_add(g.mat(pool.whitened_response), response))
    gain = pool.gain
    for i in range(model.index.monitored):
        Ht, G = g.vec(innovation.whitened_Ht[i]), g.vec(innovation.whitened_PHt[i])
        g.put(pool.whitened_Ht[i], g.add(g.vec(pool.whitened_Ht[i]), Ht))
        g.put(pool.whitened_PHt[i], g.add(g.vec(pool.whitened_PHt[i]), G))
        gain += g.dot(Ht, G)
    pool.gain = gain
    return not fast or gain > tuning.POOL_GAIN or t - pool.first_t > tuning.POOL_TIME


@kernel
def _open(pool: Pool, t: float, n: int) -> None:
    pool.count, pool.gain, pool.first_t = 0, 0.0, t
    g.put(pool.whitened, g.ZERO)
    algebra.fill(pool.whitened_response, 3, 3, 0.0)
    algebra.fill(pool.whitened_Ht, n, 3, 0.0)
    algebra.fill(pool.whitened_PHt, n, 3, 0.0)


@kernel
def close(pool: Pool, n: int) -> None:
    """Make one innovation of it, for the monitors to read."""
    scale = 1 / math.sqrt(pool.count)
    g.put(pool.whitened, g.scale(g.vec(pool.whitened), scale))
    g.put_mat(pool.whitened_response, g.mat_scale(g.mat(pool.whitened_response), scale))
    for i in range(n):
        g.put(pool.whitened_Ht[i], g.scale(g.vec(pool.whitened_Ht[i]), scale))
        g.put(pool.whitened_PHt[i], g.scale(g.vec(pool.whitened_PHt[i]), scale))
