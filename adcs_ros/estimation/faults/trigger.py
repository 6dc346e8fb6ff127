"""Asking "is it miscalibrated?" before "is it broken?": when the loop stops for a fit."""

from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import (
    CONFIRMING_SAMPLES,
    SOUND_SAMPLES,
    Sensors,
    SensorStatus,
    is_live,
)
from adcs_ros.estimation.core.state import has_large_angle
from adcs_ros.estimation.monitors import whiteness
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel

FEWEST_OBSERVATIONS = 12
"""[samples] Before the first fit, and between any two."""
CHANGE_SAMPLES = 5
"""[samples] Outliers in a row that ask what has changed. Fewer may be a pulse."""
LASTING_FACTOR = 6.0
"""[1] On a lasting residual's variance, for the part that the filter has absorbed unseen."""
UNUSUAL_DRIFT = 50.0
"""[1] On the variance of a bias's walk. More than this has a cause, which could be recorded."""
WANDERING_SHARE = 0.1
"""[1] Of the observations. If a bias drifts so at more of them, the user is told."""
STRAYED_ANGLE = 0.01
"""[rad] A learnt turn that has moved further since its fit is fitted again. The filter's Jacobians
have moved with it, and where the motion shows little, that change passes for information."""

_RUN = (1 << CHANGE_SAMPLES) - 1


class Trigger:
    watches: bool
    """Whether self-calibration is on."""
    on_ground: bool
    """A table's motion often shows little, whereas an orbit turns the field."""
    has_calibrator: bool
    may_stop: bool
    """A copy that runs ahead may not, since no one would make its fit."""
    observations: int
    raised: bool
    """Whether something has not fitted since the last fit."""
    quiet: int
    longest_quiet: int
    """Observations in a row that all fitted."""
    allowed_at: int
    fault_allowed_at: int
    gap_allowed_at: int
    """From how many observations on a trigger, a pending fault or a gap may ask for a fit."""
    scheduled_at: float
    scheduled_t: float
    """The number of observations, and the stamp, at which a fit is made in any case."""
    due: bool
    gyro_drifts: int
    """Observations at which the gyro's bias had to be let drift far more than is usual."""
    lasting_variance: float
    """What errors that no model explains may have done to the attitude, rad² about each axis."""


@kernel
def follow(trigger: Trigger, bank: Bank, sensors: Sensors, sensor: SensorStatus) -> None:
    """Call after each observation."""
    main, lasting, persists = bank.filters[MAIN], 0.0, False
    for i in range(sensors.count):
        other, record = sensors.each[i], bank.whiteness[i]
        # A sensor that is known to have lasting errors has had them allowed for.
        if whiteness.share(record) > 0 and not other.spec.correlation_time:
            persists = persists or i == sensor.index
            if not other.isolated and is_live(sensors, other):
                lasting += whiteness.lasting_variance(record)
    trigger.lasting_variance = LASTING_FACTOR * lasting / 3
    trigger.gyro_drifts += main.q_scale_bias_walk > UNUSUAL_DRIFT
    if sensor.outliers & (2 * _RUN + 1) == _RUN and not sensor.isolated:  # something has changed
        sensors.fault_pending = sensors.fits_before_isolating
    if trigger.on_ground and _has_strayed(bank, sensor.index):
        trigger.scheduled_at = min(trigger.scheduled_at, trigger.observations)
    adapted = max(sensor.noise_scale, main.q_scale_white, main.q_scale_bias_walk) > 1
    # With its bias unknown too, a magnetometer may never give a single filter the attitude.
    stalled = sensor.spec.has_length and has_large_angle(main)
    if (
        persists
        or adapted
        or stalled
        or bank.backup_active
        or sensor.isolated
        or sensors.fault_pending
    ):
        trigger.raised = True
        trigger.quiet = 0
    else:
        trigger.quiet += 1
        trigger.longest_quiet = max(trigger.longest_quiet, trigger.quiet)
        if trigger.quiet == CONFIRMING_SAMPLES:
            sensors.fits_before_isolating = trigger.has_calibrator


@kernel
def _has_strayed(bank: Bank, sensor: int) -> bool:
    """Whether the sensor's mount has, or the room's field at it. Both turn the attitude too."""
    x, fitted, index = bank.filters[MAIN].state.x, bank.model.initial, bank.model.index
    for at, scale in (
        (index.mount[sensor], 1.0),
        (index.field_offset[sensor], bank.measurement.angle_scale),
    ):
        if at and g.norm(g.sub(g.vec(x, at), g.vec(fitted, at))) > STRAYED_ANGLE * scale:
            return True
    return False


@kernel
def gyro_wanders(trigger: Trigger) -> bool:
    """Whether its bias has drifted at so many observations that it does so by nature."""
    observations = max(trigger.observations, CONFIRMING_SAMPLES)
    return trigger.gyro_drifts > WANDERING_SHARE * observations


@kernel
def ask_what_changed(trigger: Trigger) -> None:
    """Once there are enough samples to tell."""
    soon = max(trigger.observations + SOUND_SAMPLES, trigger.gap_allowed_at)
    trigger.scheduled_at = min(trigger.scheduled_at, soon)
    trigger.allowed_at = min(trigger.allowed_at, soon)


@kernel
def ask_for_fit(trigger: Trigger, sensors: Sensors) -> None:
    """Call after each row, where a fit can take over from the filter."""
    wanted = (
        trigger.raised
        or trigger.observations >= trigger.scheduled_at
        or sensors.now >= trigger.scheduled_t
    )
    allowed = trigger.fault_allowed_at if sensors.fault_pending else trigger.allowed_at
    trigger.due = trigger.may_stop and wanted and trigger.observations >= allowed
