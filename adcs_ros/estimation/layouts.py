"""Ma et al.'s ways of combining the star trackers that report at one stamp.

The default, `joint`, needs none of this: it fuses each tracker in turn with its full covariance.
"""

from enum import IntEnum

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation import kalman
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.sources import Source, Sources
from adcs_ros.estimation.state import Belief, PerState, Square, copy_belief, difference, displace
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.sensors.model import Kind


class Arrangement(IntEnum):
    JOINT = 0
    CENTRALISED_1 = 1
    """One tracker."""
    CENTRALISED_2 = 2
    """The trackers' quaternions are averaged, then fused."""
    CENTRALISED_3 = 3
    """An attitude error for each of two trackers, sharing one bias; the errors are averaged."""
    DECENTRALISED = 4
    """A local filter for each tracker. The paper counts their shared prior twice; this does not."""
    FEDERATED = 5
    """Local filters that each get a share of the prior's information."""


class Layouts:
    arrangement: int
    local: Belief
    information: Square
    inverse: Square
    pull: PerState
    twin_alignment: int


@kernel
def _is_held(sources: Sources, source: Source) -> bool:
    return source.kind == Kind.ATTITUDE and source.latest_t == sources.now


@kernel
def _recall(engine: Engine, source: Source) -> None:
    engine.seen.form = Form.ATTITUDE.value
    g.put(engine.seen.value, g.quat(source.latest))
    g.put_mat(engine.seen.noise, g.mat_scale(g.mat(source.noise), source.noise_scale))


@kernel
def fuse_held(engine: Engine, layouts: Layouts, sources: Sources) -> None:
    """Fuse the trackers' samples that were admitted at this stamp."""
    if layouts.arrangement <= Arrangement.CENTRALISED_2:
        _fuse_mean(engine, sources, layouts.arrangement == Arrangement.CENTRALISED_1)
    elif layouts.arrangement == Arrangement.CENTRALISED_3:
        _fuse_twins(engine, layouts, sources)
    else:
        _fuse_locally(engine, layouts, sources)
    engine.watching = False


@kernel
def _fuse_mean(engine: Engine, sources: Sources, first_only: bool) -> None:
    """For samples this close, Markley's average is the weighted mean of their small differences."""
    q = g.quat(engine.belief.state.q)
    turn = g.ZERO
    noise = (g.ZERO, g.ZERO, g.ZERO)
    total = 0.0
    for i in range(sources.count):
        source = sources.each[i]
        if _is_held(sources, source) and not (first_only and total > 0):
            _recall(engine, source)
            weight = 1 / g.trace(g.mat(engine.seen.noise))
            turn = g.add(turn, g.scale(g.difference_ref(q, g.quat(source.latest)), weight))
            noise = g.mat_add(noise, g.mat(engine.seen.noise), weight**2)
            total += weight
    g.put(engine.seen.value, g.multiply(g.from_rotation_vector(g.scale(turn, 1 / total)), q))
    g.put_mat(engine.seen.noise, g.mat_scale(noise, 1 / total**2))
    engines.compare(engine, 1.0)
    engines.fuse(engine, -1, False)


@kernel
def _fuse_twins(engine: Engine, layouts: Layouts, sources: Sources) -> None:
    belief = engine.belief
    layout = engine.constants.layout
    innovation = engine.work.innovation
    n, twin, p = layout.states, layout.twin, belief.covariance
    if layouts.twin_alignment != engine.realignments:
        layouts.twin_alignment = engine.realignments
        algebra.forget(p, n, twin, 3, 1.0)
        g.put_mat(p, g.mat(p), twin, twin)
    prior, at = g.quat(belief.state.q), 0
    g.put(belief.state.x, g.ZERO, twin)
    for i in range(sources.count):
        if _is_held(sources, sources.each[i]):
            _recall(engine, sources.each[i])
            algebra.fill(innovation.sensitivity, n, 3, 0.0)
            g.put_mat(innovation.sensitivity, g.IDENTITY, at)
            residual = g.difference_ref(prior, g.quat(engine.seen.value))
            residual = g.sub(residual, g.vec(belief.state.x, twin)) if at else residual
            kalman.weigh(
                innovation,
                residual,
                g.sandwich(g.to_matrix(prior), g.mat(engine.seen.noise)),
                belief,
                n,
            )
            kalman.correct(belief, layout, engine.work)
        at = twin if sources.each[i].kind == Kind.ATTITUDE else at
    first = algebra.inverse_covariance(g.mat(p))
    second = algebra.inverse_covariance(g.mat(p, twin, twin))
    pull = g.add(
        g.apply(first, g.difference_ref(prior, g.quat(belief.state.q))),
        g.apply(second, g.vec(belief.state.x, twin)),
    )
    mean = g.apply(algebra.inverse_covariance(g.mat_add(first, second)), pull)
    g.put(belief.state.q, g.multiply(g.from_rotation_vector(mean), prior))


@kernel
def _fuse_locally(engine: Engine, layouts: Layouts, sources: Sources) -> None:
    belief = engine.belief
    local = layouts.local
    layout = engine.constants.layout
    work = engine.work
    n, scratch, count = layout.states, engine.work.step.scratch, 0
    for i in range(sources.count):
        count += _is_held(sources, sources.each[i])
    federated = layouts.arrangement == Arrangement.FEDERATED
    algebra.fill(layouts.information, n, n, 0.0)
    if not federated:
        algebra.invert(layouts.inverse, belief.covariance, n, scratch)
        algebra.accumulate(layouts.information, layouts.inverse, n, 1.0 - count)
    for i in range(n):
        layouts.pull[i] = 0.0
    for s in range(sources.count):
        if _is_held(sources, sources.each[s]):
            _recall(engine, sources.each[s])
            copy_belief(local, belief, layout)
            if federated:
                algebra.accumulate(local.covariance, belief.covariance, n, count - 1.0)
            kalman.compare(engine.seen, 1.0, local, engine.constants, work)
            kalman.correct(local, layout, work)
            difference(work.error, local.state, belief.state, layout)
            algebra.invert(layouts.inverse, local.covariance, n, scratch)
            algebra.accumulate(layouts.information, layouts.inverse, n, 1.0)
            for i in range(n):
                for j in range(n):
                    layouts.pull[i] += layouts.inverse[i, j] * work.error[j]
    algebra.invert(belief.covariance, layouts.information, n, scratch)
    for i in range(n):
        work.error[i] = 0.0
        for j in range(n):
            work.error[i] += belief.covariance[i, j] * layouts.pull[j]
    displace(belief.state, work.error, 1.0, layout)
