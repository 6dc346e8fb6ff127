"""The compiled main loop. For each stamp: order its samples, propagate, screen, fuse, output."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.aiding import calibrated, dynamics_driven, gyro_driven
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.baselines import search_window
from adcs_ros.estimation.core import sample_clock
from adcs_ros.estimation.core.sample_table import FIELD, POSITION, SENSOR, VALUE, T
from adcs_ros.estimation.core.sensor_status import (
    LOG_LENGTH,
    NOBODY,
    Reason,
    is_live,
    log_filter_event,
)
from adcs_ros.estimation.faults import screening, trigger
from adcs_ros.estimation.filters import kalman, smoother
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.step import fusion, output
from adcs_ros.estimation.step.estimator_state import EstimatorState, begin_search, restart
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import entry_point, kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind

REVIEW_PERIOD = 0.1
"""[s] Between two looks for silent sensors."""


@entry_point
def run(
    memory: Array,
    table: Array,
    order: Array,
    complete_until: float,
    rows: Array,
    innovations: Array,
    nodes: Array,
) -> tuple[int, int, int, int]:
    """Fuse `table[order]`. Returns the samples taken, and the rows, innovations and nodes written.

    No sample up to `complete_until` is still to come. The loop stops early if it needs the next
    gyro sample, which covers the time before its stamp, or the end of a burst; if the event log
    must be emptied; or if a fit is due.
    """
    estimator: EstimatorState = memory[0]
    bank, sensors, clock = estimator.bank, estimator.sensors, estimator.clock
    by_gyro = sensors.gyro != NOBODY and not bank.model.uses_dynamics
    if estimator.t == -math.inf and not estimator.seeded:
        restart(estimator)
    first = upcoming = row = node = estimator.innovations_logged = 0
    while first < len(order) and sensors.entries < LOG_LENGTH // 2 and not estimator.trigger.due:
        if sensors.gyro != NOBODY and not sample_clock.look_for_burst(
            clock, sensors.each[sensors.gyro], table, order[first:], estimator.t, complete_until
        ):
            break
        stamp = table[order[first], T]
        t = max(sample_clock.time_of(clock, stamp), estimator.t) if clock.count else stamp
        if estimator.search.length and estimator.t == -math.inf and not estimator.seeded:
            begin_search(estimator, t)
        if search_window.is_due(estimator.search, t):
            break
        sensors.now, last = t, _sort_stamp(table, order, first)
        if by_gyro and t > estimator.gyro.end:
            upcoming = upcoming if upcoming >= last else first  # this stamp was just reordered
            while upcoming < len(order) and table[order[upcoming], SENSOR] != sensors.gyro:
                upcoming += 1
            status = sensors.each[sensors.gyro]
            if upcoming < len(order):
                sample = table[order[upcoming]]
                taken_at = max(sample_clock.time_of(clock, sample[T]), t)
                if sample[T] == stamp or gyro_driven.covers(estimator.gyro, status, taken_at):
                    _read_gyro(estimator, sample, taken_at)
            elif complete_until < math.inf and gyro_driven.covers(
                estimator.gyro, status, complete_until
            ):
                break
        has_row = _take_stamp(estimator, table, order[first:last], innovations)
        if bank.model.is_fit_pass:  # it has no use for rows or events
            sensors.entries = 0
        elif has_row:
            output.write_row(rows[row], estimator, stamp)
            if bank.smoothing and bank.segment.changed:
                n = bank.model.index.states
                smoother.store(nodes[node], bank.segment, bank.filters[MAIN], row, n)
                node += 1
            row += 1
            if not sample_clock.is_within_burst(clock, stamp):  # a fit must see all of it
                trigger.ask_for_fit(estimator.trigger, sensors)
        first = last
    if bank.model.is_fit_pass:
        banks.propagate_covariance(bank)
    return first, row, estimator.innovations_logged, node


@kernel
def _sort_stamp(table: Array, order: Array, first: int) -> int:
    """Order the samples that share a stamp by sensor, however they arrived. Returns their end."""
    last = first + 1
    while last < len(order) and table[order[last], T] == table[order[first], T]:
        at = last
        while at > first and table[order[at], SENSOR] < table[order[at - 1], SENSOR]:
            order[at], order[at - 1] = order[at - 1], order[at]
            at -= 1
        last += 1
    return last


@kernel
def _read_gyro(estimator: EstimatorState, sample: Array, t: float) -> None:
    sensors, raw = estimator.sensors, g.quat(sample[VALUE:])
    stream = estimator.streams[sensors.gyro]
    bank, status = estimator.bank, sensors.each[sensors.gyro]
    usable, period = status.usable, status.period
    gyro_driven.take(bank, sensors, estimator.gyro, stream, t, raw)
    is_back = status.usable > usable > 1 and gyro_driven.may_have_rebooted(stream.interval, period)
    if is_back and estimator.trigger.watches:
        banks.widen(bank, bank.model.index.gyro_bias, estimator.gyro.reboot_variance)
        trigger.ask_what_changed(estimator.trigger)


@kernel
def _take_stamp(estimator: EstimatorState, table: Array, group: Array, log: Array) -> bool:
    """Move to a stamp and use its samples. Returns whether it gets a row."""
    sensors, uses_dynamics = estimator.sensors, estimator.bank.model.uses_dynamics
    propagated = has_gyro = observed = False
    for k in group:
        sample = table[k]
        sensor = sensors.each[int(sample[SENSOR])]
        stream, raw = estimator.streams[sensor.index], g.quat(sample[VALUE:])
        if not propagated and sensor.spec.kind != Kind.MOMENTUM:  # which belongs to the step
            _propagate(estimator, sample)
            propagated = True
        if sensor.index == sensors.gyro and not has_gyro:
            has_gyro = True
            if uses_dynamics:
                _read_gyro(estimator, sample, sensors.now)
                fusion.take_gyro_increment(estimator, log)
        elif calibrated.is_unusable(sensor.spec, estimator.bank, sample):
            continue
        elif screening.screen(sensors, sensor, stream, sensors.now, raw):
            observed = observed or sensor.spec.is_observation
            fusion.take_sample(estimator, sensor, sample, log)
    if not propagated:
        _propagate(estimator, table[group[0]])
    fusion.fuse_held(estimator)
    _review(estimator)
    if has_gyro or sensors.gyro == NOBODY:
        return has_gyro or observed
    return observed and uses_dynamics and not is_live(sensors, sensors.each[sensors.gyro])


@kernel
def _propagate(estimator: EstimatorState, sample: Array) -> None:
    bank, sensors, t = estimator.bank, estimator.sensors, estimator.sensors.now
    start = estimator.t if estimator.t > -math.inf else t
    estimator.t = t
    if g.vec(bank.model.axes_rate) != g.ZERO:
        back = g.from_rotation_vector(g.scale(g.vec(bank.model.axes_rate), start - t))
        banks.turn_all(bank, back)
    if bank.model.uses_dynamics:
        cage_field = g.vec(estimator.cage_field)
        field = cage_field if cage_field != g.ZERO else g.vec(sample, FIELD)
        g.put(estimator.dynamics.after, g.vec(sample, POSITION))
        g.put(estimator.dynamics.after, field, 3)
        dt = 0.0 if estimator.search.searching else t - start
        dynamics_driven.propagate(bank, estimator.dynamics, sensors, dt)
    elif sensors.gyro != NOBODY and t > start:
        gyro_driven.propagate(bank, estimator.gyro, start, t)


@kernel
def _review(estimator: EstimatorState) -> None:
    """Recover from an overflow, and now and then look for silence."""
    bank, sensors = estimator.bank, estimator.sensors
    main = bank.filters[MAIN]
    changed = main.preintegration.dt == 0 or not math.isfinite(main.state.q[3])
    if changed and not kalman.is_sound(main, bank.model.index):  # else only the gyro has acted
        log_filter_event(sensors, Condition.OK, Reason.RESTART, math.pi)
        estimator.cost = math.inf
        restart(estimator)
    if sensors.now - estimator.reviewed >= REVIEW_PERIOD:
        estimator.reviewed = sensors.now
        estimator.coasting = True
        screening.find_silent(sensors)
        for i in range(sensors.count):
            sensor = sensors.each[i]
            if sensor.spec.is_observation and is_live(sensors, sensor) and not sensor.isolated:
                estimator.coasting = False
