"""Checks on raw samples, before any filter sees them: NaN, zero, repeated, saturated, stuck.

An axis whose value repeats with the chance p is pinned once pᵏ, for its k repeats in a row, is
implausibly small (Eq. 6.2).
"""

import math

from adcs_ros.estimation.core.odds import BEYOND_NOISE
from adcs_ros.estimation.core.sensor_status import (
    GAP_PERIODS,
    Reason,
    Sensors,
    SensorStatus,
    clear,
    is_live,
    is_unusable,
    patience,
    report,
)
from adcs_ros.estimation.core.state import Quaternion, Vector
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.sensors.model import Kind

GAP_TIME = 0.1
"""[s] The least wait that is a gap. It allows for drivers that stamp in bursts."""
STATISTICS_SAMPLES = 100
"""[samples] The memory of a stream's typical size, step and chance of repeating."""
ABSURD_VALUE = 1e12
"""[raw] No sensor reads this in any unit, and its square could overflow the filter."""
ABSURD_RATE = 1e4
"""[rad/s] Far beyond any gyro's range, even with degrees taken for radians."""
ZERO_VALUE = 1e-30
"""[raw] Below this a sample is zero, and its direction has no meaning."""
QUATERNION_NORM_TOLERANCE = 0.1
"""[1] Rounding cannot take a quaternion this far from unit length."""
PLACEHOLDER_ZEROS = 3
"""[samples] A gyro that reads zero for longer may truly have stopped."""
SAMPLES_TO_KNOW = 20
"""[samples] That show a stream's period, and how often an axis keeps its value."""
CHANCE_REPEATS = 5
"""[samples] Fewer come by chance, or from a driver that polls faster than its chip."""
IMPLAUSIBLE_CHANCE = 1e-10
"""[1] Of a run of repeats: about one false alarm in a year at 100 Hz."""
COARSENESS_FACTOR = 10.0
"""[1] Noise that spans fewer steps of the converter may well leave a value alone."""
STUCK_TIME = 0.25
"""[s] Any driver may hold a value for this long between two readings."""
READINGS_TO_KNOW = 3
"""[readings] That show a driver's usual hold, even if the log has cut the first one short."""
FIRST_HOLD_TIME = 2.0
"""[s] The hold that is allowed for until then. It covers a sensor at 1 Hz in a faster log."""
STUCK_TURN = 0.05
"""[rad] The least turn that a working sensor must show..."""
FROZEN_STEP_SHARE = 0.01
"""[1] A gyro with steps this far below its noise does not repeat by chance."""

_EVERY_AXIS = 0b111


class RawStream:
    """What one sensor's raw samples have looked like, in its own unit."""

    sigma: float
    limit: float
    """The configured noise and range."""
    stamp: float
    previous: Quaternion
    change: Vector
    interval: float
    """From the usable sample before the last one to the last one."""
    repeats: int
    """Of the whole sample, in a row."""
    readings: int
    """How often several axes have changed at once."""
    last_hold: int
    usual_hold: float
    """Samples for which a driver or a logger held the last reading, and the mean of those."""
    coarseness: int
    """Samples that kept some of their axes, less those that kept all. A driver keeps all."""
    axis_repeats: Vector
    repeat_chance: Vector
    changes: Vector
    finest_step: float
    typical_step: float
    full_scale: float
    """A value at which an axis was pinned, and which none has passed since."""
    zeros: int
    attitude_then: Quaternion
    """The estimate when the value last changed."""
    reference_then: Vector
    realignments_then: int
    least_range: float
    """Above 0, a sample that is clipped at this or more is still used."""
    saturated_until: float


@kernel
def screen(sensors: Sensors, sensor: SensorStatus, stream: RawStream, t: float, raw: Quat) -> bool:
    """Count a sample, and say whether it may be used."""
    spec, counts = sensor.spec, sensor.counts
    counts.received += 1
    if t <= stream.stamp:
        counts.repeated += 1
        return False
    stream.stamp = t
    size = math.sqrt(raw[0] ** 2 + raw[1] ** 2 + raw[2] ** 2 + raw[3] ** 2)
    absurd = ABSURD_RATE / spec.to_si if spec.kind == Kind.RATE else ABSURD_VALUE
    if not size < absurd:
        counts.invalid += 1
        return False
    if not spec.is_input:
        if size < ZERO_VALUE and (spec.is_observation or _is_placeholder(stream)):
            counts.zero += 1
            return False
        if spec.kind == Kind.ATTITUDE and abs(size - 1) > QUATERNION_NORM_TOLERANCE:
            counts.invalid += 1
            return False
        stream.zeros = stream.zeros if size == 0 else 0
    stream.interval = t - sensor.usable_stamp
    g.put(stream.change, g.sub(g.vec(raw), g.vec(stream.previous)))
    _note_usable(sensor, t, size)
    if not spec.is_input and not _moves_freely(sensors, sensor, stream, raw):
        return False
    still_stuck = sensor.condition == Condition.STUCK and stream.repeats > 0
    still_clips = sensor.condition == Condition.SATURATED and t < stream.saturated_until
    lasts = still_stuck or still_clips
    if sensor.condition == Condition.WAITING or (is_unusable(sensor) and not lasts):
        clear(sensors, sensor)
    return True


