"""Speed beside other packages, on the same log in the same run."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.simulation import simulate
from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.errors import InputError

RATE = 100
_STEPS, _PEER_STEPS = 60_000, 2_000
_ROUNDS = 5
_TESTBED = {
    'spacecraft': {'inertia': [0.265, 0.246, 0.427]},
    'table': {'offset': [0, 0, -1e-3]},
    'truth': {'mode': 'table', 'angular_velocity': [0.3, -0.2, 0.5]},
    'sensors': {
        'gyro': {'type': 'gyro', 'rate': RATE},
        'accel': {'type': 'accelerometer', 'rate': RATE},
        'mag': {'type': 'magnetometer', 'rate': RATE},
    },
}


@dataclass(frozen=True)
class Comparison:
    work: str
    step_us: float
    peer: str
    peer_step_us: float

    @property
    def ratio(self) -> float:
        """How many times faster than the peer."""
        return self.peer_step_us / self.step_us


def run_benchmarks() -> list[Comparison]:
    """A step is one gyro, one accelerometer and one magnetometer sample, already in memory."""
    try:
        import vqf
        from ahrs.filters import EKF, UKF
    except ImportError as error:
        raise InputError(f'The benchmark needs its peers ({error}): pip install ahrs vqf') from None
    mekf = resolve([Layer('bench', _TESTBED)])
    usque = resolve([Layer('bench', _TESTBED | {'estimator': {'filter': 'usque'}})])
    log = simulate(mekf, (_STEPS - 1) / RATE).log
    gyro, accel, mag = (
        np.ascontiguousarray(log.sensors[name].values) for name in ('gyro', 'accel', 'mag')
    )
    few = {'gyr': gyro[:_PEER_STEPS], 'acc': accel[:_PEER_STEPS], 'frequency': RATE}
    nanotesla = mag[:_PEER_STEPS] * 1e9
    times = _best_times({
        'MEKF': (lambda: estimate(log, mekf), _STEPS),
        'USQUE': (lambda: estimate(log, usque), _STEPS),
        'ahrs.filters.EKF': (lambda: EKF(mag=nanotesla, frame='ENU', **few), _PEER_STEPS),
        'ahrs.filters.UKF': (lambda: UKF(**few), _PEER_STEPS),
        'vqf': (lambda: vqf.VQF(1 / RATE).updateBatch(gyro, accel, mag), _STEPS),
    })  # fmt: skip
    pairs = [('MEKF', 'ahrs.filters.EKF'), ('MEKF', 'vqf'), ('USQUE', 'ahrs.filters.UKF')]
    return [Comparison(f'adaptive {ours}', times[ours], peer, times[peer]) for ours, peer in pairs]


def _best_times(jobs: dict[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Microseconds a step. The jobs take turns, so that a busy moment costs them all alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(_ROUNDS):
        for name, (job, steps) in jobs.items():
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')
                start = time.perf_counter()
                job()
                best[name] = min(best[name], (time.perf_counter() - start) / steps * 1e6)
    return best
