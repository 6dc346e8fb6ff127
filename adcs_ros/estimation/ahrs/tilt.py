"""Tilt from an accelerometer that moves about.

Its samples integrate to a horizontal velocity, which cannot stay large (Eq. 3.6). A wrong tilt
makes that grow without end, and shaking does not.
"""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks, sustained_acceleration
from adcs_ros.estimation.ahrs.blocks import (
    CLEAR_TURN,
    LASTING_TIME,
    LEANING_ANGLE,
    SWING_TIME,
    WIDE_ANGLE,
    SampleBlock,
)
from adcs_ros.estimation.ahrs.rest import Rest, watch_for_rest
from adcs_ros.estimation.ahrs.sustained_acceleration import SustainedAcceleration
from adcs_ros.estimation.aiding.saturation import Saturation
from adcs_ros.estimation.bank import BACKUP, MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Sensors, SensorStatus
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.models import zero_velocity
from adcs_ros.estimation.models.zero_velocity import VELOCITY_SIGMA
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

STILL_DENSITY = 0.0034
"""[(m/s)² s] Fitted: how far from zero the velocity is taken to be, without shaking..."""
SHAKE_DENSITY = 0.05
"""[(m/s)² s for each (m/s²)²] Fitted: ...and how much further with it."""
PLAUSIBLE_FORCE = 0.4, 6.0
"""[g] A mean outside these means a wrong unit. The direction still serves."""
TILT_FLOOR = math.radians(0.4)
"""[rad] Fitted: the least tilt error that is reported, from the accelerometer's calibration."""
CLIPPED_DENSITY = 1.0
"""[(m/s)² s] A clipped jolt may hide about 1 m/s, about once a second."""
CLIPPED_TILT_FLOOR = 0.05
"""[rad] The least tilt error that is reported meanwhile: half of that, against gravity."""
FLUNG_FORCE = 0.2
"""[g] A force that is further from gravity is no vertical to start again from."""
UPRIGHT_ANGLE = 0.02
"""[rad] The acceleration is over when the mean force leans by less, beyond the tilt's σ."""


class Tilt:
    force_ref: SampleBlock
    slow_force_ref: Vector
    shake_variance: float
    toppled_time: float
    unmodelled_variance: float
    false_vertical_variance: float
    """Of a vertical that clipping may have bent."""
    sustained: SustainedAcceleration


@kernel
def take_force(
    bank: Bank,
    tilt: Tilt,
    rest: Rest,
    saturation: Saturation,
    sensors: Sensors,
    sensor: SensorStatus,
    force_body: Vec,
    gyro: Vec,
) -> bool:
    """Returns whether the filter was updated."""
    state, index, gravity = bank.filters[MAIN].state, bank.model.index, bank.model.gravity
    dt = blocks.sample_span(tilt.force_ref, sensors.now, sensor)
    sensor.counts.fused += 1
    magnitude = sensor.magnitude * sensor.spec.to_si
    if not PLAUSIBLE_FORCE[0] * gravity < magnitude < PLAUSIBLE_FORCE[1] * gravity:
        force_body = g.scale(force_body, gravity / magnitude)
    if not blocks.is_level(bank):
        flung = abs(g.norm(force_body) / gravity - 1) > FLUNG_FORCE
        if saturation.active or (saturation.variance and flung):  # wait for the end of the jerk
            return False
        blocks.align(bank, sensor, force_body, g.UP, CLEAR_TURN**2)
        _forget_velocity(bank)
        tilt.sustained.active = False
        g.put(tilt.slow_force_ref, (0.0, 0.0, gravity))
        return True
    if bank.backup_active:
        zero_velocity.integrate(bank.filters[BACKUP].state, index, force_body, dt)
    blocks.gather(tilt.force_ref, zero_velocity.integrate(state, index, force_body, dt), dt)
    blocks.gather(rest.rate, gyro, dt)
    if sensors.now < tilt.force_ref.end:
        return False
    if saturation.age < tilt.force_ref.dt and saturation.variance > CLEAR_TURN**2:
        banks.propagate_covariance(bank)
        _forget_velocity(bank)
        blocks.close(tilt.force_ref, sensors.now)
        return False
    return _end_block(bank, tilt, rest, sensors, sensor, gyro)


