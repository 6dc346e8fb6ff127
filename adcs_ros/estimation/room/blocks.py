"""Summing samples into blocks, and fusing what a block shows."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import NOBODY, Reason, Source, Sources, note
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec

PERIOD = 0.1
LOST_VARIANCE = 0.3**2


class Block:
    total: Vector
    dt: float
    samples: int
    end: float


@kernel
def gather(block: Block, value: Vec, dt: float) -> None:
    g.put(block.total, g.add(g.vec(block.total), g.scale(value, dt)))
    block.dt += dt
    block.samples += 1


@kernel
def close(block: Block, now: float) -> tuple[Vec, float]:
    """The mean and the duration. All blocks end together, and so share one covariance step."""
    mean, dt = g.scale(g.vec(block.total), 1 / block.dt), block.dt
    g.put(block.total, g.ZERO)
    block.dt = 0.0
    block.samples = 0
    block.end = (math.floor(now / PERIOD + 1e-3) + 0.999) * PERIOD
    return mean, dt


@kernel
def interval(sources: Sources, source: Source) -> float:
    """The time that the sample in hand stands for."""
    dt = min(sources.now - source.latest_t, max(4 * source.stream.period, 0.02), 1.0)
    source.latest_t = sources.now
    return dt


@kernel
def follow(slow: float, value: float, dt: float, time_constant: float) -> float:
    return slow + min(dt / time_constant, 1.0) * (value - slow)


@kernel
def follow_unseen(variance: float, floor: float, miss: float, dt: float) -> float:
    """An error that lasts too long for the filter to see is at least added to what it reports."""
    return max(follow(variance, miss**2 * (0.25 + min(abs(miss), 1.5)), dt, 5.0), floor**2)


@kernel
def is_level(engine: Engine) -> bool:
    p, pending = engine.belief.covariance, engine.belief.interval.angle_variance
    return p[0, 0] + p[1, 1] + 2 * pending < LOST_VARIANCE


@kernel
def fuse(engine: Engine, source: Source, form: Form, variance: float) -> None:
    engine.seen.form = form.value
    g.put_mat(engine.seen.noise, g.mat_scale(g.IDENTITY, variance))
    engines.catch_up(engine)
    engines.feed_rivals(engine)
    engines.compare(engine, 1.0)
    engines.fuse(engine, source.index, False)


@kernel
def align(engine: Engine, source: Source, value: Vec, reference: Vec, variance: float) -> None:
    g.put(engine.seen.value, g.unit(value))
    g.put(engine.seen.reference, g.unit(reference))
    fuse(engine, source, Form.DIRECTION, variance)


@kernel
def restart(engine: Engine, sources: Sources, at: int, count: int, miss: float) -> None:
    """Forget some axes of the attitude, and doubt the bias that let them go astray."""
    note(sources, NOBODY, Condition.OK.value, False, Reason.RESTART.value, miss)
    engines.catch_up(engine)
    engines.forget(engine, at, count, UNKNOWN_VARIANCE)
    bias = engine.constants.layout.bias
    for i in range(bias, bias + 3 if bias else 0):
        engine.belief.covariance[i, i] += engine.constants.prior[i]
