"""TRIAD (Black 1964) and optimised TRIAD (Bar-Itzhack and Harman 1997): no memory, no tuning.

The attitude comes from the latest two directions (Eq. 4.8). The better one, b₁, is turned exactly
onto its reference r₁. A twist about r₁ then lines b₁ × b₂ up with r₁ × r₂. The optimised form also
turns about that normal, by σ₁² / (σ₁² + σ₂²) of the mismatch between the two pairs' angles.
"""

import math
from typing import Annotated

from adcs_ros.estimation.core.sample_clock import DROPPED_PERIODS
from adcs_ros.estimation.core.sensor_status import NOBODY, RECENT_WEIGHT, Sensors, SensorStatus
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, Vector
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.sensors.model import Kind

STAMP_TOLERANCE = 1e-3
"""[s] Samples this close count as simultaneous before their period is known."""


class HeldDirection:
    t: float
    value_ref: Vector
    """In the estimate's reference axes, so that a gyro carries it along."""
    reference: Vector
    variance: float
    pace: float
    """Without a gyro: how fast it goes stale, rad/s."""


class Triad:
    enabled: bool
    optimised: bool
    held: Annotated[list[HeldDirection], MAX_SOURCES]
    contradictory: bool
    """Whether the angle between the last two directions was not that between their references."""


@kernel
def hold(
    triad: Triad, sensors: Sensors, sensor: SensorStatus, measurement: Measurement, q: Quat
) -> None:
    held, value_ref = triad.held[sensor.index], g.rotate(q, g.vec(measurement.value))
    if sensors.gyro == NOBODY and sensor.counts.fused:
        pace = g.angle_between(value_ref, g.vec(held.value_ref)) / (sensors.now - held.t)
        held.pace += (pace - held.pace) * max(RECENT_WEIGHT, 1 / sensor.counts.fused)
    held.t = sensors.now
    held.variance = g.trace(g.mat(measurement.noise)) / 3
    g.put(held.value_ref, value_ref)
    g.put(held.reference, g.vec(measurement.reference))
    sensor.counts.fused += 1


@kernel
def _variance(triad: Triad, sensors: Sensors, i: int) -> float:
    """Of a sensor's direction, now. It is infinite if there is none."""
    held, sensor = triad.held[i], sensors.each[i]
    age = sensors.now - held.t
    if not held.variance or age > DROPPED_PERIODS * sensor.period + STAMP_TOLERANCE:
        return math.inf
    return held.variance + (held.pace * age) ** 2


@kernel
def _information_across(direction: Vec, variance: float) -> Mat:
    return g.mat_scale(g.mat_add(g.IDENTITY, g.outer(direction, direction), -1.0), 1 / variance)


@kernel
def best_pair(triad: Triad, sensors: Sensors) -> tuple[int, int]:
    """The most accurate direction, and the one that best fixes the angle about it."""
    first, second, least, most = NOBODY, NOBODY, math.inf, 0.0
    for i in range(sensors.count):
        variance = _variance(triad, sensors, i)
        if variance < least and sensors.each[i].spec.kind != Kind.ROOM_FIELD:
            first, least = i, variance
    for i in range(0 if first == NOBODY else sensors.count):
        lever = g.cross(g.vec(triad.held[first].value_ref), g.vec(triad.held[i].value_ref))
        information = g.dot(lever, lever) / _variance(triad, sensors, i)
        if i != first and information > most:
            second, most = i, information
    return first, second


@kernel
def solve(triad: Triad, sensors: Sensors, first: int, second: int, gate: float) -> tuple[Quat, Mat]:
    """The turn that corrects the attitude, and the covariance after it."""
    r1, variance1 = g.vec(triad.held[first].reference), _variance(triad, sensors, first)
    turn = g.from_rotation_vector(g.rotation_onto(g.vec(triad.held[first].value_ref), r1))
    information = _information_across(r1, variance1)
    information = g.mat_add(information, g.IDENTITY, 1 / UNKNOWN_VARIANCE)
    if second != NOBODY:
        b2 = g.rotate(turn, g.vec(triad.held[second].value_ref))
        r2, variance2 = g.vec(triad.held[second].reference), _variance(triad, sensors, second)
        only_north = sensors.each[second].spec.kind == Kind.ROOM_FIELD
        if only_north:  # the dip is whatever was measured
            r2 = (0.0, math.hypot(b2[0], b2[1]), b2[2])
        seen_normal, normal = g.unit(g.cross(r1, b2)), g.unit(g.cross(r1, r2))
        twist = math.atan2(g.dot(g.cross(seen_normal, normal), r1), g.dot(seen_normal, normal))
        turn = g.multiply(g.from_rotation_vector(g.scale(r1, twist)), turn)
        mismatch = g.angle_between(r1, r2) - g.angle_between(r1, b2)
        if triad.optimised and not only_north:
            share = variance1 / (variance1 + variance2)
            turn = g.multiply(g.from_rotation_vector(g.scale(normal, share * mismatch)), turn)
            information = g.mat_add(information, _information_across(r2, variance2))
        else:
            used = g.cross(r2, normal)
            information = g.mat_add(information, g.outer(used, used), 1 / variance2)
        triad.contradictory = mismatch**2 > gate * (variance1 + variance2)
    for i in range(sensors.count):
        g.put(triad.held[i].value_ref, g.rotate(turn, g.vec(triad.held[i].value_ref)))
    return turn, algebra.inverse_covariance(information)
