import dataclasses

import numpy as np
import pytest

from adcs_ros import load_config
from adcs_ros.estimation.results import Status
from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, NADIR, SUN, SUNSET, TRACKERS, Trial, changed, edited, orbit, run

ESTIMATORS = pytest.mark.parametrize(
    'estimator', [{}, {'filter': 'usque'}, {'process': 'dynamics'}], ids=str
)


@ESTIMATORS
@pytest.mark.parametrize('attitude', [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0.6, 0, 0.8, 0]])
def test_half_a_turn_away_is_found_with_the_first_samples(estimator, attitude):
    for sensors, limit in [(None, 5), ({'gyro': GYRO} | TRACKERS, 0.03)]:
        trial = run(orbit(sensors, estimator=estimator, truth={'attitude': attitude}), 20)
        assert trial.rms_deg(0, 1) < limit
        assert (trial.result.status == Status.TRACKING).all()


@ESTIMATORS
@pytest.mark.parametrize('seed', range(4))
def test_the_field_alone_gives_the_attitude_in_eclipse(estimator, seed):
    trial = run(orbit(seed=seed, estimator=estimator, truth={'start': SUNSET}), 1500)
    assert trial.result.status[0] == Status.ALIGNING
    assert np.linalg.norm(trial.result.sigma[0]) > 1.5
    assert trial.rms_deg(1000) < 0.5
    assert trial.nees() < 6


def test_nadir_alone_with_a_poor_gyro_is_honest():
    gyro = GYRO | {'noise_density': 1.5e-3, 'bias_walk': 1e-4, 'bias_sigma': 0.01}
    trials = [run(orbit({'gyro': gyro, 'nadir': NADIR}, seed=seed), 1500) for seed in range(20)]
    assert np.mean([trial.nees() for trial in trials]) < 4


@ESTIMATORS
def test_parallel_vectors_leave_their_axis_unknown(estimator):
    lab = {'lab': {'sun': [0, 0, 1]}}
    config = changed(
        load_config('table_cage'),
        environment=lab,
        cage=None,
        sensors={'mag': None},
        estimator=estimator,
    )
    result = (trial := run(config, 20)).result
    up_body = rotate(result.q * [-1, -1, -1, 1], [0, 0, 1])
    assert np.einsum('ni,nij,nj->n', up_body, result.covariance, up_body).min() > 1
    true_up = rotate(trial.log.truth.values * [-1, -1, -1, 1], [0, 0, 1])
    assert np.degrees(np.linalg.norm(up_body - true_up, axis=1))[250:].max() < 0.5
    assert trial.faults == []


@ESTIMATORS
def test_a_sample_every_30_seconds(estimator):
    sensors = {
        name: s | {'rate': 1 / 30} for name, s in {'gyro': GYRO, 'mag': MAG, 'sun': SUN}.items()
    }
    trial = run(orbit(sensors, estimator=estimator, truth={'rate': 1}), 9000)
    assert trial.rms_deg(900) < 0.4
    assert trial.nees(900) < 5


@ESTIMATORS
@pytest.mark.parametrize('gap', [3, 30, 1000])
def test_a_gap_in_everything(estimator, gap):
    log = simulate(orbit(estimator=estimator), 800 + gap).log
    start = log.truth.t[500]
    kept = {name: s[(s.t < start) | (s.t > start + gap)] for name, s in log.sensors.items()}
    trial = Trial(dataclasses.replace(log, sensors=kept))
    assert trial.rms_deg(500) < 0.5
    assert trial.nees(500) < 7


@ESTIMATORS
def test_a_wrong_first_sample_is_not_kept(estimator):
    def spoil(field):
        field[0] = unit([1, -2, 0.5]) * np.linalg.norm(field[0])
        return field

    trial = Trial(edited(simulate(orbit(estimator=estimator), 300).log, 'mag', spoil))
    assert trial.rms_deg(60) < 0.5
    assert not any(health.isolated for health in trial.result.health)


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_sunrise_ends_a_night_of_drift_at_once(name):
    gyro = GYRO | {'noise_density': 1.5e-3, 'bias_walk': 1e-4, 'bias_sigma': 0.01}
    truth = {'start': '2026-03-20T13:55:00', 'angular_velocity': [-0.016, 0.008, -0.008]}
    for seed in range(15):
        sensors = {'gyro': gyro, 'sun': SUN, 'nadir': NADIR}
        trial = run(orbit(sensors, seed=seed, estimator={'filter': name}, truth=truth), 3100)
        sunrise = trial.log.sensors['sun'].t[np.diff(trial.log.sensors['sun'].t).argmax() + 1]
        assert trial.rms_deg(sunrise - trial.log.truth.t[0] + 30) < 1.5
