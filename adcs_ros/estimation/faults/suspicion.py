"""Asking "is it miscalibrated?" before "is it broken?": when the loop stops for a fit."""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.monitors import persistence
from adcs_ros.estimation.parameters import calibrated_models as tuning
from adcs_ros.estimation.sensor_status import Sensors, SensorStatus, is_live
from adcs_ros.estimation.state import has_large_angle

_RUN = (1 << tuning.CHANGE_SAMPLES) - 1


class Suspicion:
    watches: bool
    """Whether self-calibration is on."""
    has_calibrator: bool
    may_stop: bool
    """A copy that runs ahead may not, since no one would make its fit."""
    observations: int
    raised: bool
    """Whether something has not fitted since the last fit."""
    quiet: int
    longest_quiet: int
    """Observations in a row that raised none."""
    allowed_at: int
    accused_at: int
    gap_allowed_at: int
    """The number of observations from which it, an accusation or a gap may ask for a fit..."""
    scheduled_at: float
    scheduled_t: float
    """...and the number, and the stamp, at which one is made anyway."""
    due: bool
    gyro_drifts: int
    """Observations at which the gyro's bias had to be let drift far more than is usual."""
    lasting_variance: float
    """What errors that no model explains may have done to the attitude, rad² about each axis."""


@kernel
def follow(suspicion: Suspicion, bank: Bank, sensors: Sensors, sensor: SensorStatus) -> None:
    """Call after each observation."""
    main, lasting, persists = bank.filters[MAIN], 0.0, False
    for i in range(sensors.count):
        other, record = sensors.each[i], bank.persistence[i]
        # A sensor that is known to have lasting errors has had them allowed for.
        if persistence.share(record) > 0 and not other.spec.correlation_time:
            persists = persists or i == sensor.index
            if not other.isolated and is_live(sensors, other):
                lasting += persistence.lasting_variance(record)
    suspicion.lasting_variance = tuning.LASTING_FACTOR * lasting / 3
    suspicion.gyro_drifts += main.q_scale_bias_walk > tuning.UNUSUAL_DRIFT
    if sensor.outliers & (2 * _RUN + 1) == _RUN and not sensor.isolated:  # something has changed
        sensors.accused = sensors.presumed_sound
    adapted = max(sensor.noise_scale, main.q_scale_white, main.q_scale_bias_walk) > 1
    # With its bias unknown too, a magnetometer may never give a single filter the attitude.
    stalled = sensor.spec.has_length and not sensor.spec.calibrated and has_large_angle(main)
    if persists or adapted or stalled or bank.backup_active or sensor.isolated or sensors.accused:
        suspicion.raised = True
        suspicion.quiet = 0
    else:
        suspicion.quiet += 1
        suspicion.longest_quiet = max(suspicion.longest_quiet, suspicion.quiet)
        if suspicion.quiet == tuning.CONFIRMING_SAMPLES:
            sensors.presumed_sound = suspicion.has_calibrator


@kernel
def gyro_wanders(suspicion: Suspicion) -> bool:
    """Whether its bias has drifted at so many observations that it does so by nature."""
    observations = max(suspicion.observations, tuning.CONFIRMING_SAMPLES)
    return suspicion.gyro_drifts > tuning.WANDERING_SHARE * observations


@kernel
def ask_what_changed(suspicion: Suspicion) -> None:
    """Once there are enough samples to tell."""
    soon = max(suspicion.observations + tuning.SAMPLES_AFTER_A_GAP, suspicion.gap_allowed_at)
    suspicion.scheduled_at = min(suspicion.scheduled_at, soon)
    suspicion.allowed_at = min(suspicion.allowed_at, soon)


@kernel
def ask_for_fit(suspicion: Suspicion, sensors: Sensors) -> None:
    """Call after each row, where a fit can take over from the filter."""
    wanted = (
        suspicion.raised
        or suspicion.observations >= suspicion.scheduled_at
        or sensors.now >= suspicion.scheduled_t
    )
    allowed = suspicion.accused_at if sensors.accused else suspicion.allowed_at
    suspicion.due = suspicion.may_stop and wanted and suspicion.observations >= allowed
