"""Deciding whether a sensor or the filter is wrong, and restarting the filter if it is.

When a sensor keeps disagreeing, a backup filter is started from nothing and given every sample. It
has failed once the cumulative sum of its excess NIS is too large (Eq. 6.5):

    excess ← max(excess + min(NIS, gate) − allowance · dof, 0)

If it fails, it could not reconcile the sensors either, so the sensor is at fault. If it holds, and
the other sensors do not vouch for the main filter, it takes over.
"""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import BACKUP, MAIN, Bank
from adcs_ros.estimation.core.odds import OVERWHELMING
from adcs_ros.estimation.core.sensor_status import (
    CONFIRMING_SAMPLES,
    HISTORY,
    SOUND_SAMPLES,
    Reason,
    Sensors,
    SensorStatus,
    clear,
    count_in,
    is_live,
    log_filter_event,
)
from adcs_ros.estimation.core.state import (
    LOST_VARIANCE,
    UNKNOWN_VARIANCE,
    attitude_variance,
    covariance,
    has_large_angle,
)
from adcs_ros.estimation.faults import isolation, response
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel
from adcs_ros.sensors.model import Kind

OUTLIERS_TO_TEST = 4
"""[samples] So many among a sensor's last few start a backup filter. Fewer are only skipped."""
WITNESSES = 2
"""[sensors] Proven ones that agree fix the attitude, whatever another says."""
HELD_TO_WIN = 8
"""[samples] Of the suspect, that the backup must explain to take over. Each failure doubles it."""
TIME_TO_OVERRULE = 30.0
"""[s] For the body to turn, and so show a true fault, before the backup overrules a sensor."""
BACKUP_ALLOWANCE = 1.5
"""[χ² for each degree of freedom] The drift term of the backup's cumulative sum."""
BACKUP_FAILURE = 1.5
"""[gates] The sum at which it has failed. One outlier alone cannot reach it."""
CONFIDENT_NIS = 400.0
"""[χ²] A filter that misses by 20σ cannot merely have been uncertain."""
FAILURES_TO_RESTART = 10
"""[failures] After which even a proven sensor that is alone restarts the filter."""
LARGEST_DRIFT_RATE = 0.3
"""[rad/s] The worst bias of a cheap gyro, which may have built up the residual."""


class BackupTest:
    suspect: int
    opened: float
    held: int
    """Samples of the suspect that the backup has accepted."""
    excess: float
    vote: float
    """How much better the other sensors fit the backup than the main filter."""
    failures: int
    unresolved: bool
    """Nothing reconciled the sensors, and they have not agreed since."""


@kernel
def settle(bank: Bank, sensors: Sensors, sensor: SensorStatus, backup_test: BackupTest) -> None:
    """After a sample was fused or rejected: begin, go on with or end the test of its sensor."""
    if bank.backup_active and not is_live(sensors, sensors.each[backup_test.suspect]):
        bank.backup_active = False
    if not bank.backup_active:
        if sensor.isolated or count_in(sensor.outliers) >= OUTLIERS_TO_TEST:
            backup_test.failures = backup_test.failures if sensor.isolated else 0
            _start_backup(bank, sensors, sensor, backup_test)
    elif sensor.index == backup_test.suspect:
        if not sensor.isolated and sensor.outliers == 0:
            bank.backup_active = False
        elif backup_test.excess > BACKUP_FAILURE * bank.model.gate:
            _backup_failed(bank, sensors, sensor, backup_test)
        elif _backup_wins(bank, sensors, sensor, backup_test):
            _take_over(bank, sensors, sensor)
        elif backup_test.held >= SOUND_SAMPLES and not sensor.isolated:
            isolation.isolate(sensors, sensor, bank.measurement)


@kernel
def _start_backup(
    bank: Bank, sensors: Sensors, sensor: SensorStatus, backup_test: BackupTest
) -> None:
    banks.copy_filter(bank, BACKUP, MAIN)
    unknown = g.mat_scale(g.IDENTITY, UNKNOWN_VARIANCE)
    banks.set_attitude(bank, BACKUP, g.quat(bank.filters[MAIN].state.q), unknown)
    step = sensor.residual_angle / OUTLIERS_TO_TEST
    drift = min(step / max(sensor.period, algebra.TINY), LARGEST_DRIFT_RATE)
    for at in (bank.model.index.gyro_bias, bank.model.index.rate):
        if at:
            banks.inflate(bank, BACKUP, at, drift**2, 0.0)
    bank.backup_active = True
    bank.multi_hypothesis_active = False
    backup_test.suspect = sensor.index
    backup_test.opened = sensors.now
    backup_test.held = 0
    backup_test.excess = backup_test.vote = 0.0


