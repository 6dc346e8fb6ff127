"""The main loop: take stamped samples in order, and write an estimate for each gyro stamp."""

import math
from enum import IntEnum

from adcs_ros.compiled import entry_point, kernel
from adcs_ros.estimation import (
    aiding,
    diagnosis,
    disputes,
    gating,
    gyro_process,
    gyro_track,
    kalman,
    layouts,
    observations,
    screening,
    smoother,
    triad,
    twists,
)
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.aiding import Aiding
from adcs_ros.estimation.disputes import Policy
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.events import FIELD, NOISE, POSITION, REFERENCE, SOURCE, VALUE, T
from adcs_ros.estimation.gyro_track import GyroTrack
from adcs_ros.estimation.layouts import Arrangement, Layouts
from adcs_ros.estimation.noise_matching import discount_lasting_error
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.results import BIAS, COVARIANCE, RATE, STATUS, Condition, Q, Status
from adcs_ros.estimation.room import blocks, heading, tilt
from adcs_ros.estimation.room.heading import Heading
from adcs_ros.estimation.room.rest import Rest
from adcs_ros.estimation.room.tilt import Tilt
from adcs_ros.estimation.sources import (
    JOURNAL_LENGTH,
    NOBODY,
    Reason,
    Source,
    Sources,
    is_live,
    note,
)
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Vector, is_wide
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.samples import Array
from adcs_ros.sensors.model import Kind

_MOST_DOUBTFUL_SEARCHES = 3
CHECK_WIDTH = 4
"""A check is t, source, NIS for each degree of freedom, and whether the sample was fused."""


class Method(IntEnum):
    KALMAN = 0
    TRIAD = 1
    OPTIMISED_TRIAD = 2


class Core:
    """The whole estimator. It is one block of memory, so a copy can be run ahead."""

    method: int
    engine: Engine
    sources: Sources
    policy: Policy
    gyro: GyroTrack
    aiding: Aiding
    tilt: Tilt
    heading: Heading
    rest: Rest
    layouts: Layouts

    checks: int
    t: float
    reviewed: float
    coasting: bool
    doubt: float
    cage_field: Vector
    references_move: bool
    search_window: float
    """Above 0 where only `search` can find the attitude."""
    searching: bool
    checking: bool
    """Whether the filter runs on, in doubt, until a search can give a second opinion."""
    searches: int
    search_start: float
    search_end: float
    holding: bool
    """Whether samples wait for the end of this stamp."""


@entry_point
def run(
    cores: Array,
    events: Array,
    order: Array,
    complete_until: float,
    rows: Array,
    checks: Array,
    nodes: Array,
) -> tuple[int, int, int, int]:
    """Fuse `events[order]`. Returns the events taken, and the rows, checks and nodes written.

    No event up to `complete_until` is still to come. The loop stops early if it needs the next gyro
    sample, which covers the time before its stamp, if the journal must be emptied, or if a
    search is due.
    """
    core: Core = cores[0]
    engine, sources = core.engine, core.sources
    driven = sources.gyro != NOBODY and not engine.constants.layout.rate
    if core.t == -math.inf:
        engines.start_from_nothing(engine)
    first = upcoming = row = node = core.checks = 0
    while first < len(order) and sources.entries < JOURNAL_LENGTH // 2:
        t = events[order[first], T]
        if core.search_window and core.t == -math.inf:
            _begin_search(core, t)
        if (core.searching or core.checking) and t > core.search_end:
            break
        sources.now, last = t, _sort_stamp(events, order, first)
        if driven and t > core.gyro.end:
            upcoming = upcoming if upcoming >= last else first  # this stamp was just reordered
            while upcoming < len(order) and events[order[upcoming], SOURCE] != sources.gyro:
                upcoming += 1
            gyro = sources.each[sources.gyro]
            if upcoming < len(order):
                sample = events[order[upcoming]]
                if sample[T] == t or gyro_track.covers(core.gyro, gyro, sample[T]):
                    _take_gyro(core, sample)
            elif complete_until < math.inf and gyro_track.covers(core.gyro, gyro, complete_until):
                break
        if _take_stamp(core, events, order[first:last], checks):
            _write_row(core, rows[row])
            if engine.smoothing and engine.segment.changed:
                n = engine.constants.layout.states
                smoother.store(nodes[node], engine.segment, engine.belief, row, n)
                node += 1
            row += 1
        first = last
    return first, row, core.checks, node


