"""One status record for each sensor, and the log of what has happened to them."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from adcs_ros.estimation.core.state import Matrix, Quaternion, Vector
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS

GAP_PERIODS = 5.0
"""[sample periods] A few lost samples in a row are common, and five are not."""
SILENT_TIME = 1.0
"""[s] The least silence that counts, since a busy host stalls for a fraction of that."""
HISTORY = 8
"""[samples] For which each sensor's outliers are remembered."""
SOUND_SAMPLES = 20
"""[samples] In a row, after which a sensor is trusted, or trusted again."""
CONFIRMING_SAMPLES = 200
"""[samples] In a row, in which a wrong model or a wrong bias would have shown."""
RECENT_WEIGHT = 0.1
"""[1] Of each sample in a running mean that is to follow the last ten."""

LOG_LENGTH = 256
NOBODY = -1


class Reason(IntEnum):
    NONE = 0
    NO_SAMPLES = 1
    SAME_VALUE = 2
    AT_LIMIT = 3
    SCATTER = 4
    OFFSET = 5
    BIAS_JUMP = 6
    DRIFT = 7
    FIELD_DISTURBED = 8
    RECOVERED = 9
    RESTART = 10
    KNOCKED = 11
    MODEL_WRONG = 12
    OFFSET_STEP = 13


EXPLANATIONS = {
    Reason.NONE: '',
    Reason.NO_SAMPLES: 'no usable sample for {value:.3g} s',
    Reason.SAME_VALUE: 'the same value {value:.0f} times, when it should have changed',
    Reason.AT_LIMIT: 'an axis stays at {value:.4g}',
    Reason.SCATTER: 'its samples scatter {value:.3g} times as much as configured',
    Reason.OFFSET: 'it points {degrees:.3g}° from what the other sensors show',
    Reason.BIAS_JUMP: 'its bias moved by {value:.2g} rad/s, and is being learnt again',
    Reason.OFFSET_STEP: 'its offset, its mount or its field has stepped, and is being learnt again',
    Reason.DRIFT: 'it drifts {value:.3g} times as much as configured',
    Reason.FIELD_DISTURBED: "the field's strength or dip is not the room's",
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


class SensorSpec:
    """What the configuration says of a sensor."""

    kind: int
    is_input: bool
    """It is known to act on the body or its sensors, and may well be zero or constant."""
    is_observation: bool
    """It says something about the attitude. The gyro is neither."""
    model: int
    """The ID of its measurement model."""
    caged: bool
    to_si: float
    mount: Quaternion
    to_body: Matrix
    """The mount, times the unit."""
    noise: Matrix
    """The covariance of a sample, in body axes."""
    correlation_time: float
    arrays: int
    """How many thermal arrays, whose mounts are among the states, give its direction."""
    keeps_stepping: bool
    """Whether its offset steps so often that each run of outliers is taken for a step."""
    smoothing_time: float
    calibrated: bool
    """Whether its model has calibration states, and so needs the context of each sample."""
    has_length: bool
    """Whether the length of its vector means something."""
    room_field: Vector
    """In a cage: the field without the coils."""
    diodes: int
    normals: Annotated[Array, MOST_CHANNELS, 3]
    """In body axes."""
    albedo: float
    diode_variance: float


class SensorStatus:
    index: int
    spec: SensorSpec
    counts: Counts
    condition: int
    isolated: bool
    noise_scale: float
    """The factor on its configured variance that the filter applies."""

    usable: int
    """How many samples have passed the screening."""
    usable_stamp: float
    period: float
    magnitude: float
    """The typical length of a raw sample."""

    outliers: int
    """A bit for each recent sample that was beyond the gate. The lowest is the newest."""
    large_steps: int
    """The same, for residuals that were far from the one before."""
    has_residual: bool
    """Whether the next residual can be compared with the last one."""
    residual_angle: float
    mean_offset: Vector
    """Of a suspect sensor's recent residuals, in body axes and standard deviations."""
    good_samples: int
    """In a row, since its condition last changed."""
    consistent_samples: int
    proven: bool
    """Whether it has ever agreed with an aligned filter for long."""
    distrusted: bool
    """In a fit: whether it is taken to be faulty, so that its outliers are skipped."""


class Isolation(NamedTuple):
    sensor: int
    start: float
    end: float


class LogEntry:
    t: float
    sensor: int
    condition: int
    isolated: bool
    reason: int
    value: float


class Sensors:
    count: int
    each: Annotated[list[SensorStatus], MAX_SOURCES]
    gyro: int
    """Its index, or NOBODY."""
    now: float
    fits_before_isolating: bool
    """While a calibration may yet explain a sensor, it is not isolated for disagreeing..."""
    fault_pending: bool
    """...and this asks for the fit that will tell."""
    event_log: Annotated[list[LogEntry], LOG_LENGTH]
    entries: int


@kernel
def _log(sensors: Sensors, who: int, condition: int, why: Reason, value: float) -> None:
    if sensors.entries < LOG_LENGTH:
        entry = sensors.event_log[sensors.entries]
        entry.t = sensors.now
        entry.sensor = who
        entry.condition = condition
        entry.isolated = who != NOBODY and sensors.each[who].isolated
        entry.reason = why.value
        entry.value = value
        sensors.entries += 1


@kernel
def log_filter_event(sensors: Sensors, condition: Condition, why: Reason, value: float) -> None:
    _log(sensors, NOBODY, condition.value, why, value)


@kernel
def report(
    sensors: Sensors,
    sensor: SensorStatus,
    condition: Condition,
    isolated: bool,
    why: Reason,
    value: float,
) -> None:
    """Set a sensor's health, and log it if that is news."""
    if sensor.condition != condition.value or sensor.isolated != isolated:
        sensor.condition = condition.value
        sensor.isolated = isolated
        sensor.good_samples = 0
        _log(sensors, sensor.index, condition.value, why, value)


@kernel
def clear(sensors: Sensors, sensor: SensorStatus) -> None:
    why = Reason.NONE if sensor.condition == Condition.WAITING else Reason.RECOVERED
    report(sensors, sensor, Condition.OK, False, why, 0.0)


@kernel
def patience(period: float) -> float:
    """Seconds without a sample after which a sensor is silent."""
    return max(GAP_PERIODS * period, SILENT_TIME)


@kernel
def is_live(sensors: Sensors, sensor: SensorStatus) -> bool:
    """Whether its last usable sample is recent, by its own rate."""
    return sensor.usable > 0 and sensors.now - sensor.usable_stamp <= patience(sensor.period)


@kernel
def is_unusable(sensor: SensorStatus) -> bool:
    """Whether it has a fault that shows in its raw samples, without any filter."""
    return (
        sensor.condition == Condition.STUCK
        or sensor.condition == Condition.SATURATED
        or sensor.condition == Condition.SILENT
    )


@kernel
def remembered(history: int, newest: bool) -> int:
    return (history << 1 | newest) & ((1 << HISTORY) - 1)


@kernel
def count_in(history: int) -> int:
    count = 0
    for i in range(HISTORY):
        count += (history >> i) & 1
    return count
