"""Running the dynamics-aided filter: known torques go in, and the gyro is a measurement."""

from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.aiding.gyro_driven import GyroTrack
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import (
    GAP_PERIODS,
    Sensors,
    SensorStatus,
    is_live,
    remembered,
)
from adcs_ros.estimation.core.state import (
    KNOWN_VARIANCE,
    LOST_VARIANCE,
    UNKNOWN_VARIANCE,
    Quaternion,
    Vector,
    attitude_variance,
    covariance,
)
from adcs_ros.estimation.faults import response
from adcs_ros.estimation.faults.response import DynamicsRecord
from adcs_ros.estimation.faults.screening import RawStream, has_just_frozen
from adcs_ros.estimation.filters import pooling
from adcs_ros.estimation.models import gyro_increment, gyro_rate
from adcs_ros.estimation.models.dynamics import MOST_STEPS, interpolate_forcing, longest_step
from adcs_ros.estimation.models.dynamics import propagate as propagate_mean
from adcs_ros.estimation.models.kinematics import corrected_rate
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind

SNAPSHOT_SPAN = 1.0
"""[s] A gyro's snapshot is taken to be its mean rate over this time."""
TOUCH_GATE = 1.5
"""[gates] For a knock. It is above the usual gate, since a false alarm throws away the rate."""
FIRST_RATE_SHARE = 0.1
"""[1] Of the rate's square, in its first variance: a sample is a mean, and the rate has moved."""


class Input:
    """A torque, a dipole or a wheel momentum, in body axes."""

    t: float
    value: Vector
    slope: Vector


class PooledTurn:
    """The gyro's samples since the delta angle was last set to zero."""

    turn: Quaternion
    correction: Vector
    """What the bias and the gain have taken off those samples, rad."""
    dt: float
    variance: float
    residual: Vector
    """Of the turn up to the sample before."""


class Dynamics:
    pooled: PooledTurn
    before: Annotated[Array, 6]
    after: Annotated[Array, 6]
    """The position and the field, in reference axes, at the last stamp and at this one."""
    inputs: Annotated[list[Input], MAX_SOURCES]
    spare_steps: int
    """That a fit's pass may still take. Below zero, it has been given up."""
    steps_per_stamp: int
    """What each stamp adds to those."""
    momentum_body: Vector
    knows_rate: bool
    doubts_gaps: bool
    """Whether to start afresh after a gap that leaves the prediction beyond the linear range."""
    record: DynamicsRecord


@kernel
def hold_input(held: Input, t: float, value: Vec) -> None:
    g.put(held.slope, g.scale(g.sub(value, g.vec(held.value)), 1 / (t - held.t)))
    g.put(held.value, value)
    held.t = t


@kernel
def _sum_inputs(dynamics: Dynamics, sensors: Sensors) -> tuple[Vec, Vec, Vec]:
    """The torque and the dipole since the last stamp, and the wheels' momentum now."""
    torque = dipole = momentum = g.ZERO
    for i in range(sensors.count):
        sensor, held = sensors.each[i], dynamics.inputs[i]
        if sensor.spec.kind == Kind.TORQUE and is_live(sensors, sensor):
            torque = g.add(torque, g.vec(held.value))
        elif sensor.spec.kind == Kind.DIPOLE and is_live(sensors, sensor):
            dipole = g.add(dipole, g.vec(held.value))
        elif sensor.spec.kind == Kind.MOMENTUM and sensor.usable:
            ahead = min(sensors.now - held.t, 2 * sensor.period)
            momentum = g.add(momentum, g.add(g.vec(held.value), g.scale(g.vec(held.slope), ahead)))
    return torque, dipole, momentum