@kernel
def _is_placeholder(gyro: RawStream) -> bool:
    """A gyro can truly read zero, but not for a moment in the middle of a turn."""
    gyro.zeros += 1
    resting = BEYOND_NOISE * max(gyro.sigma, gyro.finest_step)
    return g.norm(g.vec(gyro.previous)) > resting and gyro.zeros <= PLACEHOLDER_ZEROS


@kernel
def _note_usable(sensor: SensorStatus, t: float, size: float) -> None:
    interval = t - sensor.usable_stamp
    if sensor.usable == 1:
        sensor.period = interval
    elif sensor.usable:  # clipped, so that one gap hardly counts but a new rate is learnt
        interval = min(interval, longest_interval(sensor))
        sensor.period += (interval - sensor.period) / min(sensor.usable, SAMPLES_TO_KNOW)
    sensor.usable += 1
    sensor.usable_stamp = t
    sensor.magnitude += (size - sensor.magnitude) / min(sensor.usable, STATISTICS_SAMPLES)


@kernel
def longest_interval(sensor: SensorStatus) -> float:
    """A longer wait is a gap."""
    longest = max(GAP_PERIODS * sensor.period, GAP_TIME)
    return longest if sensor.usable > 1 else math.inf


@kernel
def _pinned_axes(sensor: SensorStatus, stream: RawStream, raw: Quat) -> int:
    """A bit for each axis that has kept its value for longer than its noise would allow."""
    pinned = unchanged = 0
    for i in range(3):
        step, repeats = abs(raw[i] - stream.previous[i]), stream.axis_repeats[i]
        if step > 0:
            stream.changes[i] += 1
            known = stream.changes[i] > STATISTICS_SAMPLES
            weight = 1 / STATISTICS_SAMPLES if known else 1 / (stream.changes[i] + 1)
            stream.repeat_chance[i] += weight * (min(repeats, 1.0) - stream.repeat_chance[i])
            stream.typical_step += weight * (min(step, stream.sigma) - stream.typical_step)
            stream.axis_repeats[i] = 0
            if step < stream.finest_step or stream.finest_step == 0:
                stream.finest_step = step
        else:
            unchanged |= 1 << i
            repeats = stream.axis_repeats[i] = repeats + 1
            if repeats >= CHANCE_REPEATS and stream.changes[i] > SAMPLES_TO_KNOW:
                coarseness = COARSENESS_FACTOR * stream.finest_step / stream.typical_step
                chance = max(stream.repeat_chance[i], coarseness)
                pinned |= (min(chance, 1.0) ** repeats < IMPLAUSIBLE_CHANCE) << i
    if unchanged != _EVERY_AXIS and sensor.usable > 1:
        _note_reading(stream, unchanged)
    stream.repeats = stream.repeats + 1 if unchanged == _EVERY_AXIS and sensor.usable > 1 else 0
    stream.coarseness += -1 if stream.repeats else unchanged > 0
    g.put(stream.previous, raw)
    return pinned


@kernel
def _note_reading(stream: RawStream, unchanged: int) -> None:
    """A driver's new reading moves several axes, where a coarse sensor steps on one at a time."""
    moved_one_axis = unchanged & (unchanged - 1) != 0
    stream.last_hold = 1 if moved_one_axis else stream.repeats + 1
    if not moved_one_axis:
        stream.readings += 1
        weight = 1 / min(stream.readings, SAMPLES_TO_KNOW)
        stream.usual_hold += weight * (stream.last_hold - stream.usual_hold)


@kernel
def _is_held(sensor: SensorStatus, stream: RawStream) -> bool:
    """Whether a repeat is no more than the driver's or the logger's wait for the next reading."""
    if stream.readings < READINGS_TO_KNOW:
        return stream.repeats < SAMPLES_TO_KNOW or stream.repeats * sensor.period < FIRST_HOLD_TIME
    return stream.repeats < GAP_PERIODS * round(stream.usual_hold)


