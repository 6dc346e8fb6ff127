"""The route of one screened sample: describe it, gate it, update, and act on what that shows."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import ahrs
from adcs_ros.estimation.aiding import bias_slopes, calibrated, dynamics_driven
from adcs_ros.estimation.alignment import multi_hypothesis
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.baselines import search_window, star_trackers, triad
from adcs_ros.estimation.baselines.star_trackers import TrackerFusion
from adcs_ros.estimation.core.sample_table import CHANNELS, NOISE, REFERENCE, VALUE
from adcs_ros.estimation.core.sensor_status import NOBODY, SensorStatus
from adcs_ros.estimation.core.state import has_large_angle
from adcs_ros.estimation.faults import gating, recovery, response, screening, trigger
from adcs_ros.estimation.filters import pooling
from adcs_ros.estimation.models import diode_currents, dispatch, smoothing
from adcs_ros.estimation.monitors import adaptive_r
from adcs_ros.estimation.step.estimator_state import EstimatorState, begin_search
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind


@kernel
def take_sample(estimator: EstimatorState, sensor: SensorStatus, sample: Array, log: Array) -> None:
    bank, sensors, spec = estimator.bank, estimator.sensors, sensor.spec
    raw, stream = g.quat(sample[VALUE:]), estimator.streams[sensor.index]
    if spec.smoothing_time:
        if sensor.usable == 1:  # the firmware may have started from anything
            sensor.counts.rejected += 1
            return
        since_reading = max(stream.interval, sensor.period) * max(stream.last_hold, 1)
        periods = spec.smoothing_time / since_reading
        x, y, z = smoothing.undo(g.vec(raw), g.vec(stream.change), periods)
        raw = x, y, z, 0.0
    value_body = g.apply(g.mat(spec.to_body), g.vec(raw))
    if spec.is_input or estimator.search.searching:
        sensor.counts.fused += 1
        if spec.kind == Kind.CAGE_FIELD:
            g.put(estimator.cage_field, value_body)
        elif spec.is_input:
            bias_slopes.take(
                bank, estimator.housekeeping, estimator.sensors, sensor.index, sample[CHANNELS:]
            )
            dynamics_driven.hold_input(
                estimator.dynamics.inputs[sensor.index], sensors.now, value_body
            )
        else:
            estimator.trigger.observations += 1
        return
    reference = g.vec(estimator.cage_field) if spec.caged else g.vec(sample, REFERENCE)
    q = g.quat(bank.filters[MAIN].state.q)
    if not screening.is_news(sensors, sensor, stream, q, reference, bank.realignments):
        return
    estimator.trigger.observations += 1
    bias_slopes.follow(bank, estimator.housekeeping, sensors, sensor.index)
    if spec.kind in (Kind.SPECIFIC_FORCE, Kind.ROOM_FIELD) and not estimator.triad.enabled:
        gyro = g.vec(estimator.gyro.sample)
        if ahrs.take(
            bank, estimator.ahrs, estimator.gyro.saturation, sensors, sensor, value_body, gyro
        ):
            _log_innovation(estimator, sensor, True, log)
    elif not _describe(estimator, sensor, sample, raw, reference):
        sensor.counts.rejected += 1
    elif estimator.triad.enabled:
        triad.hold(estimator.triad, sensors, sensor, bank.measurement, q)
        estimator.triad_is_due = True
    else:
        _observe(estimator, sensor, log)


@kernel
def _describe(
    estimator: EstimatorState, sensor: SensorStatus, sample: Array, raw: Quat, reference: Vec
) -> bool:
    """Put a sample in hand as a measurement, unless it lacks a reference."""
    measurement, spec = estimator.bank.measurement, sensor.spec
    noise = g.mat(spec.noise)
    if len(sample) > NOISE and g.vec(sample, NOISE) != g.ZERO:  # it has one of its own
        own = g.vec(sample, NOISE), g.vec(sample, NOISE + 3), g.vec(sample, NOISE + 6)
        noise = g.sandwich(g.mat(spec.to_body), own)
    stream = estimator.streams[sensor.index]
    if estimator.bank.model.calibrates and screening.is_coarse(stream):
        noise = g.mat_add(noise, g.IDENTITY, (stream.finest_step * spec.to_si) ** 2 / 12)
    measurement.model = spec.model
    measurement.sensor = sensor.index
    if not dispatch.describe(measurement, spec, raw, reference, noise):
        return False
    return not spec.calibrated or calibrated.add_context(
        estimator.bank, estimator.gyro, sensor, sample, estimator.sensors.now
    )


@kernel
def _observe(estimator: EstimatorState, sensor: SensorStatus, log: Array) -> None:
    bank, sensors, backup_test = estimator.bank, estimator.sensors, estimator.backup_test
    measurement, main = bank.measurement, bank.filters[MAIN]
    if sensor.spec.correlation_time and measurement.model != diode_currents.ID:
        noise = adaptive_r.discount_lasting_error(g.mat(measurement.noise), sensor, bank.model)
        g.put_mat(measurement.noise, noise)
    admitted = gating.admit(bank, sensors, sensor, backup_test)
    if bank.model.is_fit_pass:
        # An outlier that is far from the one before is noise, and shows no change in the sensor.
        outlier = bank.whiteness[sensor.index].was_outlier and not sensor.large_steps & 1
        nis = bank.work.innovation.nis if admitted else bank.model.gate
        estimator.cost += nis - 2 * math.log(g.determinant(g.mat(bank.work.innovation.whitener)))
        _log_innovation(estimator, sensor, admitted and not outlier, log)
        log[estimator.innovations_logged - 1].nis = bank.scores[sensor.index].last_nis
    else:
        _log_innovation(estimator, sensor, admitted, log)
    sensor.counts.fused += admitted
    sensor.counts.rejected += not admitted
    with_others = (
        sensor.spec.kind == Kind.ATTITUDE and estimator.trackers.fusion != TrackerFusion.JOINT
    )
    if admitted and with_others and not bank.work.innovation.large_angle:
        star_trackers.hold(estimator.trackers, sensor, measurement)
    elif admitted and _is_due(estimator, sensor):
        banks.update(bank, sensor.index, True)
        _unbias_gain(estimator)
        if estimator.hypotheses.enabled:
            multi_hypothesis.follow(bank, estimator.hypotheses, sensor)
        response.review(bank, sensors, estimator.dynamics.record)
    if bank.model.handles_faults and not bank.model.is_fit_pass:
        recovery.settle(bank, sensors, sensor, backup_test)
        estimator.inconsistency_variance = recovery.inconsistency_variance(
            bank, sensors, backup_test
        )
    if estimator.trigger.watches:
        trigger.follow(estimator.trigger, bank, sensors, sensor)
    if estimator.search.length:
        if backup_test.unresolved or has_large_angle(main):
            begin_search(estimator, sensors.now)
        else:
            search_window.check_if_strained(estimator.search, sensors.now, main.q_scale_white)


@kernel
def _is_due(estimator: EstimatorState, sensor: SensorStatus) -> bool:
    """False if the sample in hand waits in a pool. If it fills one, the pool takes its place."""
    bank, pool = estimator.bank, estimator.bank.pools[sensor.index]
    if not bank.work.innovation.is_pooled:
        return True
    q = g.quat(bank.filters[MAIN].state.q)
    if not pooling.add(pool, bank.work.innovation, estimator.sensors.now, q):
        return False
    cost = banks.innovate_pool(bank, pool)
    estimator.cost += cost
    bank.scores[sensor.index].cost += cost
    return True


@kernel
def _unbias_gain(estimator: EstimatorState) -> None:
    bank = estimator.bank
    if bank.model.unbiases_gain and not bank.model.uses_dynamics:
        level = bank.noise_levels[estimator.sensors.gyro].level
        banks.unbias_gain(bank, min(level / bank.filters[MAIN].q_scale_white, 1.0))


@kernel
def take_gyro_increment(estimator: EstimatorState, log: Array) -> None:
    """Under the dynamics, the gyro sample that was just read is a measurement too."""
    bank, sensors = estimator.bank, estimator.sensors
    stream = estimator.streams[sensors.gyro]
    if dynamics_driven.measure_increment(bank, estimator.dynamics, sensors, estimator.gyro, stream):
        _log_innovation(estimator, sensors.each[sensors.gyro], True, log)
        if not bank.work.innovation.is_pooled:
            response.review(bank, sensors, estimator.dynamics.record)


@kernel
def fuse_held(estimator: EstimatorState) -> None:
    """Use the samples that have waited for the end of their stamp."""
    bank, sensors = estimator.bank, estimator.sensors
    if estimator.trackers.count:
        star_trackers.fuse_held(bank, estimator.trackers)
    if not estimator.triad_is_due:
        return
    estimator.triad_is_due = estimator.triad.contradictory = False
    first, second = triad.best_pair(estimator.triad, sensors)
    if first != NOBODY:
        turn, covariance = triad.solve(estimator.triad, sensors, first, second, bank.model.gate)
        banks.propagate_covariance(bank)
        q = g.normalised(g.multiply(turn, g.quat(bank.filters[MAIN].state.q)))
        banks.set_attitude(bank, MAIN, q, covariance)
        bank.observed = True


@kernel
def _log_innovation(
    estimator: EstimatorState, sensor: SensorStatus, fused: bool, log: Array
) -> None:
    """In a record of `results.INNOVATION`."""
    entry = log[estimator.innovations_logged]
    entry.t = estimator.sensors.now
    entry.sensor = sensor.index
    entry.nis = estimator.bank.work.innovation.nis / estimator.bank.measurement.dof
    entry.fused = fused
    estimator.innovations_logged += 1