@kernel
def propagate(bank: Bank, dynamics: Dynamics, sensors: Sensors, dt: float) -> None:
    """Take the filters through the dt that ends now."""
    forcing, model, momentum_before = bank.forcing, bank.model, g.vec(dynamics.momentum_body)
    torque, dipole, momentum = _sum_inputs(dynamics, sensors)
    g.put(forcing.dipole_body, dipole)
    if dt > 0:
        reaction = g.scale(g.sub(momentum_before, momentum), 1 / dt)
        g.put(forcing.torque_body, g.add(torque, reaction))
        longest = longest_step(bank.filters[MAIN].state, model, forcing)
        steps = dt / longest
        count = 1 + int(steps) if steps < MOST_STEPS else 0
        if model.is_fit_pass and dynamics.spare_steps >= 0:
            dynamics.spare_steps += dynamics.steps_per_stamp - count
        count = count if dynamics.spare_steps >= 0 else 0
        variance_before = attitude_variance(bank.filters[MAIN])
        for i in range(count):
            share = (i + 0.5) / count
            interpolate_forcing(forcing, dynamics.before, dynamics.after, share)
            g.put(forcing.momentum_body, g.between(momentum_before, momentum, share))
            _step(bank, dt / count, longest)
        growth = attitude_variance(bank.filters[MAIN]) - variance_before
        if count == 0 or (growth > LOST_VARIANCE and _ends_a_gap(dynamics, sensors, dt)):
            banks.propagate_covariance(bank)
            banks.reset_covariance(bank, 0, 3, UNKNOWN_VARIANCE)
            _reset_rate(bank, g.ZERO, model.initial_variance[model.index.rate])
            dynamics.knows_rate = False
    for i in range(6):
        dynamics.before[i] = dynamics.after[i]
    g.put(dynamics.momentum_body, momentum)


@kernel
def _step(bank: Bank, dt: float, longest: float) -> None:
    """The MEKF's covariance waits for the next update, for as long as it would hardly grow."""
    main, model = bank.filters[MAIN], bank.model
    summed, span = main.preintegration, main.preintegration.dt + dt
    is_plain = not model.unscented and not model.index.velocity and banks.running(bank) == 1
    waits = model.pools_samples and is_plain and dt < pooling.POOL_PERIOD
    waits = waits and pooling.covariance_may_wait(main, model.index.rate, span)
    if not waits or span > min(longest, pooling.POOL_TIME + dt / 2):
        banks.propagate_covariance(bank)
    if waits:
        propagate_mean(main.state, model, bank.forcing, dt)
        summed.dt += dt
        summed.has_moved = True
    else:
        for k in range(banks.running(bank)):
            bank.filters[k].preintegration.dt = dt
        banks.propagate_covariance(bank)


@kernel
def _ends_a_gap(dynamics: Dynamics, sensors: Sensors, dt: float) -> bool:
    return dynamics.doubts_gaps and dt > GAP_PERIODS * sensors.each[sensors.gyro].period > 0


@kernel
def _reset_rate(bank: Bank, rate: Vec, variance: float) -> None:
    banks.reset_covariance(bank, bank.model.index.rate, 3, variance)
    for k in range(banks.running(bank)):
        g.put(bank.filters[k].state.x, rate, bank.model.index.rate)


