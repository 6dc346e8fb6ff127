"""One status record for each sensor, and the journal of what happened to them."""

from enum import IntEnum
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.estimation.state import Matrix, Quaternion, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.samples import Array

JOURNAL_LENGTH = 256
NOBODY = -1
PROOF = 30
"""Samples in agreement with an aligned filter that make a sensor trusted."""


class Reason(IntEnum):
    NONE = 0
    NO_SAMPLES = 1
    SAME_VALUE = 2
    AT_LIMIT = 3
    SCATTER = 4
    OFFSET = 5
    BIAS_JUMP = 6
    DRIFT = 7
    FIELD_BENT = 8
    RECOVERED = 9
    RESTART = 10
    KNOCKED = 11
    MODEL_WRONG = 12


EXPLANATIONS = {
    Reason.NONE: '',
    Reason.NO_SAMPLES: 'no usable sample for {value:.3g} s',
    Reason.SAME_VALUE: 'the same value {value:.0f} times, when it should have changed',
    Reason.AT_LIMIT: 'an axis stays at {value:.4g}',
    Reason.SCATTER: 'its samples scatter {value:.3g} times as much as configured',
    Reason.OFFSET: 'it points {degrees:.3g}° from what the other sensors show',
    Reason.BIAS_JUMP: 'its bias moved by {value:.2g} rad/s, and is being learnt again',
    Reason.DRIFT: 'it drifts {value:.3g} times as much as configured',
    Reason.FIELD_BENT: "the field's strength or dip is not the room's",
    Reason.RECOVERED: 'its samples are sound again',
    Reason.RESTART: 'restarted from the sensors, which were {degrees:.3g}° from the estimate',
    Reason.MODEL_WRONG: 'the motion does not fit the model of the body; the gyro leads',
    Reason.KNOCKED: 'an unknown torque changed the rate by {value:.2g} rad/s; the gyro leads',
}


class Counts:
    received: int
    fused: int
    rejected: int
    invalid: int
    zero: int
    repeated: int
    saturated: int


class Stream:
    """What the raw samples have looked like."""

    stamp: float
    usable_stamp: float
    usable: int
    period: float
    magnitude: float
    """Typical length of a sample, in SI."""
    previous: Quaternion
    repeats: int
    """Of the whole sample, in a row."""
    axis_repeats: Quaternion
    repeat_chance: Quaternion
    changes: Quaternion
    finest_step: float
    typical_step: float
    peak: float
    ceiling: float
    """A value at which an axis was pinned, and which none has passed since."""
    zeros: int
    attitude_then: Quaternion
    """The estimate when the value last changed."""
    reference_then: Vector
    realignments_then: int


class Source:
    index: int
    kind: int
    caged: bool
    learns_bias: bool
    to_body: Matrix
    """The mount, times the unit."""
    to_si: float
    mount: Quaternion
    noise: Matrix
    """In body axes."""
    correlation_time: float
    raw_sigma: float
    raw_limit: float
    counts: Counts
    stream: Stream

    condition: int
    isolated: bool
    noise_level: float
    """The variance that the samples show, over the configured one."""
    noise_scale: float
    """The same as the filter applies it: 1 unless the excess is clear."""
    quiet: int
    last_residual: Vector
    has_residual: bool
    outliers: int
    """A bit for each of the last eight samples; the lowest is the newest."""
    leaps: int
    """The same, for residuals far from the one before."""
    miss: float
    """The angle of the last residual."""
    mean_offset: Vector
    calm: int
    relapses: int
    trust: int
    proven: bool

    latest: Quaternion
    """For a source that is not fused at once: its last value in body axes."""
    latest_extra: Vector
    latest_t: float


class Sources:
    count: int
    each: Annotated[list[Source], MAX_SOURCES]
    gyro: int
    now: float
    journal: Annotated[Array, JOURNAL_LENGTH, 6]
    """t, source, condition, isolated, reason, value."""
    entries: int


@kernel
def note(
    sources: Sources, who: int, condition: int, isolated: bool, why: int, value: float
) -> None:
    if sources.entries < JOURNAL_LENGTH:
        entry = sources.journal[sources.entries]
        g.put(entry, (sources.now, float(who), float(condition), 1.0 if isolated else 0.0))
        g.put(entry, (float(why), value), 4)
        sources.entries += 1


@kernel
def report(
    sources: Sources,
    source: Source,
    condition: Condition,
    isolated: bool,
    why: Reason,
    value: float,
) -> None:
    """Set a source's health, and journal it if that is news."""
    if source.condition != condition.value or source.isolated != isolated:
        source.condition = condition.value
        source.isolated = isolated
        source.calm = 0
        note(sources, source.index, condition.value, isolated, why.value, value)


@kernel
def clear(sources: Sources, source: Source) -> None:
    why = Reason.NONE if source.condition == Condition.WAITING else Reason.RECOVERED
    report(sources, source, Condition.OK, False, why, 0.0)


@kernel
def patience(period: float) -> float:
    """Seconds without a sample after which a sensor is silent."""
    return max(5 * period, 1.0)


@kernel
def is_live(sources: Sources, source: Source) -> bool:
    """Whether its last usable sample is recent, by its own rate."""
    stream = source.stream
    return stream.usable > 0 and sources.now - stream.usable_stamp <= patience(stream.period)


@kernel
def bits(history: int) -> int:
    count = 0
    for i in range(8):
        count += (history >> i) & 1
    return count