@kernel
def _moves_freely(sensors: Sensors, sensor: SensorStatus, stream: RawStream, raw: Quat) -> bool:
    """False if it is frozen, or an axis is at a limit: the configured one, or one that shows."""
    pinned = _pinned_axes(sensor, stream, raw)
    largest = 0
    for i in range(3):
        largest = i if abs(raw[i]) > abs(raw[largest]) else largest
    size = abs(raw[largest])
    if stream.repeats == 0 and pinned >> largest & 1:
        stream.full_scale = size
    elif size > stream.full_scale:
        stream.full_scale = 0.0
    if size >= stream.limit or size == stream.full_scale > 0:
        if not 0 < stream.least_range <= size or pinned == _EVERY_AXIS:
            sensor.counts.saturated += 1
            report(sensors, sensor, Condition.SATURATED, True, Reason.AT_LIMIT, size)
            return False
        if sensor.spec.kind != Kind.RATE:  # a gyro's clipping is reported by `aiding/saturation`
            note_clipped(sensors, sensor, stream, size)
    if pinned == _EVERY_AXIS:
        sensor.counts.repeated += 1
        report(sensors, sensor, Condition.STUCK, True, Reason.SAME_VALUE, stream.repeats + 1.0)
        return False
    return True


@kernel
def note_clipped(sensors: Sensors, sensor: SensorStatus, stream: RawStream, size: float) -> None:
    """Of a sample that is used all the same. Clipping that keeps coming back is one event."""
    sensor.counts.saturated += 1
    stream.saturated_until = stream.stamp + patience(sensor.period)
    report(sensors, sensor, Condition.SATURATED, False, Reason.AT_LIMIT, size)


@kernel
def is_coarse(stream: RawStream) -> bool:
    """Whether it has shown the step of its converter."""
    return stream.coarseness > SAMPLES_TO_KNOW and stream.finest_step > 0


@kernel
def has_just_frozen(stream: RawStream) -> bool:
    """Whether a sample repeats the last, though the sensor is too fine to do so by chance."""
    fine = stream.finest_step < FROZEN_STEP_SHARE * stream.sigma
    return stream.repeats > 0 and fine and stream.changes[0] > 1


@kernel
def is_news(
    sensors: Sensors,
    sensor: SensorStatus,
    stream: RawStream,
    q: Quat,
    reference: Vec,
    realignments: int,
) -> bool:
    """Whether the sample just screened adds anything to the one before.

    A held reading is stale, and is skipped. Of other repeats some are let through, since a coarse
    sensor repeats by chance, unless the body has turned and the value has not.
    """
    by_chance = is_coarse(stream) and stream.repeats < CHANCE_REPEATS
    is_held = stream.repeats > 0 and not by_chance and _is_held(sensor, stream)
    may_drift = is_held and stream.readings < READINGS_TO_KNOW  # by a gyro's bias, not yet known
    if stream.repeats == 0 or may_drift or stream.realignments_then != realignments:
        g.put(stream.attitude_then, q)
        g.put(stream.reference_then, reference)
        stream.realignments_then = realignments
    if stream.repeats == 0:
        return True
    examined = not is_held and stream.repeats % CHANCE_REPEATS == 0
    if examined and _has_turned(sensor, stream, q, reference):
        report(sensors, sensor, Condition.STUCK, True, Reason.SAME_VALUE, stream.repeats + 1.0)
    always_constant = not is_held and stream.last_hold == 0
    if (examined or always_constant or by_chance) and sensor.condition != Condition.STUCK:
        return True
    sensor.counts.repeated += 1
    return False


@kernel
def _has_turned(sensor: SensorStatus, stream: RawStream, q: Quat, reference: Vec) -> bool:
    if stream.repeats * sensor.period < STUCK_TIME:
        return False
    then = g.quat(stream.attitude_then)
    if sensor.spec.kind == Kind.ATTITUDE:
        change = g.difference_ref(then, q)
    else:
        value_body = g.unit(g.apply(g.mat(sensor.spec.to_body), g.vec(stream.previous)))
        change = g.sub(g.rotate(q, value_body), g.rotate(then, value_body))
        change = g.sub(change, g.sub(g.unit(reference), g.unit(g.vec(stream.reference_then))))
    noise = BEYOND_NOISE * max(stream.sigma, stream.finest_step) / sensor.magnitude
    return g.norm(change) > max(noise, STUCK_TURN)


@kernel
def find_silent(sensors: Sensors) -> None:
    for i in range(sensors.count):
        sensor = sensors.each[i]
        if sensor.usable > 1 and not is_live(sensors, sensor):
            wait = sensors.now - sensor.usable_stamp
            report(sensors, sensor, Condition.SILENT, False, Reason.NO_SAMPLES, wait)
            sensor.consistent_samples = sensor.outliers = 0
            sensor.has_residual = False
