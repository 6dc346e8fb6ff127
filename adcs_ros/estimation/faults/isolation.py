"""Isolating a faulty sensor, and readmitting it once it is sound."""

import math

from adcs_ros.estimation.core.sensor_status import (
    RECENT_WEIGHT,
    SOUND_SAMPLES,
    Reason,
    Sensors,
    SensorStatus,
    clear,
    count_in,
    is_live,
    is_unusable,
    report,
)
from adcs_ros.estimation.core.state import LARGE_ANGLE_VARIANCE
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.monitors.adaptive_r import CLEAR_EXCESS
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel
from adcs_ros.sensors.model import Kind

NOISY_SCALE = 9.0
"""[1] The variance ratio from which a sensor is called noisy: three times its configured σ."""
OFFSET_TO_READMIT = 0.8
"""[χ²] The most that this mean may be. For a sound sensor it averages about 0.1."""
STEPS_TO_SCATTER = 3
"""[samples] Large steps in the history that make a fault noise, and no offset."""


@kernel
def agrees(sensor: SensorStatus) -> bool:
    """A single outlier is chance."""
    return not sensor.isolated and count_in(sensor.outliers) <= 1


@kernel
def scatters(sensor: SensorStatus) -> bool:
    return count_in(sensor.large_steps) >= STEPS_TO_SCATTER


@kernel
def may_dissent(sensor: SensorStatus) -> bool:
    """Whether its disagreement could be the filter's fault."""
    return not is_unusable(sensor) and sensor.condition != Condition.DISTURBED


@kernel
def poll_others(sensors: Sensors, sensor: SensorStatus) -> tuple[int, int]:
    """How many other sensors agree with the main filter, and how many do not."""
    agreeing = dissenting = 0
    for i in range(sensors.count):
        other = sensors.each[i]
        if i != sensor.index and other.spec.is_observation and is_live(sensors, other):
            if agrees(other):
                agreeing += 1
            elif may_dissent(other):
                dissenting += 1
    return agreeing, dissenting


@kernel
def _angle_variance(measurement: Measurement) -> float:
    return g.trace(g.mat(measurement.noise)) / 3 / measurement.angle_scale**2


@kernel
def _isolate_as_noisy(sensors: Sensors, sensor: SensorStatus, measurement: Measurement) -> None:
    last = sensor.residual_angle / math.sqrt(2 * _angle_variance(measurement))
    scatter = max(math.sqrt(sensor.noise_scale), last)
    report(sensors, sensor, Condition.NOISY, True, Reason.SCATTER, scatter)


@kernel
def defers_fault(sensors: Sensors) -> bool:
    """Call when a sensor is about to be blamed."""
    sensors.fault_pending = sensors.fits_before_isolating
    return sensors.fits_before_isolating


@kernel
def isolate(sensors: Sensors, sensor: SensorStatus, measurement: Measurement) -> None:
    if defers_fault(sensors):
        return
    if scatters(sensor):
        _isolate_as_noisy(sensors, sensor, measurement)
    else:
        report(sensors, sensor, Condition.BIASED, True, Reason.OFFSET, sensor.residual_angle)


@kernel
def blame_gyro(sensors: Sensors, bias_change: float) -> None:
    gyro = sensors.each[sensors.gyro]
    aligned = False  # until then, a jump only makes up for a poor start
    for i in range(sensors.count):
        sensor = sensors.each[i]
        aligned = aligned or sensor.proven or sensor.spec.kind == Kind.SPECIFIC_FORCE
    if aligned and not gyro.isolated:
        report(sensors, gyro, Condition.BIASED, False, Reason.BIAS_JUMP, bias_change)


@kernel
def call_noisy(sensors: Sensors, sensor: SensorStatus) -> None:
    """Noisy, but fused with the weight that it deserves."""
    report(sensors, sensor, Condition.NOISY, False, Reason.SCATTER, math.sqrt(sensor.noise_scale))


@kernel
def follow_suspect(
    sensors: Sensors,
    sensor: SensorStatus,
    measurement: Measurement,
    innovation: Innovation,
    response: Mat,
    gate: float,
) -> None:
    """Readmit a faulty sensor once its samples have been sound for a while."""
    # An offset is fixed in the body, so it is there that the residuals are averaged.
    whitened_response = g.product(g.mat(innovation.whitener), response)
    offset = g.unit(g.apply_transposed(whitened_response, g.vec(innovation.whitened)))
    offset = g.scale(offset, math.sqrt(min(innovation.nis, gate)))
    mean = g.between(g.vec(sensor.mean_offset), offset, RECENT_WEIGHT)
    g.put(sensor.mean_offset, mean)

    scale = sensor.noise_scale
    variance = scale * _angle_variance(measurement)
    useless = scale > NOISY_SCALE and variance > LARGE_ANGLE_VARIANCE
    bad = sensor.outliers & 1 or useless or g.dot(mean, mean) > OFFSET_TO_READMIT
    sensor.good_samples = 0 if bad else sensor.good_samples + 1
    if useless:
        _isolate_as_noisy(sensors, sensor, measurement)
    elif sensor.good_samples >= SOUND_SAMPLES:
        if scale > (NOISY_SCALE if sensor.isolated else CLEAR_EXCESS):
            call_noisy(sensors, sensor)
        else:
            clear(sensors, sensor)
