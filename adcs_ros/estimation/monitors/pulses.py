"""Whether a sensor is disturbed in pulses, as a magnetometer is by magnetorquers.

A pulse is a run of outliers that begins abruptly and ends by itself. Between pulses the sensor is
sound, so only their samples need be left out.
"""

from typing import Any

from adcs_ros.numerics.compiled import kernel

PULSE_ONSET = 10.0
"""[gates] The least NIS of a pulse's first sample. An error of calibration grows smoothly."""
SAMPLES_BETWEEN_PULSES = 3
"""[samples] Sound ones in a row, which show that the filter was right and the pulse is over."""
PULSES_TO_RECUR = 2
"""[pulses] After so many, the next ones are skipped, and no sensor is blamed for them."""
PULSE_GROWTH = 3
"""[1] Of the longest pulse so far. Outliers that last longer are a fault after all."""
PULSE_MEMORY = 50
"""[1] Of that pulse's length. After so long without one, the series is over."""


class Pulses:
    count: int
    longest: float
    """Of the pulses so far, in seconds, since a fit sees fewer samples than the filter does."""
    samples: int
    """Of the present one, or 0."""
    began: float
    ended: float
    """The stamps of the sample before the last pulse, and of that pulse's last sample."""
    sound: int
    """Samples since the last outlier."""
    last_stamp: float


@kernel
def recur(pulses: Pulses) -> bool:
    return pulses.count >= PULSES_TO_RECUR


@kernel
def covers(pulses: Pulses, duration: Any) -> Any:
    """Whether outliers that last so long are one more of a series. It may be an array."""
    return recur(pulses) & (duration <= PULSE_GROWTH * pulses.longest)


@kernel
def follow(pulses: Pulses, gates: float, t: float) -> bool:
    """Returns whether a sample, whose NIS is so many gates, is in one of a series of pulses."""
    outlier = not gates <= 1
    if outlier:
        abrupt = pulses.sound > 0 and gates > PULSE_ONSET
        pulses.began = pulses.began if pulses.samples else pulses.last_stamp
        pulses.samples += pulses.samples > 0 or abrupt or recur(pulses)
        pulses.sound = 0
    else:
        pulses.sound += 1
        pulses.ended = pulses.last_stamp if pulses.sound == 1 else pulses.ended
    pulses.last_stamp = t
    if pulses.sound == SAMPLES_BETWEEN_PULSES and pulses.samples:
        duration = pulses.ended - pulses.began
        if covers(pulses, duration) or not recur(pulses):
            pulses.count += pulses.samples > 1  # single outliers are skipped anyway
            pulses.longest = max(pulses.longest, duration)
        pulses.samples = 0
    if not pulses.samples and t - pulses.ended > PULSE_MEMORY * pulses.longest:
        pulses.count, pulses.longest = 0, 0.0
    return outlier and covers(pulses, t - pulses.began)