@kernel
def measure_increment(
    bank: Bank, dynamics: Dynamics, sensors: Sensors, track: GyroTrack, stream: RawStream
) -> bool:
    """Use the gyro sample just taken. Returns whether it was fused."""
    main, model, index = bank.filters[MAIN], bank.model, bank.model.index
    gyro, dt, sample = sensors.each[sensors.gyro], track.end - track.start, g.vec(track.sample)
    # A gyro that has just frozen is not known for stuck yet, but must not pass for a knock.
    usable = gyro.usable_stamp == track.end and not gyro.isolated
    fused = usable if model.gyro_snapshots else track.trusted
    fused = fused and dynamics.knows_rate and not has_just_frozen(stream)
    if fused:
        surprise = 0.0
        if model.gyro_snapshots:  # the rate changes by about its own square in a second
            change = g.dot(sample, sample) * SNAPSHOT_SPAN / 2
            gyro_rate.put(bank.measurement, sample, model.gyro_variance / SNAPSHOT_SPAN + change**2)
        else:
            waits, surprise = _pool_increment(bank, dynamics.pooled, gyro, track)
            if waits:
                return True
        banks.feed_others(bank)
        nis = max(banks.innovate(bank, MAIN, 1.0), surprise)
        touched = model.handles_faults and nis > TOUCH_GATE * model.gate
        gyro.outliers = remembered(gyro.outliers, touched)
        if touched:
            miss = g.norm(g.vec(bank.work.innovation.residual))
            rate_change = miss if model.gyro_snapshots else miss / dt
            response.give_way_to_gyro(bank, sensors, dynamics.record, dt, rate_change)
        banks.update(bank, gyro.index, True)
    else:
        banks.propagate_covariance(bank)
        bank.pools[gyro.index].count = 0
    if usable and not dynamics.knows_rate:
        rate = corrected_rate(main.state, index, sample)
        variance = g.trace(covariance(main, index.gyro_bias)) + FIRST_RATE_SHARE * g.dot(rate, rate)
        _reset_rate(bank, rate, variance + model.gyro_variance)
        dynamics.knows_rate = True
    banks.reset_covariance(bank, index.delta_angle, 3, KNOWN_VARIANCE)
    for k in range(banks.running(bank)):
        g.put(bank.filters[k].state.delta_q, g.NO_TURN)
    return fused


@kernel
def _pool_increment(
    bank: Bank, pooled: PooledTurn, gyro: SensorStatus, track: GyroTrack
) -> tuple[bool, float]:
    """Put the pool's turn in hand, with the sample just taken, as one measurement.

    Returns whether it may wait for more, and the NIS of this sample alone if others came before it.
    """
    state, model, pool = bank.filters[MAIN].state, bank.model, bank.pools[gyro.index]
    dt, sample, is_first = track.end - track.start, g.vec(track.sample), pool.count == 0
    if is_first:
        g.put(pooled.turn, g.NO_TURN)
        g.put(pooled.correction, g.ZERO)
        g.put(pooled.residual, g.ZERO)
        pooled.dt = pooled.variance = 0.0
    rate = corrected_rate(state, model.index, sample)
    turn = g.multiply(g.quat(pooled.turn), g.from_rotation_vector(g.scale(rate, dt)))
    correction = g.add(g.vec(pooled.correction), g.scale(g.sub(sample, rate), dt))
    variance = (model.gyro_variance + track.extra_variance) * dt
    g.put(pooled.turn, turn)
    g.put(pooled.correction, correction)
    pooled.dt += dt
    pooled.variance += variance
    mean = g.scale(g.add(g.to_rotation_vector(turn), correction), 1 / pooled.dt)
    measurement = bank.measurement
    gyro_increment.put(
        measurement, sample if is_first else mean, pooled.dt, pooled.variance / pooled.dt**2
    )
    residual = gyro_increment.residual(measurement, state, model.index)
    own = g.sub(residual, g.vec(pooled.residual))
    g.put(pooled.residual, residual)
    nis = g.dot(own, own) / variance
    is_full = pooling.count_sample(pool, track.end, g.quat(state.q)) or track.saturation.active
    fits = max(nis, g.dot(residual, residual) / pooled.variance) <= model.gate
    if fits and not is_full and banks.may_pool(bank, gyro):
        bank.work.innovation.nis, bank.work.innovation.is_pooled = nis, True
        return True, nis
    if model.unbiases_gain:
        gyro_increment.use_expected_sample(measurement, state, model.index)
    if track.saturation.active:
        missed_ref = bank.filters[MAIN].preintegration.clipping_covariance
        missed = g.sandwich(g.to_matrix(g.conjugate(g.quat(state.q))), g.mat(missed_ref))
        g.put_mat(measurement.noise, g.mat_add(g.mat(measurement.noise), missed, pooled.dt**-2))
        algebra.fill(missed_ref, 3, 3, 0.0)
    return False, 0.0 if is_first or track.saturation.active else nis