@kernel
def _sort_stamp(events: Array, order: Array, first: int) -> int:
    """Order the events that share a stamp by source, however they arrived. Returns their end."""
    last = first + 1
    while last < len(order) and events[order[last], T] == events[order[first], T]:
        at = last
        while at > first and events[order[at], SOURCE] < events[order[at - 1], SOURCE]:
            order[at], order[at - 1] = order[at - 1], order[at]
            at -= 1
        last += 1
    return last


@kernel
def _begin_search(core: Core, t: float) -> None:
    engines.start_from_nothing(core.engine)
    _open_window(core, t)
    core.searching, core.checking = True, False
    core.policy.dispute.distrust, core.doubt = False, 0.0


@kernel
def _open_window(core: Core, t: float) -> None:
    core.search_start = t
    core.search_end = t + core.search_window * min(1 + core.searches, _MOST_DOUBTFUL_SEARCHES)
    core.searches += 1


@kernel
def _take_gyro(core: Core, event: Array) -> None:
    raw = g.quat(event[VALUE:])
    gyro_track.take(core.engine, core.sources, core.gyro, event[T], raw, core.policy.adaptive)


@kernel
def _take_stamp(core: Core, events: Array, group: Array, checks: Array) -> bool:
    """Move to a stamp and use its samples. Returns whether it gets a row."""
    engine, sources, t = core.engine, core.sources, core.sources.now
    moved = has_gyro = observed = False
    for index in group:
        event = events[index]
        source = sources.each[int(event[SOURCE])]
        if not moved and source.kind != Kind.MOMENTUM:  # wheels' momentum belongs to the step
            _move(core, event, t)
            moved = True
        if source.kind == Kind.RATE and not has_gyro:
            has_gyro = True
            if engine.constants.layout.rate:
                _take_gyro(core, event)
                if aiding.measure_turn(
                    engine, core.aiding, sources, core.gyro, core.policy.fault_handling
                ):
                    _log_check(core, source, True, checks)
                    diagnosis.review(engine, sources, core.policy)
        elif screening.screen(sources, source, t, g.quat(event[VALUE:])):
            observed = observed or source.kind > Kind.RATE
            _take_sample(core, source, event, checks)
    if not moved:
        _move(core, events[group[0]], t)
    if core.holding:
        core.holding = False
        if core.method == Method.KALMAN:
            layouts.fuse_held(engine, core.layouts, sources)
        else:
            core.doubt = triad.solve(engine, sources, core.method == Method.OPTIMISED_TRIAD)
    _recover_from_overflow(core)
    if t - core.reviewed >= blocks.PERIOD:
        _review(core)
    if has_gyro or sources.gyro == NOBODY:
        return has_gyro or observed
    return (
        observed
        and engine.constants.layout.rate > 0
        and not is_live(sources, sources.each[sources.gyro])
    )


@kernel
def _move(core: Core, event: Array, t: float) -> None:
    start, core.t = core.t if core.t > -math.inf else t, t
    if g.norm(g.vec(core.engine.constants.axes_rate)) > 0:
        _turn_axes(core.engine, t - start)
    if core.engine.constants.layout.rate:
        caged = g.norm(g.vec(core.cage_field)) > 0
        g.put(core.aiding.after, g.vec(event, POSITION))
        g.put(core.aiding.after, g.vec(core.cage_field) if caged else g.vec(event, FIELD), 3)
        aiding.drive(
            core.engine, core.aiding, core.sources, t, 0.0 if core.searching else t - start
        )
    elif core.sources.gyro != NOBODY and t > start:
        gyro_track.drive(core.engine, core.gyro, start, t)
        if core.engine.belief.interval.dt > 1.5 * blocks.PERIOD:
            engines.catch_up(core.engine)


