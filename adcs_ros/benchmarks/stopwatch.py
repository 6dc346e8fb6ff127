"""What a benchmark gives, and timing fairly."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.configuration.schema import Config

ORBIT_SECONDS = 5700
"""Once around, for the presets."""


@dataclass(frozen=True)
class Comparison:
    work: str
    unit: str
    ours: float
    peer: str
    theirs: float
    ratio: float
    target: tuple[float, float] = (0.0, math.inf)
    """Between which the ratio should be."""

    @property
    def goal(self) -> str:
        low, high = self.target
        if not low and high == math.inf:
            return ''
        return (
            f'{"holds" if low <= self.ratio <= high else "MISSES"} '
            f'{f"≥ {low:.3g}" if low else f"≤ {high:g}"}'
        )


def imu_on_a_table(rate: float, filter_name: str = 'mekf') -> Config:
    sensors = {'gyro': 'gyro', 'accel': 'accelerometer', 'mag': 'magnetometer'}
    testbed = {
        'table': {'offset': [0, 0, -1e-3]},
        'truth': {'mode': 'table', 'angular_velocity': [0.3, -0.2, 0.5]},
        'sensors': {name: {'type': kind, 'rate': rate} for name, kind in sensors.items()},
        'estimator': {'filter': filter_name},
    }
    return resolve([Layer('bench', testbed)])


def best_times(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Seconds of processor time. The jobs take turns, so that a busy moment costs all alike."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')
                start = time.process_time()
                job()
                best[name] = min(best[name], time.process_time() - start)
    return best
