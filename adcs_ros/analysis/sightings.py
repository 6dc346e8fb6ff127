"""Finance et al.'s check without a truth: does a narrow sensor see the Sun when it should?"""

from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import multiply, rotate, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.directions import SunSensor


@dataclass(frozen=True)
class Sightings:
    angle_deg: Array
    """From the sensor's axis to the Sun, by the estimate, at each sunlit stamp."""
    seen: Array
    """Whether the sensor had a sample then."""

    def figures(self, half_angle_deg: float) -> dict[str, float | None]:
        """The share of right predictions, and of predicted sightings that came true."""
        expected = self.angle_deg < half_angle_deg
        return {
            'accuracy': float(np.mean(expected == self.seen)) if len(expected) else None,
            'precision': float(np.mean(self.seen[expected])) if expected.any() else None,
        }

    @staticmethod
    def join(parts: list['Sightings']) -> 'Sightings':
        return Sightings(
            np.concatenate([p.angle_deg for p in parts]), np.concatenate([p.seen for p in parts])
        )


def witnesses(log: Log) -> dict[str, SunSensor]:
    """The Sun sensors that have a field of view, and that the estimator does not use."""
    return {
        name: sensor
        for name, sensor in log.config.sensors.items()
        if isinstance(sensor, SunSensor)
        and sensor.fov_deg
        and not sensor.fuse
        and log.sensors.get(name)
    }


def sightings(log: Log, name: str, estimates: Estimates) -> Sightings:
    sensor = log.config.sensors[name]
    world = log.config.world()
    samples = log.sensors[name]
    known = Estimates(
        estimates.rows[(estimates.status >= Status.TRACKING) & (world.sunlit(estimates.t) > 0.5)]
    )
    stamps = np.unique(samples.t[np.nan_to_num(samples.values).any(axis=1)]) + sensor.time_offset
    if not known or not len(stamps):
        return Sightings(np.empty(0), np.empty(0, bool))
    axis = rotate(multiply(known.q, unit(sensor.mount)), (0.0, 0.0, 1.0))
    angle = np.degrees(np.arccos(np.clip((axis * world.sun(known.t)).sum(axis=1), -1, 1)))
    reach = 0.5 / sensor.rate  # s; from the configured rate, since its samples may be few
    early, late = np.searchsorted(stamps, [known.t - reach, known.t + reach])
    return Sightings(angle, late > early)
