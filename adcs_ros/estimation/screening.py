"""Checks on raw samples, before any filter sees them: NaN, zero, repeated, saturated, stuck."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import Reason, Source, Sources, clear, is_live, report
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.sensors.model import Kind

_ABSURD, _ABSURD_RATE = 1e12, 1e4
_CHANGES_TO_KNOW = 20  # before an axis that stops changing is suspect
_IMPLAUSIBLE = 1e-10  # chance of a run of repeats
_REPEAT_STRIDE = 5
_SMALLEST_GYRO_RANGE = 2.0  # rad/s
_PLACEHOLDER_ZEROS = 3


@kernel
def screen(sources: Sources, source: Source, t: float, raw: Quat) -> bool:
    """Count a sample, and say whether it may be used."""
    stream, counts = source.stream, source.counts
    counts.received += 1
    if t <= stream.stamp:
        counts.repeated += 1
        return False
    stream.stamp = t
    size = math.sqrt(raw[0] ** 2 + raw[1] ** 2 + raw[2] ** 2 + raw[3] ** 2)
    if not size < (_ABSURD_RATE / source.to_si if source.kind == Kind.RATE else _ABSURD):
        counts.invalid += 1
        return False
    if source.kind >= Kind.RATE:  # the inputs before it may well be zero or constant
        if size < 1e-30 and _is_placeholder(source):
            counts.zero += 1
            return False
        if source.kind == Kind.ATTITUDE and abs(size - 1) > 0.1:
            counts.invalid += 1
            return False
        stream.zeros = stream.zeros if size == 0 else 0
    _note_usable(source, t, size)
    if source.kind >= Kind.RATE and not _moves_freely(sources, source, raw):
        return False
    if source.condition == Condition.WAITING or source.condition >= Condition.STUCK:
        still_stuck = source.condition == Condition.STUCK and stream.repeats > 0
        if not still_stuck and source.condition != Condition.DISTURBED:
            clear(sources, source)
    return True


@kernel
def _is_placeholder(source: Source) -> bool:
    """Only a gyro can truly read zero, and not for a moment in the middle of a turn."""
    if source.kind != Kind.RATE:
        return True
    stream = source.stream
    stream.zeros += 1
    turning = g.norm(g.vec(stream.previous)) > 6 * max(source.raw_sigma, stream.finest_step)
    return turning and stream.zeros <= _PLACEHOLDER_ZEROS


@kernel
def _note_usable(source: Source, t: float, size: float) -> None:
    stream = source.stream
    stream.usable += 1
    if stream.usable == 2:
        stream.period = t - stream.usable_stamp
    elif stream.usable > 2:  # clipped, so that one gap hardly counts but a new rate is learnt
        stream.period += 0.05 * (
            min(t - stream.usable_stamp, longest_interval(source)) - stream.period
        )
    stream.usable_stamp = t
    stream.magnitude += (size - stream.magnitude) * (
        0.01 if stream.usable > 100 else 1 / stream.usable
    )


@kernel
def longest_interval(source: Source) -> float:
    """A longer wait is a gap. The floor allows for drivers that stamp in bursts."""
    return max(4 * source.stream.period, 0.1) if source.stream.usable > 1 else math.inf


@kernel
def _pinned_axes(source: Source, raw: Quat) -> int:
    """A bit for each axis that has kept its value for longer than its noise would allow."""
    stream, pinned, same = source.stream, 0, 0
    for i in range(3):
        step = abs(raw[i] - stream.previous[i])
        if step > 0:
            stream.changes[i] += 1
            weight = 0.01 if stream.changes[i] > 100 else 1 / (stream.changes[i] + 1)
            stream.repeat_chance[i] += weight * (
                min(stream.axis_repeats[i], 1.0) - stream.repeat_chance[i]
            )
            stream.typical_step += weight * (min(step, source.raw_sigma) - stream.typical_step)
            stream.axis_repeats[i] = 0
            if step < stream.finest_step or stream.finest_step == 0:
                stream.finest_step = step
        else:
            same += 1
            stream.axis_repeats[i] += 1
            if stream.axis_repeats[i] > 2 and stream.changes[i] > _CHANGES_TO_KNOW:
                # Noise that spans few steps of the converter may well leave a value alone.
                coarseness = 10 * stream.finest_step / stream.typical_step
                chance = min(max(stream.repeat_chance[i], coarseness, 0.005), 1.0)
                pinned |= (chance ** stream.axis_repeats[i] < _IMPLAUSIBLE) << i
    stream.repeats = stream.repeats + 1 if same == 3 and stream.usable > 1 else 0
    g.put(stream.previous, raw)
    return pinned


@kernel
def _moves_freely(sources: Sources, source: Source, raw: Quat) -> bool:
    """False if it is frozen, or an axis is at a limit: the configured one, or one that shows."""
    stream = source.stream
    pinned = _pinned_axes(source, raw)
    largest = 0
    for i in range(3):
        largest = i if abs(raw[i]) > abs(raw[largest]) else largest
    size = abs(raw[largest])
    stream.peak = max(stream.peak, size)
    at_peak = size == stream.peak and stream.axis_repeats[largest] > 3
    clipped_gyro = (
        source.kind == Kind.RATE and at_peak and size * source.to_si > _SMALLEST_GYRO_RANGE
    )
    if stream.repeats == 0 and (
        pinned >> largest & 1 or (clipped_gyro and stream.changes[largest] > _CHANGES_TO_KNOW)
    ):
        stream.ceiling = size
    elif size > stream.ceiling:
        stream.ceiling = 0.0
    if size >= source.raw_limit or size == stream.ceiling > 0:
        source.counts.saturated += 1
        report(sources, source, Condition.SATURATED, True, Reason.AT_LIMIT, size)
        return False
    if pinned == 7:
        source.counts.repeated += 1
        report(sources, source, Condition.STUCK, True, Reason.SAME_VALUE, stream.repeats + 1.0)
        return False
    return True


@kernel
def is_news(
    sources: Sources, source: Source, q: Quat, value: Vec, reference: Vec, realignments: int
) -> bool:
    """Whether an observation adds anything to the one before.

    A driver may hold a value between readings, so most repeats are skipped. Some are let through,
    since a coarse sensor at rest repeats too, unless the body has turned and the value has not.
    """
    stream = source.stream
    if stream.repeats == 0 or stream.realignments_then != realignments:
        g.put(stream.attitude_then, q)
        g.put(stream.reference_then, reference)
        stream.realignments_then = realignments
    if stream.repeats == 0:
        return True
    examined = stream.repeats % _REPEAT_STRIDE == 0
    if examined and _has_turned(source, q, value, reference):
        report(sources, source, Condition.STUCK, True, Reason.SAME_VALUE, stream.repeats + 1.0)
    always_constant = stream.changes[0] + stream.changes[1] + stream.changes[2] <= 3
    if (examined or always_constant) and source.condition != Condition.STUCK:
        return True
    source.counts.repeated += 1
    return False


@kernel
def _has_turned(source: Source, q: Quat, value: Vec, reference: Vec) -> bool:
    stream = source.stream
    if stream.repeats * stream.period < 0.25:
        return False
    then = g.quat(stream.attitude_then)
    if source.kind == Kind.ATTITUDE:
        change = g.difference_ref(then, q)
    else:
        change = g.sub(g.rotate(q, g.unit(value)), g.rotate(then, g.unit(value)))
        change = g.sub(change, g.sub(g.unit(reference), g.unit(g.vec(stream.reference_then))))
    return g.norm(change) > max(5 * source.raw_sigma / stream.magnitude, 0.05)


@kernel
def find_silent(sources: Sources) -> None:
    for i in range(sources.count):
        source = sources.each[i]
        if source.stream.usable > 1 and not is_live(sources, source):
            wait = sources.now - source.stream.usable_stamp
            report(sources, source, Condition.SILENT, False, Reason.NO_SAMPLES, wait)
            source.trust, source.has_residual, source.outliers = 0, False, 0
