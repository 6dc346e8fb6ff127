"""Whether a sensor is disturbed in pulses, as a magnetometer is by magnetorquers.

A pulse is a run of outliers that begins abruptly and ends by itself. Between pulses the sensor is
sound, so only their samples need be left out.
"""

from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.parameters import calibrated_models as tuning
from adcs_ros.numerics.compiled import kernel


class Pulses:
    count: int
    longest: int
    """Of the pulses so far, in samples."""
    length: int
    """Of the present one, or 0."""
    sound: int
    """Samples since the last outlier."""


@kernel
def recur(pulses: Pulses) -> bool:
    return pulses.count >= tuning.PULSES_TO_RECUR


@kernel
def follow(pulses: Pulses, innovation: Innovation, gate: float) -> bool:
    """Returns whether this sample is in one of a series of pulses."""
    nis = innovation.nis
    outlier = not nis <= gate
    if outlier:
        abrupt = pulses.sound > 0 and nis > tuning.PULSE_ONSET * gate
        pulses.length += pulses.length > 0 or abrupt or recur(pulses)
        pulses.sound = 0
    else:
        pulses.sound += 1
    too_long = recur(pulses) and pulses.length > tuning.PULSE_GROWTH * pulses.longest
    if pulses.sound == tuning.SAMPLES_BETWEEN_PULSES:
        if not too_long:
            pulses.count += pulses.length > 1  # single outliers are skipped anyway
            pulses.longest = max(pulses.longest, pulses.length)
        pulses.length = 0
    if pulses.sound > tuning.PULSE_MEMORY * max(pulses.longest, 1):
        pulses.count = pulses.longest = pulses.length = 0
    return outlier and recur(pulses) and not too_long
