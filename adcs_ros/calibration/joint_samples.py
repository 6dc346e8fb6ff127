"""The samples that the joint fit takes from a log: the gyro's turns, and each sensor's vectors."""

from dataclasses import dataclass

import numpy as np

from adcs_ros.calibration import infrared, inputs
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import InfraredArray

UP, FIELD, LAMP, PLATE = 'up', 'field', 'sun', 'nadir'
"""The targets that a sensor can look at. The last two are keys of `environment.lab`."""
TARGETS = {
    'accelerometer': UP, 'magnetometer': FIELD, 'nadir': PLATE,
    'sun': LAMP, 'infrared': LAMP, 'photodiodes': LAMP,
}  # fmt: skip
"""The target of each type of sensor."""
FIELD_UNIT = 5e-5  # T; the fit's unit of field, so that its numbers are near 1
_WINDOW = 10.0  # s, in which a cheap gyro drifts by about 0.05°
_GYRO_STEP = 0.05  # s between the attitudes that are kept: fine enough for a hand's rocking
_GYRO_GAP = 0.5  # s without a sample, across which the attitude cannot be propagated
_MOST_SAMPLES, _FEWEST_SAMPLES = 2000, 30  # of each sensor


@dataclass
class FittedStream:
    name: str
    target: str
    t: Array
    """Seconds from the gyro's first sample."""
    body: Array
    """The measured vectors in body axes, scaled to a length near 1."""
    noise: float = 0.01
    """The scatter of the residuals on each axis, which is roughly an angle in rad."""


class IntegratedGyro:
    """The gyro's rates, thinned out. `t` is in seconds from the stamp `began`."""

    def __init__(self, log: Log) -> None:
        gyro = inputs.in_body(log, inputs.names_of(log, 'gyro')[0])
        self.began, steps = gyro.t[0], np.diff(gyro.t, prepend=gyro.t[0])
        turned = quat.accumulate(quat.from_rotation_vector(gyro.values * steps[:, None]))
        kept = slice(None, None, max(round(_GYRO_STEP / np.median(steps)), 1))
        self.t, turned = gyro.t[kept] - self.began, turned[kept]
        self.steps = np.diff(self.t)[:, None]
        self.rates = quat.difference_body(turned[:-1], turned[1:]) / self.steps
        longest = max(_GYRO_GAP, 3 * float(np.median(self.steps)))
        self._gaps = np.column_stack([self.t[:-1], self.t[1:]])[self.steps[:, 0] > longest]
        middle = self.t[1:] - self.steps[:, 0] / 2
        self.motion = Samples(
            middle, np.hstack([self.rates, np.gradient(self.rates, middle, axis=0)])
        )
        """ω and ω̇, side by side."""

    def window_of(self, t: Array) -> Array:
        """The number of each time's window, or −1 in a gap. A new window begins after each gap."""
        edges = np.searchsorted(self._gaps.ravel(), t)
        return np.where(edges % 2, -1, (t // _WINDOW).astype(int) + edges)


def read_streams(log: Log, gyro: IntegratedGyro, gravity: float) -> list[FittedStream]:
    """Photodiodes are too coarse until they are calibrated, so they are a last resort."""
    types = {n: s.type for n, s in log.config.fused().sensors.items() if s.type in TARGETS}
    diodes = [name for name in types if types[name] == 'photodiodes']
    found = [_stream(log, name, gyro, gravity) for name in types if name not in diodes]
    if not {stream.target for stream in found if stream} & {FIELD, LAMP}:
        found += [_stream(log, name, gyro, gravity) for name in diodes]
    return [stream for stream in found if stream]


def _stream(log: Log, name: str, gyro: IntegratedGyro, gravity: float) -> FittedStream | None:
    """None if the sensor has too few usable samples."""
    sensor = log.config.sensors[name]
    target = TARGETS[sensor.type]
    if isinstance(sensor, InfraredArray):
        if not (seen := infrared.clear_spots(log, name, sensor)):
            return None
        seen = Samples(seen.t + sensor.time_offset, seen.values)
    else:
        try:
            seen = inputs.in_body(log, name)
        except Undetermined:
            return None
    t = seen.t - gyro.began
    rows = (t > 1) & (t < gyro.t[-1] - 1) & (gyro.window_of(t) >= 0)
    if target == FIELD and log.cage_field:
        rows &= (seen.t > log.cage_field.t[0] + 1) & (seen.t < log.cage_field.t[-1] - 1)
    if rows.sum() < _FEWEST_SAMPLES:
        return None
    seen = inputs.at_most(_MOST_SAMPLES, Samples(t, seen.values)[rows])
    size = {UP: gravity, FIELD: FIELD_UNIT}.get(target)
    return FittedStream(
        name, target, seen.t, seen.values / size if size else quat.unit(seen.values)
    )
