"""What each error that was found would do to the attitude of this run, if nothing corrected it.

These are first-order angles. For a sensor of a direction it is the turn of that direction, such as
a hard iron over the field's strength. For a gyro it is the drift over the time for which the filter
relies on the gyro, which is σ² over the density of the gyro's noise squared.
"""

import math

import numpy as np

from adcs_ros.analysis import moments
from adcs_ros.analysis.course import Course
from adcs_ros.estimation.results import Finding
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer

_GRAVITY = 9.81  # m/s²
_TYPICAL_FIELD = 4e-5  # T, if no magnetometer shows it
_FIELD_TURN = 2.2e-3  # rad/s; in a low orbit the field turns twice in each revolution
_RELIANCE = 1.0, 60.0  # s; the limits of the time for which the filter relies on the gyro
_SPIN_UP_SPAN = 0.5  # s, over which the gyro's noise does not pass for an angular acceleration


def impact_deg(finding: Finding, log: Log, course: Course) -> float | None:
    """None for a kind whose effect is not known here."""
    value, sensor = np.atleast_1d(finding.value), log.config.sensors.get(finding.sensor)
    size, largest = float(np.linalg.norm(value)), float(np.abs(value).max())
    if finding.kind == 'varies_with':
        size = _swing(log, finding.unit.rpartition(' ')[2], value.reshape(-1, 3))
    if isinstance(sensor, Gyro):
        angle = _gyro_drift(finding.kind, value, size, course) * _reliance(sensor, course)
    elif finding.kind in ('hard_iron', 'field_offset', 'varies_with'):
        angle = math.atan2(size, _field_strength(log, finding))
    elif finding.kind in ('mount', 'parallax'):
        angle = size
    elif finding.kind == 'soft_iron':  # what stretches every axis alike turns nothing
        angle = float(np.ptp(np.linalg.eigvalsh(value.reshape(3, 3)))) / 2
    elif finding.kind in ('time_offset', 'smoothing'):
        angle = size * (_FIELD_TURN if finding.sensor == 'orbit' else _rms(_rates(course)))
    elif finding.kind == 'bias':
        angle = math.atan2(size, _GRAVITY)
    elif finding.kind == 'lever_arm':
        angle = math.atan2(_lever_force(value, course), _GRAVITY)
    elif finding.kind == 'scale':  # of coils or diodes
        angle = float(np.ptp(value)) / 2
    elif finding.kind == 'gradient':
        angle = largest
    else:
        return None
    return min(math.degrees(angle), 180.0) if math.isfinite(angle) else None


def _rates(course: Course) -> Array:
    return np.nan_to_num(excerpt(course.rate)).astype(float)


def _rms(vectors: Array) -> float:
    return math.sqrt(np.square(vectors).sum(axis=1).mean()) if len(vectors) else 0.0


def _gyro_drift(kind: str, value: Array, size: float, course: Course) -> float:
    if kind not in ('scale', 'misalignment'):
        return size
    gain = np.zeros((3, 3))
    gain[np.eye(3, dtype=bool) == (kind == 'scale')] = value
    return _rms(_rates(course) @ gain.T)


def _reliance(gyro: Gyro, course: Course) -> float:
    sigma = math.radians(moments.typical_deg(course.t, course.sigma, course.start))
    return float(np.clip(sigma**2 / 3 / max(gyro.noise_density, 1e-12) ** 2, *_RELIANCE))


def _swing(log: Log, source: str, slopes: Array) -> float:
    """RMS of what the housekeeping adds."""
    if not (samples := log.sensors.get(source)) or samples.values.shape[1] != len(slopes):
        return math.nan
    values = excerpt(samples.values)
    values = values[np.isfinite(values).all(axis=1)]
    return _rms((values - values.mean(axis=0)) @ slopes) if len(values) else math.nan


def _field_strength(log: Log, finding: Finding) -> float:
    """The median measured strength of the field, with the finding's hard iron taken out."""
    for name, sensor in log.config.sensors.items():
        is_meant = finding.sensor in (name, 'cage')
        if is_meant and isinstance(sensor, Magnetometer) and (samples := log.sensors.get(name)):
            own = excerpt(samples.values) @ sensor.relabelling.T * sensor.to_si - sensor.hard_iron
            own = own - (finding.value if finding.kind == 'hard_iron' else 0.0)
            if len(own := own[np.isfinite(own).all(axis=1)]):
                return float(np.median(np.linalg.norm(own, axis=1)))
    return _TYPICAL_FIELD


def _lever_force(arm: Array, course: Course) -> float:
    """RMS of ω̇ × ℓ + ω × (ω × ℓ)."""
    rate, period = _rates(course), course.duration / len(course.t) or 1.0
    lag = max(round(_SPIN_UP_SPAN / period), 1)
    spin_up = (rate[lag:] - rate[:-lag]) / (lag * period)
    return _rms(np.cross(spin_up, arm) + np.cross(rate[lag:], np.cross(rate[lag:], arm)))
