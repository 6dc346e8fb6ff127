"""The filters alone. A step is a gyro, an accelerometer and a magnetometer sample, in memory."""

import math
from collections.abc import Iterator

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.benchmarks.timing import Comparison, best_times, imu_on_a_table
from adcs_ros.configuration.loading import load_config
from adcs_ros.extras import require
from adcs_ros.simulation import simulate

_RATE, _STEPS, _PEER_STEPS = 100, 180_000, 2_000
_ROUGH_RATE, _ROUGH_STEPS = 20, 72_000


def steps(full: bool) -> Iterator[Comparison]:
    vqf, ahrs = require('vqf', 'dev'), require('ahrs.filters', 'dev')
    log = simulate(imu_on_a_table(_RATE), (_STEPS - 1) / _RATE).log
    usque = imu_on_a_table(_RATE, 'usque')
    gyro, accel, mag = (
        np.ascontiguousarray(log.sensors[name].values) for name in ('gyro', 'accel', 'mag')
    )
    few = {'gyr': gyro[:_PEER_STEPS], 'acc': accel[:_PEER_STEPS], 'frequency': _RATE}
    # In orbit every observation updates the covariance, and its reference has to be worked out.
    dense = [
        'sensors.nadir=null',
        *(f'sensors.{name}.rate={_RATE}' for name in ('gyro', 'mag', 'sun')),
    ]
    in_orbit = simulate(load_config('orbit', overrides=dense), (_STEPS / 12 - 1) / _RATE).log
    dynamics = load_config('orbit', overrides=[*dense, 'estimator.process=dynamics'])
    # Long enough for the fits at its start to weigh as they would in a run of an hour.
    fast = [f'sensors.{name}.rate={_ROUGH_RATE}' for name in ('gyro', 'mag', 'sun')]
    realistic = load_config('orbit_realistic', overrides=[*fast, 'estimator.process=gyro'])
    rough = simulate(realistic, (_ROUGH_STEPS - 1) / _ROUGH_RATE).log
    jobs = {
        'Adaptive MEKF': (lambda: estimate(log), _STEPS),
        'Adaptive USQUE': (lambda: estimate(log, usque), _STEPS),
        'Adaptive MEKF in orbit': (lambda: estimate(in_orbit), _STEPS / 12),
        'The same with the dynamics': (lambda: estimate(in_orbit, dynamics), _STEPS / 12),
        'ahrs EKF': (
            lambda: ahrs.EKF(mag=mag[:_PEER_STEPS] * 1e9, frame='ENU', **few),
            _PEER_STEPS,
        ),
        'ahrs UKF': (lambda: ahrs.UKF(**few), _PEER_STEPS),
        'vqf': (lambda: vqf.VQF(1 / _RATE).updateBatch(gyro, accel, mag), _STEPS),
    }
    times = best_times({name: job for name, (job, _) in jobs.items()}, 10 if full else 5)
    uncalibrated = 'With every error to learn'
    times |= best_times({uncalibrated: lambda: estimate(rough)}, 3 if full else 1)
    counts = {name: count for name, (_, count) in jobs.items()} | {uncalibrated: _ROUGH_STEPS}
    each = {name: times[name] / count * 1e6 for name, count in counts.items()}
    for ours, peer, least in [
        ('Adaptive MEKF', 'ahrs EKF', 150),
        ('Adaptive MEKF', 'vqf', 0),
        ('Adaptive USQUE', 'ahrs UKF', 50),
        ('Adaptive MEKF in orbit', 'ahrs EKF', 0),
        ('The same with the dynamics', 'ahrs EKF', 0),
        (uncalibrated, 'ahrs EKF', 10),
    ]:
        yield Comparison(
            f'{ours}, a step',
            'µs',
            each[ours],
            peer,
            each[peer],
            each[peer] / each[ours],
            (least, math.inf),
        )