@kernel
def _turn_axes(engine: Engine, dt: float) -> None:
    back = g.from_rotation_vector(g.scale(g.vec(engine.constants.axes_rate), -dt))
    g.put(engine.belief.state.q, g.multiply(back, g.quat(engine.belief.state.q)))
    for k in range(engines.rival_count(engine)):
        g.put(engine.rivals[k].state.q, g.multiply(back, g.quat(engine.rivals[k].state.q)))


@kernel
def _take_sample(core: Core, source: Source, event: Array, checks: Array) -> None:
    engine, sources = core.engine, core.sources
    value = g.apply(g.mat(source.to_body), g.vec(event, VALUE))
    if core.searching:
        source.counts.fused += 1
        return
    if source.kind < Kind.RATE:
        source.counts.fused += 1
        if source.kind == Kind.CAGE_FIELD:
            g.put(core.cage_field, value)
        else:
            aiding.hold_input(source, sources.now, value)
        return
    reference = g.vec(core.cage_field) if source.caged else g.vec(event, REFERENCE)
    q, gyro = g.quat(engine.belief.state.q), g.vec(core.gyro.sample)
    if not screening.is_news(sources, source, q, value, reference, engine.realignments):
        return
    if core.method == Method.KALMAN and source.kind == Kind.SPECIFIC_FORCE:
        if tilt.take_force(engine, core.tilt, core.rest, sources, source, value, gyro):
            _log_check(core, source, True, checks)
    elif core.method == Method.KALMAN and source.kind == Kind.ROOM_FIELD:
        if heading.take_field(engine, core.heading, core.rest, sources, source, value, gyro):
            _log_check(core, source, True, checks)
    elif not _describe(engine, source, event, value, reference):
        source.counts.rejected += 1
    elif core.method == Method.KALMAN:
        _observe(core, source, checks)
    else:
        triad.keep(engine, sources, source)
        core.holding = True


@kernel
def _describe(engine: Engine, source: Source, event: Array, value: Vec, reference: Vec) -> bool:
    """Put a sample in hand as an observation, unless it lacks a reference."""
    seen = engine.seen
    noise = g.mat(source.noise)
    strength = g.norm(reference)
    if len(event) > NOISE and event[NOISE] + event[NOISE + 4] > 0:
        own = g.vec(event, NOISE), g.vec(event, NOISE + 3), g.vec(event, NOISE + 6)
        noise = g.sandwich(g.mat(source.to_body), own)
    if source.kind == Kind.ATTITUDE:
        seen.form = Form.ATTITUDE.value
        g.put(
            seen.value,
            g.normalised(g.multiply(g.quat(event[VALUE:]), g.conjugate(g.quat(source.mount)))),
        )
    elif not g.trace(noise) < 3 * strength**2:  # a cage that is silent, or that nulls the field
        return False
    else:
        seen.form = Form.FIELD.value if source.learns_bias else Form.DIRECTION.value
        g.put(seen.value, value if source.learns_bias else g.unit(value))
        g.put(seen.reference, reference if source.learns_bias else g.unit(reference))
        noise = noise if source.learns_bias else g.mat_scale(noise, 1 / strength**2)
    g.put_mat(seen.noise, noise)
    return True


