"""Tilt from an accelerometer that moves about.

Its samples integrate to a horizontal velocity, which cannot stay large (Eq. 3.6). A wrong tilt
makes that grow without end, and shaking does not.
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.aiding.imu import blocks
from adcs_ros.estimation.aiding.imu.blocks import Block
from adcs_ros.estimation.aiding.imu.rest import Rest, watch_for_rest
from adcs_ros.estimation.bank import BACKUP, MAIN, Bank
from adcs_ros.estimation.models import zero_velocity
from adcs_ros.estimation.parameters import imu as tuning
from adcs_ros.estimation.sensor_status import Sensors, SensorStatus
from adcs_ros.estimation.state import Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec


class Tilt:
    force_ref: Block
    slow_force_ref: Vector
    shake_variance: float
    toppled_time: float
    unmodelled_variance: float


@kernel
def take_force(
    bank: Bank,
    tilt: Tilt,
    rest: Rest,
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
    if not tuning.PLAUSIBLE_FORCE[0] * gravity < magnitude < tuning.PLAUSIBLE_FORCE[1] * gravity:
        force_body = g.scale(force_body, gravity / magnitude)
    if not blocks.is_level(bank):
        blocks.align(bank, sensor, force_body, g.UP, tuning.LEVELLING_VARIANCE)
        banks.reset_covariance(bank, index.velocity, 2, tuning.VELOCITY_SIGMA**2)
        g.put(state.x, (0.0, 0.0), index.velocity)
        g.put(tilt.slow_force_ref, (0.0, 0.0, gravity))
        return True
    if bank.backup_active:
        zero_velocity.integrate(bank.filters[BACKUP].state, index, force_body, dt)
    blocks.gather(tilt.force_ref, zero_velocity.integrate(state, index, force_body, dt), dt)
    blocks.gather(rest.rate, gyro, dt)
    if sensors.now < tilt.force_ref.end:
        return False
    _end_block(bank, tilt, rest, sensors, sensor)
    return True


@kernel
def _end_block(bank: Bank, tilt: Tilt, rest: Rest, sensors: Sensors, sensor: SensorStatus) -> None:
    main = bank.filters[MAIN]
    mean, dt = blocks.close(tilt.force_ref, sensors.now)
    slow = g.between(g.vec(tilt.slow_force_ref), mean, min(dt / tuning.FORCE_MEMORY, 1.0))
    g.put(tilt.slow_force_ref, slow)
    shake = g.norm(g.sub(mean, slow))
    if not bank.model.uses_dynamics:
        force_body = g.rotate(g.conjugate(g.quat(main.state.q)), mean)
        watch_for_rest(bank, rest, sensors, sensor, force_body, shake)
        if rest.duration == 0:
            main.preintegration.angle_variance += tuning.MOTION_NOISE**2 * dt
    # The noise follows the shaking. Following the velocity itself would hide a wrong tilt.
    tilt.shake_variance = blocks.low_pass(tilt.shake_variance, shake**2, dt, tuning.SHAKE_MEMORY)
    density = tuning.STILL_DENSITY + tuning.SHAKE_DENSITY * tilt.shake_variance
    zero_velocity.put(bank.measurement, density / dt)
    blocks.fuse(bank, sensor, False)

    lean = g.angle_between(slow, g.UP)
    tilt.unmodelled_variance = blocks.follow_unmodelled(
        tilt.unmodelled_variance, tuning.TILT_FLOOR, lean * (lean > tuning.LEANING_ANGLE), dt
    )
    tilt.toppled_time = tilt.toppled_time + dt if lean > tuning.TOPPLED_ANGLE else 0.0
    if tilt.toppled_time > tuning.TOPPLED_TIME:
        blocks.restart(bank, sensors, 0, 3, lean)
        tilt.toppled_time = 0.0
