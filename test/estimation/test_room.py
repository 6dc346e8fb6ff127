"""An IMU in a room, on motions written out in closed form."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import estimate, load_config
from adcs_ros.estimation.results import Condition, Status
from adcs_ros.numerics.samples import Samples
from scenarios import Trial, changed, edited, log_of

T = 1.7e9 + np.arange(9000) / 100
ELAPSED = T - T[0]
FIELD, BIAS = np.array([0, 1.8e-5, -4.3e-5]), np.array([0.004, -0.003, 0.006])
WAVING = np.sin(np.outer(np.maximum(ELAPSED - 15, 0), [0.7, 1.1, 0.4])) * [0.8, 0.5, 2]
STILL = np.zeros((len(T), 3))


def imu_log(angles, acceleration=0, field=FIELD, noise=1, start=(3, 0.2, -2)):
    rng, attitude = np.random.default_rng(0), Rotation.from_euler('xyz', angles + start)
    rate = np.vstack([np.zeros(3), (attitude[:-1].inv() * attitude[1:]).as_rotvec() * 100])
    ideal = {
        'gyro': rate + noise * BIAS,
        'accel': attitude.inv().apply(np.array([0, 0, 9.81]) + acceleration),
        'mag': attitude.inv().apply(field),
    }
    sigma = {'gyro': 2e-3, 'accel': 0.04, 'mag': 5e-7}
    sensors = {
        name: Samples(T, v + noise * sigma[name] * rng.normal(size=v.shape))
        for name, v in ideal.items()
    }
    return log_of(load_config('imu'), Samples(T, attitude.as_quat()), **sensors)


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_shaking_does_not_tilt_it(name):
    log = imu_log(WAVING, 8 * np.cos(np.outer(ELAPSED, [5, 7, 6])) * (ELAPSED[:, None] > 15))
    trial = Trial(log, changed(log.config, estimator={'filter': name}))
    assert trial.rms_deg(20) < 1
    assert trial.result.bias[-1] == pytest.approx(BIAS, abs=3e-4)
    assert (trial.faults, trial.result.warnings) == ([], [])


def test_a_magnet_nearby_is_noticed_and_does_not_turn_it():
    trial = Trial(imu_log(WAVING, field=FIELD + np.outer(abs(ELAPSED - 45) < 5, [4e-5, 0, -3e-5])))
    assert [(e.sensor, e.condition, round(trial.since_start(e))) for e in trial.faults[:1]] == [
        ('mag', Condition.DISTURBED, 40)
    ]
    assert trial.health['mag'].condition == Condition.OK
    assert trial.rms_deg(40, 60) < 1


def test_a_magnet_that_swings_the_field_and_hardly_weakens_it_does_not_turn_it_at_rest():
    swung = 0.86 * Rotation.from_euler('z', 150, degrees=True).apply(FIELD)
    trial = Trial(imu_log(STILL, field=np.where(abs(ELAPSED - 48)[:, None] < 8, swung, FIELD)))
    assert [(e.sensor, e.condition) for e in trial.faults] == [('mag', Condition.DISTURBED)]
    assert trial.health['mag'].condition == Condition.OK
    assert trial.rms_deg(40) < 1


def test_a_slow_steady_turn_is_not_taken_for_rest():
    trial = Trial(imu_log(np.outer(ELAPSED, [0, 0, 0.01]), start=(0, 0, 1)))
    assert trial.result.bias[-1] == pytest.approx(BIAS, abs=5e-4)
    assert trial.rms_deg(20) < 0.5


def test_a_wrong_bias_is_unlearnt():
    trial = Trial(
        edited(
            imu_log(STILL), 'gyro', lambda rates: rates + np.outer(ELAPSED > 30, [0.02, 0, 0.03])
        )
    )
    assert trial.result.bias[-1] == pytest.approx(BIAS + [0.02, 0, 0.03], abs=3e-4)
    assert {event.sensor for event in trial.faults} == {'gyro'}
    assert trial.rms_deg(70) < 1


def test_it_recovers_from_being_turned_over_unseen():
    trial = Trial(
        edited(
            imu_log(WAVING),
            'gyro',
            lambda rates: rates + np.outer(abs(ELAPSED - 30) < 0.5, [2, 1, 0]),
        )
    )
    assert trial.rms_deg(65) < 2


def test_noiseless_constant_samples_are_fine():
    trial = Trial(imu_log(STILL, noise=0))
    assert trial.rms_deg(10) < 1e-3
    assert (trial.faults, trial.result.status[-1]) == ([], Status.TRACKING)


def test_coarse_samples_at_rest_are_neither_stuck_nor_saturated():
    log = imu_log(WAVING * (ELAPSED[:, None] < 15 + 10 * np.pi), noise=0.1)
    for name, step in [('gyro', 1e-3), ('accel', 0.04), ('mag', 6e-7)]:
        log = edited(log, name, lambda values, step=step: np.round(values / step) * step)
    assert Trial(log).faults == []


def test_a_gyro_that_clips_is_noticed_without_being_told_its_range():
    angles = np.outer(np.tanh(4 * (ELAPSED - 30)), [0, 0, 2])
    trial = Trial(
        edited(
            imu_log(angles, start=(0, 0, 0)),
            'gyro',
            lambda rates: (rates.clip(-4.36, 4.36) * 7500).round() / 7500,
        )
    )
    assert (trial.faults[0].sensor, trial.faults[0].condition) == ('gyro', Condition.SATURATED)
    assert trial.rms_deg(33) < 2


def test_without_a_magnetometer_the_heading_is_unknown():
    log = imu_log(WAVING)
    trial = Trial(log, changed(log.config, sensors={'mag': None}))
    up = [Rotation.from_quat(q).inv().apply([0, 0, 1]) for q in (trial.result.q, log.truth.values)]
    assert np.degrees(np.linalg.norm(up[0] - up[1], axis=1))[500:].max() < 1
    assert (trial.result.status == Status.ALIGNING).all()


@pytest.mark.parametrize(
    ('sensor', 'mistake', 'advice'),
    [
        ('accel', lambda force: force / 9.81, 'far from gravity'),
        ('mag', lambda field: field * 1e4, 'unit: G'),
        ('mag', lambda field: field * [1, -1, -1], 'mag and gyro disagree about the axes'),
        ('gyro', np.degrees, 'unit: deg/s'),
    ],
)
def test_a_wrong_frame_or_unit_is_told_and_not_trusted(sensor, mistake, advice):
    trial = Trial(edited(imu_log(WAVING), sensor, mistake))
    assert any(advice in warning for warning in trial.result.warnings)
    assert (np.abs(trial.error) < 3 * trial.result.sigma)[3000:].mean() > 0.8


def test_without_an_accelerometer_the_turn_about_the_field_is_unknown():
    log = imu_log(WAVING)
    result = Trial(log, changed(log.config, sensors={'accel': None})).result
    assert np.linalg.norm(result.sigma, axis=1).min() > 1


@pytest.mark.parametrize('gap', [3, 3600])
def test_a_gap_in_a_steady_spin_is_not_taken_for_rest(gap):
    spin, rng = np.array([0.3, -0.2, 0.5]), np.random.default_rng(0)
    t = np.concatenate([np.arange(250), 50 * gap + np.arange(250, 1250)]) / 50
    attitude = Rotation.from_rotvec(np.outer(t + 2 * (t > 5), spin))
    ideal = {
        'gyro': (spin, 1e-3),
        'accel': (attitude.inv().apply([0, 0, 9.81]), 0.02),
        'mag': (attitude.inv().apply([0, 2e-5, -4e-5]), 2e-7),
    }
    sensors = {
        name: Samples(t, rng.normal(value, noise, (len(t), 3)))
        for name, (value, noise) in ideal.items()
    }
    result = estimate(log_of(load_config('imu'), **sensors))
    assert np.degrees((Rotation.from_quat(result.q).inv() * attitude).magnitude()[500:]).max() < 2
    assert not [event for event in result.events if event.condition.is_fault]
