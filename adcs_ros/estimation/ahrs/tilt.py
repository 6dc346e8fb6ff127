"""Tilt from an accelerometer that moves about.

Its samples integrate to a horizontal velocity, which cannot stay large (Eq. 3.6). A wrong tilt
makes that grow without end, and shaking does not.
"""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks, sustained_acceleration
from adcs_ros.estimation.ahrs.blocks import LEANING_ANGLE, SampleBlock
from adcs_ros.estimation.ahrs.rest import Rest, watch_for_rest
from adcs_ros.estimation.ahrs.saturation import Saturation
from adcs_ros.estimation.ahrs.sustained_acceleration import SustainedAcceleration
from adcs_ros.estimation.bank import BACKUP, MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Sensors, SensorStatus
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.models import zero_velocity
from adcs_ros.estimation.models.zero_velocity import VELOCITY_SIGMA
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

MOTION_NOISE = 5e-4
"""[rad/√s] Fitted: what a gyro gains in noise whenever it moves."""
STILL_DENSITY = 0.0034
"""[(m/s)² s] Fitted: how far from zero the velocity is taken to be, without shaking..."""
SHAKE_DENSITY = 0.028, 0.05
"""[(m/s)² s for each (m/s²)²] Fitted: ...and how much further with it."""
SHAKE_MEMORY = 1.3
"""[s] Fitted."""
FORCE_MEMORY = 1.0
"""[s] Of the mean force, against which shaking is measured."""
PLAUSIBLE_FORCE = 0.4, 6.0
"""[g] A mean outside these means a wrong unit. The direction still serves."""
LEVELLING_VARIANCE = 0.15**2
"""[rad²] Of one sample as the vertical, while the sensor may be moving."""
TOPPLED_ANGLE = 0.5
"""[rad] Half a g sideways..."""
TOPPLED_TIME = 3.0
"""[s] ...for this long would be 16 m/s, so the tilt must be wrong."""
TILT_FLOOR = math.radians(0.4)
"""[rad] Fitted: the least tilt error that is reported, from the accelerometer's calibration."""
CLIPPED_DENSITY = 1.0
"""[(m/s)² s] A clipped jolt may hide about 1 m/s, about once a second."""
CLIPPED_TILT_FLOOR = 0.05
"""[rad] The least tilt error that is reported meanwhile: half of that, against gravity."""
VELOCITY_SPOILING_TURN = 0.1
"""[rad] A missed turn of this size, under the forces of a jerk, leaves the velocity useless."""
FLUNG_FORCE = 0.2
"""[g] A force that is further from gravity is no vertical to start again from."""
UPRIGHT_ANGLE = 0.02
"""[rad] The acceleration is over when the mean force leans by less than this..."""
UPRIGHT_SIGMAS = 1.0
"""[σ] ...and this much of the tilt's uncertainty."""


class Tilt:
    force_ref: SampleBlock
    slow_force_ref: Vector
    shake_variance: float
    toppled_time: float
    unmodelled_variance: float
    false_vertical_variance: float
    """Of a vertical that clipping or a gentle acceleration may have bent."""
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
    dt = blocks.sample_span(tilt.force_ref, sensors.now, sensor.period)
    sensor.counts.fused += 1
    magnitude = sensor.magnitude * sensor.spec.to_si
    if not PLAUSIBLE_FORCE[0] * gravity < magnitude < PLAUSIBLE_FORCE[1] * gravity:
        force_body = g.scale(force_body, gravity / magnitude)
    if not blocks.is_level(bank):
        flung = abs(g.norm(force_body) / gravity - 1) > FLUNG_FORCE
        if saturation.active or (saturation.variance and flung):  # wait for the end of the jerk
            return False
        blocks.align(bank, sensor, force_body, g.UP, LEVELLING_VARIANCE)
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
    if saturation.age < tilt.force_ref.dt and saturation.variance > VELOCITY_SPOILING_TURN**2:
        banks.propagate_covariance(bank)
        _forget_velocity(bank)
        blocks.close(bank, tilt.force_ref, sensors.now)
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
    main, learns = bank.filters[MAIN], blocks.learns(bank)
    if learns:
        blocks.drop_idle_axes(bank, sensors.each[sensors.gyro])
    mean, dt = blocks.close(bank, tilt.force_ref, sensors.now)
    slow = g.between(g.vec(tilt.slow_force_ref), mean, min(dt / FORCE_MEMORY, 1.0))
    g.put(tilt.slow_force_ref, slow)
    shake = g.norm(g.sub(mean, slow))
    if not bank.model.uses_dynamics:
        force_body = g.rotate(g.conjugate(g.quat(main.state.q)), mean)
        accelerates = tilt.sustained.active and tilt.sustained.certain
        watch_for_rest(bank, rest, sensors, sensor, force_body, math.inf if accelerates else shake)
        if rest.duration == 0:
            main.preintegration.angle_variance += MOTION_NOISE**2 * dt
    # The noise follows the shaking. Following the velocity itself would hide a wrong tilt.
    tilt.shake_variance = blocks.low_pass(tilt.shake_variance, shake**2, dt, SHAKE_MEMORY)
    density = STILL_DENSITY + SHAKE_DENSITY[learns] * tilt.shake_variance
    clipped = tilt.sustained.enabled and sensor.condition == Condition.SATURATED
    zero_velocity.put(bank.measurement, (density + clipped * CLIPPED_DENSITY) / dt)
    lean = g.angle_between(slow, g.UP)
    travels = tilt.sustained.enabled and _travels(bank, tilt, sensors, mean, gyro, lean, dt)
    if not travels:
        blocks.fuse(bank, sensor, False)
        if tilt.sustained.enabled:
            sustained_acceleration.note_correction(bank, tilt.sustained, dt)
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
    followed = math.hypot(tilt.sustained.run_up[0], tilt.sustained.run_up[1])
    floor = max(followed, clipped * CLIPPED_TILT_FLOOR)
    tilt.false_vertical_variance = blocks.follow_unmodelled(
        tilt.false_vertical_variance, floor, 0.0, dt
    )
    toppled = lean > TOPPLED_ANGLE and not (travels and tilt.sustained.certain)
    tilt.toppled_time = tilt.toppled_time + dt if toppled else 0.0
    if tilt.toppled_time > TOPPLED_TIME:
        blocks.restart(bank, sensors, 0, 3, lean)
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
    if lean**2 < UPRIGHT_ANGLE**2 + UPRIGHT_SIGMAS**2 * (P[0][0] + P[1][1]):
        sustained.active = False
    elif sustained_acceleration.tilt_is_wrong(sustained, g.vec(tilt.slow_force_ref), shake, dt):
        sustained.active = False
        blocks.doubt_attitude(bank, sensors, lean)
    return True
