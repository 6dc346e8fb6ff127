"""Whether a measurement is fused. It is an outlier if its NIS is beyond the gate (Eq. 6.1)."""

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.baselines import sliding_window
from adcs_ros.estimation.baselines.sliding_window import Rule
from adcs_ros.estimation.core.sensor_status import SOUND_SAMPLES, Sensors, SensorStatus, remembered
from adcs_ros.estimation.faults import isolation, recovery
from adcs_ros.estimation.faults.isolation import NOISY_SCALE
from adcs_ros.estimation.faults.recovery import BackupTest
from adcs_ros.estimation.filters import pooling, selection
from adcs_ros.estimation.models import dispatch
from adcs_ros.estimation.monitors import adaptive_r, pass_cost, pulses, whiteness
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel

STEP_GATE_SHARE = 0.5
"""[1] Of the gate. A larger step from one residual to the next counts as scatter."""


@kernel
def admit(bank: Bank, sensors: Sensors, sensor: SensorStatus, backup_test: BackupTest) -> bool:
    """Set the measurement in hand against the main filter, and say whether to fuse it."""
    model, measurement, innovation = bank.model, bank.measurement, bank.work.innovation
    is_suspect = sensor.index == backup_test.suspect
    for_backup = bank.backup_active and (is_suspect or not sensor.isolated)
    backup_nis = recovery.feed_backup(bank, sensor, backup_test) if for_backup else 0.0
    nis = _innovate(bank, sensor, sensors.now)
    if sensor.spec.keeps_stepping and not nis <= model.gate:
        nis = _follow_step(bank, sensor, nis)
    if bank.window.rule == Rule.WINDOW_R and not innovation.large_angle:
        noise = sliding_window.matched_noise(
            bank.window, sensor.index, g.mat(measurement.noise), innovation, _response(bank)
        )
        g.put_mat(measurement.noise, noise)
        nis = banks.innovate(bank, MAIN, sensor.noise_scale)
    if for_backup and not is_suspect:
        backup_test.vote = max(backup_test.vote + min(nis, model.gate) - backup_nis, 0.0)

    if model.is_fit_pass:
        pass_cost.add(bank.scores[sensor.index], innovation, measurement.dof, model.gate)
        if sensor.distrusted and not nis <= model.gate:
            sensor.has_residual = False
            return False
    gates = model.handles_faults and not model.is_fit_pass
    outlier = gates and not nis <= model.gate
    admitted = not outlier and not sensor.isolated
    series = bank.pulses[sensor.index]
    may_pulse = model.calibrates and not sensor.spec.keeps_stepping
    if not (may_pulse and pulses.follow(series, nis / model.gate, sensors.now)):
        _remember(bank, sensor, outlier, admitted)
    elif gates:
        return False
    if not gates:
        if model.adaptive and nis > model.gate:
            # With no gate, a sudden fault would be fused whole until the noise level had caught up.
            banks.innovate(bank, MAIN, sensor.noise_scale * nis / measurement.dof)
    elif sensor.condition != Condition.OK:
        was_isolated = sensor.isolated
        isolation.follow_suspect(
            sensors, sensor, measurement, innovation, _response(bank), model.gate
        )
        if was_isolated and not sensor.isolated:  # the filter never took those residuals in
            whiteness.forget(bank.whiteness[sensor.index])
    elif sensor.noise_scale > NOISY_SCALE and not sensor.large_steps | sensor.outliers:
        isolation.call_noisy(sensors, sensor)
    return admitted


@kernel
def _innovate(bank: Bank, sensor: SensorStatus, t: float) -> float:
    """A sample waits in a pool only if it is surely no outlier."""
    pool = bank.pools[sensor.index]
    may_pool = banks.may_pool(bank, sensor) and not (pool.count and pooling.is_stale(pool, t))
    if may_pool and banks.innovate_for_pool(bank, sensor.noise_scale) <= bank.model.gate:
        return bank.work.innovation.nis
    pool.count = 0
    return banks.innovate(bank, MAIN, sensor.noise_scale)


@kernel
def _follow_step(bank: Bank, sensor: SensorStatus, nis: float) -> float:
    """The second of two outliers that are alike widens the offset by its own size (Eq. 8.11)."""
    residual, last = g.vec(bank.work.innovation.residual), bank.noise_levels[sensor.index]
    square, change = g.dot(residual, residual), g.sub(residual, g.vec(last.last_residual))
    if not (sensor.has_residual and g.dot(change, change) < square / 2):
        return nis
    banks.widen(bank, bank.model.index.mag_bias[sensor.index], square)
    sensor.has_residual = False
    return banks.innovate(bank, MAIN, sensor.noise_scale)


@kernel
def _response(bank: Bank) -> Mat:
    return dispatch.error_response(bank.measurement, bank.filters[MAIN].state, bank.model.index)


@kernel
def _remember(bank: Bank, sensor: SensorStatus, outlier: bool, admitted: bool) -> None:
    """Add the innovation to the sensor's noise level and its record."""
    model, measurement, innovation = bank.model, bank.measurement, bank.work.innovation
    realigning = not outlier and selection.realigns(bank.work)
    sensor.has_residual = sensor.has_residual and not realigning
    noise = bank.noise_levels[sensor.index]
    step_nis = adaptive_r.match_residuals(
        noise, sensor, innovation, measurement.dof, admitted, model.adaptive
    )
    sensor.has_residual = not realigning
    sensor.outliers = remembered(sensor.outliers, outlier)
    large_step = step_nis > STEP_GATE_SHARE * model.gate
    sensor.large_steps = remembered(sensor.large_steps, large_step)
    sensor.residual_angle = g.norm(g.vec(innovation.residual)) / measurement.angle_scale
    if not innovation.large_angle:
        record = bank.whiteness[sensor.index]
        whiteness.update(record, innovation, measurement.angle_scale, model.gate)
    if outlier and not sensor.proven:
        sensor.consistent_samples = 0
    elif admitted and not innovation.large_angle and sensor.noise_scale < NOISY_SCALE:
        sensor.consistent_samples += 1
        sensor.proven = sensor.proven or sensor.consistent_samples >= SOUND_SAMPLES
