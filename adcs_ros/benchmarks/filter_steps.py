"""The filters alone. A step is one sample of a gyro and of each of two other sensors, in memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.benchmarks.stopwatch import Comparison, best_times, imu_on_a_table
from adcs_ros.configuration.loading import load_config
from adcs_ros.configuration.schema import Config
from adcs_ros.host.extras import require
from adcs_ros.recordings.log import Log
from adcs_ros.simulation import simulate

Job = tuple[Callable[[], object], int]
"""The work, and how many steps it has."""

_RATE, _ROOM_STEPS, _PEER_STEPS = 100, 180_000, 2_000
_ORBIT_STEPS = 90_000  # all by day, so that no Sun sample is missing
_DYNAMICS_STEPS = 15_000
_ROUGH_RATE, _ROUGH_STEPS = 20, 72_000  # an hour, since the first fits weigh more in a short log

_ROOM, _ROOM_USQUE = 'MEKF in a room', 'USQUE in a room'
_ORBIT, _ORBIT_USQUE, _DYNAMICS = 'MEKF in orbit', 'USQUE in orbit', 'MEKF with the dynamics'
_UNWATCHED, _ROUGH = 'no self-calibration', 'With every error to learn'
_TARGETS = [
    (_ROOM, 'ahrs EKF', 150),
    (_ROOM, 'vqf', 1),
    (_ROOM_USQUE, 'ahrs UKF', 50),
    (_ORBIT, 'ahrs EKF', 100),
    (_ORBIT, _UNWATCHED, 1 / 1.3),
    (_ORBIT_USQUE, 'ahrs EKF', 50),
    (_DYNAMICS, 'ahrs EKF', 0),
    (_ROUGH, 'ahrs EKF', 10),
]
"""How many times as fast as its peer each should be."""


def steps(full: bool) -> Iterator[Comparison]:
    jobs, rough = _in_a_room() | _in_orbit(), _with_every_error()
    times = best_times({name: work for name, (work, _) in jobs.items()}, 10 if full else 5)
    times |= best_times({_ROUGH: rough[0]}, 3 if full else 1)
    each = {name: times[name] / job[1] * 1e6 for name, job in (jobs | {_ROUGH: rough}).items()}
    for ours, peer, least in _TARGETS:
        ratio = each[peer] / each[ours]
        yield Comparison(
            f'{ours}, a step', 'µs', each[ours], peer, each[peer], ratio, (least, math.inf)
        )


def _replay(log: Log, config: Config | None = None) -> Job:
    return lambda: estimate(log, config), len(log.sensors['gyro'])


def _in_a_room() -> dict[str, Job]:
    vqf, ahrs = require('vqf', 'dev'), require('ahrs.filters', 'dev')
    log = simulate(imu_on_a_table(_RATE), (_ROOM_STEPS - 1) / _RATE).log
    gyro, accel, mag = (
        np.ascontiguousarray(log.sensors[name].values) for name in ('gyro', 'accel', 'mag')
    )
    few: dict[str, Any] = {'gyr': gyro[:_PEER_STEPS], 'acc': accel[:_PEER_STEPS]}
    few['frequency'] = _RATE
    return {
        _ROOM: _replay(log),
        _ROOM_USQUE: _replay(log, imu_on_a_table(_RATE, 'usque')),
        'ahrs EKF': (
            lambda: ahrs.EKF(mag=mag[:_PEER_STEPS] * 1e9, frame='ENU', **few),
            _PEER_STEPS,
        ),
        'ahrs UKF': (lambda: ahrs.UKF(**few), _PEER_STEPS),
        'vqf': (lambda: vqf.VQF(1 / _RATE).updateBatch(gyro, accel, mag), _ROOM_STEPS),
    }


def _rates(hertz: int) -> list[str]:
    return [f'sensors.{name}.rate={hertz}' for name in ('gyro', 'mag', 'sun')]


def _in_orbit() -> dict[str, Job]:
    """Every observation updates the covariance, and its reference has to be worked out."""

    def config(*settings: str) -> Config:
        return load_config('orbit', overrides=['sensors.nadir=null', *_rates(_RATE), *settings])

    log, short = (simulate(config(), (n - 1) / _RATE).log for n in (_ORBIT_STEPS, _DYNAMICS_STEPS))
    # With an inertia the default goes over to the dynamics, which have a row of their own.
    by_gyro = 'estimator.process=gyro'
    return {
        _ORBIT: _replay(log, config(by_gyro)),
        _UNWATCHED: _replay(log, config(by_gyro, 'estimator.self_calibration=false')),
        _ORBIT_USQUE: _replay(log, config(by_gyro, 'estimator.filter=usque')),
        _DYNAMICS: _replay(short, config('estimator.process=dynamics')),
    }


def _with_every_error() -> Job:
    settings = [*_rates(_ROUGH_RATE), 'estimator.process=gyro']
    config = load_config('orbit_realistic', overrides=settings)
    return _replay(simulate(config, (_ROUGH_STEPS - 1) / _ROUGH_RATE).log)