@kernel
def _forget_velocity(bank: Bank) -> None:
    banks.reset_covariance(bank, bank.model.index.velocity, 2, VELOCITY_SIGMA**2)
    g.put(bank.filters[MAIN].state.x, (0.0, 0.0), bank.model.index.velocity)


@kernel
def _end_block(
    bank: Bank, tilt: Tilt, rest: Rest, sensors: Sensors, sensor: SensorStatus, gyro: Vec
) -> bool:
    main = bank.filters[MAIN]
    if blocks.learns(bank):
        blocks.drop_idle_axes(bank, sensors.each[sensors.gyro])
    mean, dt = blocks.close(tilt.force_ref, sensors.now)
    slow = g.between(g.vec(tilt.slow_force_ref), mean, min(dt / SWING_TIME, 1.0))
    g.put(tilt.slow_force_ref, slow)
    shake = g.norm(g.sub(mean, slow))
    if not bank.model.uses_dynamics:
        force_body = g.rotate(g.conjugate(g.quat(main.state.q)), mean)
        accelerates = tilt.sustained.active and tilt.sustained.certain
        watch_for_rest(bank, rest, sensors, sensor, force_body, math.inf if accelerates else shake)
    # The noise follows the shaking. Following the velocity itself would hide a wrong tilt.
    tilt.shake_variance = blocks.low_pass(tilt.shake_variance, shake**2, dt, SWING_TIME)
    density = STILL_DENSITY + SHAKE_DENSITY * tilt.shake_variance
    clipped = tilt.sustained.enabled and sensor.condition == Condition.SATURATED
    zero_velocity.put(bank.measurement, (density + clipped * CLIPPED_DENSITY) / dt)
    lean = g.angle_between(slow, g.UP)
    travels = tilt.sustained.enabled and _travels(bank, tilt, sensors, mean, gyro, lean, dt)
    if not travels:
        blocks.fuse(bank, sensor)
    _judge(bank, tilt, sensors, lean, travels, clipped, dt)
    return not travels


@kernel
def _judge(
    bank: Bank, tilt: Tilt, sensors: Sensors, lean: float, travels: bool, clipped: bool, dt: float
) -> None:
    """Widen the reported uncertainty by what the filter cannot see, and restart it if lost."""
    suspect = not tilt.sustained.certain if travels else lean > LEANING_ANGLE
    tilt.unmodelled_variance = blocks.follow_unmodelled(
        tilt.unmodelled_variance, TILT_FLOOR, lean * suspect, dt
    )
    floor = clipped * CLIPPED_TILT_FLOOR
    tilt.false_vertical_variance = blocks.follow_unmodelled(
        tilt.false_vertical_variance, floor, 0.0, dt
    )
    toppled = lean > WIDE_ANGLE and not (travels and tilt.sustained.certain)
    tilt.toppled_time = tilt.toppled_time + dt if toppled else 0.0
    if tilt.toppled_time > LASTING_TIME:
        blocks.doubt_attitude(bank, sensors, lean)
        tilt.toppled_time = 0.0


@kernel
def _travels(
    bank: Bank, tilt: Tilt, sensors: Sensors, mean: Vec, gyro: Vec, lean: float, dt: float
) -> bool:
    """Whether to leave the tilt to the gyro. The zero velocity is the measurement in hand."""
    main, sustained = bank.filters[MAIN], tilt.sustained
    if not sustained.active and not sustained_acceleration.begins(bank, sustained, mean, gyro, dt):
        return False
    banks.propagate_covariance(bank)
    _forget_velocity(bank)
    P, shake = covariance(main, 0), math.sqrt(tilt.shake_variance)
    sustained_acceleration.follow_bend(sustained, g.quat(main.state.q), g.vec(tilt.slow_force_ref))
    if lean**2 < UPRIGHT_ANGLE**2 + P[0][0] + P[1][1]:
        sustained.active = False
    elif sustained_acceleration.tilt_is_wrong(sustained, g.vec(tilt.slow_force_ref), shake, dt):
        sustained.active = False
        blocks.doubt_attitude(bank, sensors, lean)
    return True
