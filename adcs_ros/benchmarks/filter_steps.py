"""Logs in memory, through `adcs_ros.estimate`. A step is one row of the estimate.

Every setting of the estimator is at its default, except where a row's name says otherwise.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import adcs_ros
from adcs_ros.benchmarks.stopwatch import ORBIT_SECONDS, Comparison, best_times, imu_on_a_table
from adcs_ros.configuration.loading import load_config
from adcs_ros.configuration.schema import Config
from adcs_ros.host.extras import require
from adcs_ros.recordings.log import Log
from adcs_ros.simulation import simulate

Job = tuple[Callable[[], object], int]
"""The work, and how many steps it has."""

_RATE, _ROOM_STEPS = 100, 180_000
_EKF_STEPS, _UKF_STEPS = 1_000, 400  # a quarter of a second of each
_SOUND_STEPS = 90_000  # all by day, so that no Sun sample is missing
_ROUGH_RATE, _ROUGH_STEPS = 20, 72_000  # an hour, since the first fits weigh more in a short log

_ORBIT, _REALISTIC = 'The preset orbit', 'orbit_realistic'
_ROUGH, _ROUGH_INERTIA = 'Every error, by the gyro', 'Every error, with an inertia'
_SOUND, _SOUND_USQUE = 'MEKF in orbit, by the gyro', 'USQUE in orbit, by the gyro'
_ROOM, _ROOM_USQUE = 'MEKF in a room', 'USQUE in a room'
_EKF, _UKF, _VQF, _UNWATCHED = 'ahrs EKF', 'ahrs UKF', 'vqf', 'no self-calibration'
_TARGETS = [
    (_ORBIT, _EKF, 15),
    (_REALISTIC, _EKF, 3),
    (_ROUGH, _EKF, 10),
    (_ROUGH_INERTIA, _EKF, 0),
    (_SOUND, _EKF, 50),
    (_ROOM, _VQF, 1),
    (_ROOM, _EKF, 150),
    (_SOUND, _UNWATCHED, 1 / 1.3),
    (_SOUND_USQUE, _EKF, 50),
    (_ROOM_USQUE, _UKF, 50),
]
"""How many times as fast as its peer each should be."""


def steps(full: bool) -> Iterator[Comparison]:
    quick, orbits = _in_a_room() | _with_sound_sensors(), _whole_orbits()
    each: dict[str, float] = {}
    for jobs, rounds in ((quick, 5), (orbits, 2), (_with_every_error(full), 1)):
        jobs = jobs | {_EKF: quick[_EKF]}  # all through the run, since the machine's speed varies
        works = {name: work for name, (work, _) in jobs.items()}
        for name, seconds in best_times(works, rounds * (2 if full else 1)).items():
            each[name] = min(each.get(name, math.inf), seconds / jobs[name][1] * 1e6)
    for ours, peer, least in (target for target in _TARGETS if target[0] in each):
        ratio = each[peer] / each[ours]
        yield Comparison(
            f'{ours}, a step', 'µs', each[ours], peer, each[peer], ratio, (least, math.inf)
        )


def _replay(log: Log, config: Config | None = None) -> Job:
    return lambda: adcs_ros.estimate(log, config), len(log.sensors['gyro'])


def _in_a_room() -> dict[str, Job]:
    vqf, ahrs = require('vqf', 'dev'), require('ahrs.filters', 'dev')
    log = simulate(imu_on_a_table(_RATE), (_ROOM_STEPS - 1) / _RATE).log
    gyro, accel, mag = (
        np.ascontiguousarray(log.sensors[name].values) for name in ('gyro', 'accel', 'mag')
    )

    def first(count: int) -> dict[str, Any]:
        return {'gyr': gyro[:count], 'acc': accel[:count], 'frequency': _RATE}

    nanotesla = mag[:_EKF_STEPS] * 1e9
    return {
        _ROOM: _replay(log),
        _VQF: (lambda: vqf.VQF(1 / _RATE).updateBatch(gyro, accel, mag), _ROOM_STEPS),
        _ROOM_USQUE: _replay(log, imu_on_a_table(_RATE, 'usque')),
        _EKF: (lambda: ahrs.EKF(mag=nanotesla, frame='ENU', **first(_EKF_STEPS)), _EKF_STEPS),
        _UKF: (lambda: ahrs.UKF(**first(_UKF_STEPS)), _UKF_STEPS),
    }


def _rates(hertz: int) -> list[str]:
    return [f'sensors.{name}.rate={hertz}' for name in ('gyro', 'mag', 'sun')]


def _without_inertia(preset: str, *settings: str) -> Config:
    """The estimator cannot go over to the dynamics, so the gyro drives it."""
    return load_config(preset, overrides=['spacecraft=null', 'truth=null', *settings])


def _with_sound_sensors() -> dict[str, Job]:
    sensors = ['sensors.nadir=null', *_rates(_RATE)]
    log = simulate(load_config('orbit', overrides=sensors), (_SOUND_STEPS - 1) / _RATE).log
    variants = {
        _SOUND: [],
        _UNWATCHED: ['estimator.self_calibration=false'],
        _SOUND_USQUE: ['estimator.filter=usque'],
    }
    return {
        name: _replay(log, _without_inertia('orbit', *sensors, *settings))
        for name, settings in variants.items()
    }


def _whole_orbits() -> dict[str, Job]:
    return {
        name: _replay(simulate(load_config(preset), ORBIT_SECONDS).log)
        for name, preset in ((_ORBIT, 'orbit'), (_REALISTIC, 'orbit_realistic'))
    }


def _with_every_error(full: bool) -> dict[str, Job]:
    """With the preset's inertia it takes minutes, so that is only in a full run."""
    preset, rates = 'orbit_realistic', _rates(_ROUGH_RATE)
    log = simulate(load_config(preset, overrides=rates), (_ROUGH_STEPS - 1) / _ROUGH_RATE).log
    by_gyro = {_ROUGH: _replay(log, _without_inertia(preset, *rates))}
    return by_gyro | ({_ROUGH_INERTIA: _replay(log)} if full else {})