@kernel
def _observe(core: Core, source: Source, checks: Array) -> None:
    engine, sources, policy = core.engine, core.sources, core.policy
    if source.correlation_time:
        discount_lasting_error(source, engine.seen, engine.constants)
    admitted = gating.admit(engine, sources, source, policy)
    _log_check(core, source, admitted, checks)
    arranged = source.kind == Kind.ATTITUDE and core.layouts.arrangement != Arrangement.JOINT
    if not admitted:
        source.counts.rejected += 1
    elif arranged and not engine.work.innovation.wide:
        source.counts.fused += 1
        g.put(source.latest, g.quat(engine.seen.value))
        source.latest_t, core.holding = sources.now, True
    else:
        source.counts.fused += 1
        engines.fuse(engine, source.index, True)
        if core.references_move:
            twists.follow(engine, source.index, source.noise_scale)
        diagnosis.review(engine, sources, policy)
    if policy.fault_handling:
        disputes.settle(engine, sources, source, policy)
        core.doubt = disputes.doubt(engine, sources, policy)
    if core.search_window:
        # Far more torque noise than configured is needed by a wrong solution, and by a poor model.
        strained = engine.belief.drive_scale > 50 and core.searches < _MOST_DOUBTFUL_SEARCHES
        if policy.dispute.distrust or is_wide(engine.belief):
            _begin_search(core, sources.now)
        elif strained and not core.checking:
            _open_window(core, sources.now)
            core.checking = True


@kernel
def _log_check(core: Core, source: Source, fused: bool, checks: Array) -> None:
    nis = core.engine.work.innovation.nis / observations.freedom(core.engine.seen.form)
    g.put(checks[core.checks], (core.sources.now, float(source.index), nis, 1.0 if fused else 0.0))
    core.checks += 1


@kernel
def _review(core: Core) -> None:
    sources = core.sources
    core.reviewed, core.coasting = sources.now, True
    screening.find_silent(sources)
    for i in range(sources.count):
        source = sources.each[i]
        if source.kind > Kind.RATE and is_live(sources, source) and not source.isolated:
            core.coasting = False


@kernel
def _recover_from_overflow(core: Core) -> None:
    if not kalman.is_sound(core.engine.belief, core.engine.constants.layout):
        note(core.sources, NOBODY, Condition.OK.value, False, Reason.RESTART.value, math.pi)
        engines.start_from_nothing(core.engine)
        core.aiding.knows_rate = False


@kernel
def _write_row(core: Core, row: Array) -> None:
    engine = core.engine
    belief = core.engine.belief
    layout = core.engine.constants.layout
    q, interval = g.quat(belief.state.q), belief.interval
    pending = (
        interval.angle_variance
        + belief.drive_scale * engine.constants.gyro_variance * interval.gyro_dt
    )
    covariance = g.mat(belief.covariance)
    level, north = core.tilt.unseen_variance, core.heading.unseen_variance
    covariance = g.mat_add(covariance, ((level, 0.0, 0.0), (0.0, level, 0.0), (0.0, 0.0, north)))
    covariance = g.sandwich(g.to_matrix(g.conjugate(q)), covariance)
    doubt = UNKNOWN_VARIANCE if core.checking else core.doubt
    covariance = g.mat_add(covariance, g.IDENTITY, pending + doubt)
    row[0] = core.t
    g.put(row, q, Q)
    for i in range(3):
        g.put(row, covariance[i], COVARIANCE + 3 * i)
    if layout.rate:
        g.put(row, g.vec(belief.state.x, layout.rate), RATE)
    else:
        g.put(row, gyro_process.corrected_rate(belief.state, layout, g.vec(core.gyro.sample)), RATE)
    g.put(row, g.vec(belief.state.x, layout.bias) if layout.bias else g.ZERO, BIAS)
    if not engine.observed:
        row[STATUS] = Status.WAITING.value
    elif doubt > 0:
        row[STATUS] = Status.INCONSISTENT.value
    elif is_wide(belief):
        row[STATUS] = Status.ALIGNING.value
    else:
        row[STATUS] = Status.COASTING.value if core.coasting else Status.TRACKING.value