@kernel
def feed_backup(bank: Bank, sensor: SensorStatus, backup_test: BackupTest) -> float:
    """Give it the measurement in hand. Returns its NIS, capped at the gate."""
    nis = min(banks.innovate(bank, BACKUP, sensor.noise_scale), bank.model.gate)
    backup_test.excess = max(
        backup_test.excess + nis - BACKUP_ALLOWANCE * bank.measurement.dof, 0.0
    )
    if nis < bank.model.gate:
        banks.update_other(bank, BACKUP)
        backup_test.held += sensor.index == backup_test.suspect
    return nis


@kernel
def _backup_wins(
    bank: Bank, sensors: Sensors, sensor: SensorStatus, backup_test: BackupTest
) -> bool:
    too_noisy = sensor.condition == Condition.NOISY and sensor.isolated
    if backup_test.held < HELD_TO_WIN or too_noisy:
        return False
    if backup_test.vote > OVERWHELMING:
        return True
    opposed = _is_established(sensor) and isolation.poll_others(sensors, sensor)[0] > 0
    if sensor.residual_angle**2 > CONFIDENT_NIS * attitude_variance(bank.filters[MAIN]):
        for i in range(sensors.count):  # the suspect may have come back from silence faulty
            other = sensors.each[i]
            opposed |= i != sensor.index and _is_established(other) and isolation.agrees(other)
    if not opposed and backup_test.held >= HELD_TO_WIN << min(backup_test.failures, HISTORY):
        return True
    lasting = sensors.now - backup_test.opened > TIME_TO_OVERRULE
    return lasting and backup_test.held >= CONFIRMING_SAMPLES


@kernel
def _is_established(sensor: SensorStatus) -> bool:
    return sensor.consistent_samples >= SOUND_SAMPLES


@kernel
def _backup_failed(
    bank: Bank, sensors: Sensors, sensor: SensorStatus, backup_test: BackupTest
) -> None:
    backup_test.failures += 1
    bank.backup_active = False
    agreeing, dissenting = isolation.poll_others(sensors, sensor)
    scattered = sensor.condition == Condition.NOISY or isolation.scatters(sensor)
    hopeless = not sensor.proven or backup_test.failures > FAILURES_TO_RESTART
    if agreeing == 0 and (dissenting > 0 or (hopeless and not scattered)):
        # Everything is rejected and nothing adds up, so it is the propagation that fails.
        if bank.model.adaptive:
            response.raise_process_noise(bank, 0.0)
        _start_backup(bank, sensors, sensor, backup_test)
        _take_over(bank, sensors, sensor)
        backup_test.unresolved = True
    elif not sensor.isolated:
        isolation.isolate(sensors, sensor, bank.measurement)


@kernel
def _take_over(bank: Bank, sensors: Sensors, sensor: SensorStatus) -> None:
    old, new, at = bank.filters[MAIN], bank.filters[BACKUP], bank.model.index.gyro_bias
    log_filter_event(sensors, Condition.OK, Reason.RESTART, sensor.residual_angle)
    if at:
        change = g.sub(g.vec(new.state.x, at), g.vec(old.state.x, at))
        W = algebra.whitener(g.mat_add(covariance(new, at), covariance(old, at)))
        if g.norm(g.apply(W, change)) ** 2 > bank.model.gate:
            isolation.blame_gyro(sensors, g.norm(change))
    banks.copy_filter(bank, MAIN, BACKUP)
    bank.backup_active = False
    banks.reset_linearisation(bank)
    for i in range(sensors.count):
        other = sensors.each[i]
        other.outliers = other.consistent_samples = 0
        other.has_residual = False
        if other.spec.is_observation and other.condition == Condition.BIASED:
            clear(sensors, other)


@kernel
def inconsistency_variance(bank: Bank, sensors: Sensors, backup_test: BackupTest) -> float:
    """A variance to add to the reported one while it is unclear which sensor is right."""
    largest, contested, agreeing, witnesses, newcomers = 0.0, 0.0, 0, 0, 0
    for i in range(sensors.count):
        sensor = sensors.each[i]
        if sensor.spec.kind in (Kind.ATTITUDE, Kind.DIRECTION) and is_live(sensors, sensor):
            if not sensor.isolated and sensor.outliers & 1 == 0:
                agreeing += 1
                witnesses += sensor.proven
                newcomers += not _is_established(sensor)
            elif not sensor.proven and isolation.may_dissent(sensor):
                # The attitude may be lost about the axis that the residual does not show.
                largest = max(largest, sensor.residual_angle + math.sqrt(LOST_VARIANCE))
            elif not sensor.isolated and not isolation.scatters(sensor):
                contested = max(contested, sensor.residual_angle)
    if backup_test.unresolved:
        backup_test.unresolved = (
            newcomers > 0 or witnesses == 0 or has_large_angle(bank.filters[MAIN])
        )
        return UNKNOWN_VARIANCE
    if agreeing == 0 and bank.backup_active:
        largest = max(largest, contested)
    return min(largest**2, UNKNOWN_VARIANCE) if witnesses < WITNESSES else 0.0
