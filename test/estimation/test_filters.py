"""The filters against textbook versions and closed forms."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, load_config
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.filters import selection
from adcs_ros.estimation.models import calibrated_vector, direction
from adcs_ros.estimation.planning.build import build
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.geometry import algebra
from adcs_ros.geometry.quaternions import difference_body, unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, NADIR, SUN, TRACKERS, Trial, changed, log_of, orbit, run

PLAIN = {'adaptive': False, 'fault_handling': False}


def skew(v):
    return np.cross(np.eye(3), v)


def textbook_mekf(log):
    """Markley and Crassidis's filter, with its error in body axes. Returns it smoothed too."""
    t, world = log.truth.t, log.config.world()
    pairs = [
        (log.sensors['sun'].values, world.sun(t), 0.01),
        (log.sensors['nadir'].values, world.nadir(t), 0.012),
    ]
    attitude, bias = Rotation.from_quat(log.truth.values[0]), np.zeros(3)
    p, history = np.diag([1.0] * 3 + [1e-6] * 3), []
    noise = np.kron([[1e-8 + 1e-12 / 3, -1e-12 / 2], [-1e-12 / 2, 1e-12]], np.eye(3))
    for k in range(len(t)):
        rate = log.sensors['gyro'].values[k] - bias
        phi = expm(np.block([[-skew(rate), -np.eye(3)], [np.zeros((3, 6))]]))
        if k:
            attitude, p = attitude * Rotation.from_rotvec(rate), phi @ p @ phi.T + noise
        predicted, correction = p, np.zeros(6)
        for measured, reference, sigma in pairs:
            expected = attitude.inv().apply(reference[k])
            h = np.hstack([skew(expected), np.zeros((3, 3))])
            gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + sigma**2 * np.eye(3))
            correction = correction + gain @ (measured[k] - expected - h @ correction)
            p = p - gain @ h @ p
        attitude, bias = attitude * Rotation.from_rotvec(correction[:3]), bias + correction[3:]
        history.append((attitude, p, predicted, phi, correction))
    smoothed, error, smooth_p = [(attitude, p)], np.zeros(6), p
    for (attitude, p, *_), (_, _, predicted, phi, correction) in zip(
        history[-2::-1], history[::-1], strict=False
    ):
        gain = p @ phi.T @ np.linalg.inv(predicted)
        error, smooth_p = gain @ (error + correction), p + gain @ (smooth_p - predicted) @ gain.T
        smoothed.append((attitude * Rotation.from_rotvec(error[:3]), smooth_p))
    return [
        (np.array([s[0].as_quat() for s in steps]), np.sqrt([s[1].diagonal()[:3] for s in steps]))
        for steps in (history, smoothed[::-1])
    ]


@pytest.mark.parametrize('name', ['mekf', 'usque'])
@pytest.mark.parametrize('smooth', [False, True])
def test_filter_and_smoother_agree_with_the_textbook(name, smooth):
    config = orbit(
        {'gyro': GYRO, 'sun': SUN, 'nadir': NADIR},
        estimator=PLAIN | {'filter': name},
        truth={'start': '2026-03-20T13:15:00'},
    )
    log = simulate(config, 600).log
    q, sigma = textbook_mekf(log)[smooth]
    result = estimate(log, smooth=smooth)
    assert (np.abs(difference_body(result.q, q)) < 0.1 * sigma)[20:].all()
    assert result.sigma[20:] == pytest.approx(sigma[20:], rel=0.02)


def test_usque_is_the_unscented_transform_where_the_mekf_is_not():
    config = orbit({'gyro': GYRO, 'mag': MAG | {'bias_sigma': 1e-6}}, estimator={'filter': 'usque'})
    bank = build(setup := FilterSetup(config), Plan.configured(setup))[0][0].bank
    kf, seen, n = bank.filters[0], bank.measurement, 9
    root = np.tril(np.random.default_rng(0).normal(size=(n, n))) * 0.03 + 0.08 * np.eye(n)
    prior = kf.P[:n, :n] = root @ root.T
    kf.state.q[3], seen.model, seen.sensor, seen.dof = 1, calibrated_vector.ID, 1, 3
    seen.value[:3], seen.reference[:], seen.noise[:] = (0.1, 0.9, 0.2), (0, 1, 0), 1e-4 * np.eye(3)

    points = np.vstack([np.zeros(n), np.sqrt(n + 1) * root.T, -np.sqrt(n + 1) * root.T])
    weights = np.array([2] + [1] * 2 * n) / (2 * n + 2)
    predicted = (
        Rotation.from_mrp(points[:, :3] / 4).inv().apply(seen.reference.copy()) + points[:, 6:]
    )
    spread = predicted - weights @ predicted
    variance = spread.T * weights @ spread + seen.noise
    gain = points.T * weights @ spread @ np.linalg.inv(variance)
    correction = gain @ (seen.value[:3] - weights @ predicted)

    selection.innovate(seen, 1.0, kf, bank.model, bank.work)
    selection.update(kf, bank.model.index, bank.work)
    assert kf.P[:n, :n] == pytest.approx(prior - gain @ variance @ gain.T, abs=1e-12)
    assert kf.state.x[3:n] == pytest.approx(correction[3:], abs=1e-12)
    assert np.linalg.norm(weights @ predicted) < 0.999  # the MEKF would predict a length of 1


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_the_noise_of_a_direction_does_not_show_the_angle_about_it(name):
    config = orbit({'gyro': GYRO, 'sun': SUN}, estimator={'filter': name})
    bank = build(setup := FilterSetup(config), Plan.configured(setup))[0][0].bank
    kf, up = bank.filters[0], (0.0, 0.0, 1.0)
    kf.state.q[3], kf.P[:6, :6] = 1, np.diag([1e-6, 1e-6, 0.01] + [1e-8] * 3)
    for seen in up + np.random.default_rng(0).normal(0, 0.01, (200, 3)):
        direction.put(bank.measurement, tuple(seen), up, 1e-4 * np.eye(3))
        selection.innovate(bank.measurement, 1.0, kf, bank.model, bank.work)
        selection.update(kf, bank.model.index, bank.work)
    assert kf.P[2, 2] == pytest.approx(0.01, rel=1e-3) and kf.P[0, 0] < 5e-7


@given(arrays(float, (5, 5), elements=st.floats(-1e6, 1e6)), st.integers(0, 5))
def test_the_factorisation_cannot_fail(matrix, rank):
    lower, singular = np.zeros((5, 5)), matrix[:, :rank] @ matrix[:, :rank].T
    for covariance in (matrix + matrix.T, singular):
        algebra.factorise(lower, covariance, 5)
        assert np.isfinite(lower).all() and (lower.diagonal() > 0).all()
    assert lower @ lower.T == pytest.approx(singular, abs=1e-6 * singular.max() + 1e-70)


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_the_uncertainty_is_honest_and_false_alarms_are_rare(name):
    nees, isolations, with_findings = [], 0, 0
    for seed in range(100):
        trial = run(orbit(seed=seed, estimator={'filter': name, 'process': 'gyro'}), 3600)
        with_findings += bool(trial.result.findings)
        nees.append(trial.nees(60))
        isolations += sum(event.isolated for event in trial.faults)
    print(f'NEES {np.mean(nees):.2f}, {isolations} isolations, {with_findings} runs with findings')
    assert np.mean(nees) == pytest.approx(3, rel=0.2)
    assert isolations < 10 and with_findings <= 5


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_gyro_scale_and_misalignment_are_learnt(name):
    gyro = GYRO | {'scale_sigma': 0.015, 'misalignment_sigma': 0.015}
    config = orbit(
        {'gyro': gyro, 'mag': MAG, 'sun': SUN},
        estimator={'filter': name, 'process': 'gyro', 'self_calibration': False},
        spacecraft={'inertia': [0.04, 0.03, 0.02]},
        truth={'angular_velocity': [0.03, 0.08, 0.04]},
    )
    log = simulate(config, 3000).log
    attitude = Rotation.from_quat(log.truth.values)
    rates = np.column_stack([(attitude[:-1].inv() * attitude[1:]).as_rotvec(), np.ones(3000)])
    gain = np.linalg.lstsq(rates, log.sensors['gyro'].values[1:], rcond=None)[0][:3].T
    trial, unaware = (
        Trial(log),
        Trial(log, changed(config, sensors={'gyro': {'scale_sigma': 0, 'misalignment_sigma': 0}})),
    )
    assert trial.result.learnt['gyro_gain'] == pytest.approx(gain.ravel().tolist(), abs=3e-3)
    assert trial.rms_deg(800) < 0.5 * unaware.rms_deg(800)


def test_the_tracker_layouts_rank_as_their_information_does():
    log = simulate(orbit({'gyro': GYRO} | TRACKERS, estimator={'process': 'gyro'}), 800).log

    def layout(name, filter_name='mekf'):
        return Trial(log, changed(log.config, estimator={'layout': name, 'filter': filter_name}))

    joint, one, averaged, twins = map(
        layout, ['joint', 'centralised_1', 'centralised_2', 'centralised_3']
    )
    assert joint.rms_deg(50) < twins.rms_deg(50) < averaged.rms_deg(50) < one.rms_deg(50) < 0.012
    for trial in joint, one, averaged, twins:
        assert trial.nees(50) == pytest.approx(3, rel=0.15)
    # Done right, splitting the filter loses nothing.
    for split in (layout('decentralised'), layout('federated'), layout('federated', 'usque')):
        assert np.abs(split.error - joint.error)[50:].max() < 1e-6
        assert split.result.sigma[50:] == pytest.approx(joint.result.sigma[50:], rel=1e-3)


@pytest.mark.parametrize('name', ['triad', 'optimised_triad'])
def test_triad_agrees_with_scipy_and_needs_no_gyro(name):
    trial = run(
        orbit(
            {'sun': SUN, 'nadir': NADIR},
            estimator={'filter': name},
            truth={'start': '2026-03-20T13:15:00'},
        ),
        600,
    )
    log, world = trial.log, trial.log.config.world()
    measured = np.stack([log.sensors[sensor].values for sensor in ('sun', 'nadir')], axis=1)
    reference = np.stack([world.sun(log.truth.t), world.nadir(log.truth.t)], axis=1)
    weights = [np.inf, 1] if name == 'triad' else [0.01**-2, 0.012**-2]
    theirs = [
        Rotation.align_vectors(r, m, weights)[0].as_quat()
        for r, m in zip(reference, measured, strict=True)
    ]
    assert (trial.result.t == log.sensors['sun'].t).all()
    assert np.abs(difference_body(trial.result.q, theirs)).max() < 1e-5
    assert trial.nees() == pytest.approx(3, rel=0.15)
    with pytest.raises(InputError, match='Smoothing needs'):
        estimate(log, smooth=True)


def test_triad_admits_to_knowing_one_direction_only():
    trial = run(orbit({'sun': SUN, 'mag': MAG}, estimator={'filter': 'triad'}), 4500)
    assert np.linalg.norm(trial.result.sigma[-500:], axis=1).min() > 1


def test_triad_takes_an_imu_in_a_room():
    log = simulate(
        changed(load_config('table_cage'), cage=None, sensors={'sun': None, 'nadir': None}), 60
    ).log
    trial = Trial(log, changed(log.config, estimator={'filter': 'optimised_triad'}))
    assert len(trial.result) == len(log.sensors['gyro'])
    assert trial.rms_deg() < 1.5


SET_UPS = {
    'room': load_config('imu'),
    'mekf': orbit(
        {'gyro': GYRO | {'scale_sigma': 0.01}, 'mag': MAG | {'bias_sigma': 1e-6}, 'sun': SUN},
        estimator={'process': 'gyro', 'self_calibration': False},
    ),
    'usque': orbit(estimator={'filter': 'usque', 'process': 'gyro', 'self_calibration': False}),
    'dynamics': orbit(estimator={'process': 'dynamics', 'self_calibration': False}),
    'triad': orbit(estimator={'filter': 'optimised_triad'}),
    'window_r': orbit(estimator={'adaptive': 'window_r', 'fault_handling': False}),
    'window_q': orbit(estimator={'adaptive': 'window_q', 'fault_handling': False}),
}


def assert_survives_nonsense(config, seed, pace, size, count):
    rng, sensors = np.random.default_rng(seed), {}
    for sensor in config.sensors:
        values = rng.normal(size=(count, 3)) * size
        values[rng.integers(count, size=8)] = rng.choice([np.nan, np.inf, 0, 1e300], size=(8, 1))
        sensors[sensor] = Samples(1.774e9 + rng.exponential(pace, count).cumsum().round(3), values)
    result = estimate(log_of(config, **sensors))
    assert np.isfinite(result.rows).all()
    assert np.linalg.norm(result.q, axis=1) == pytest.approx(1, abs=1e-9)
    assert np.linalg.eigvalsh(result.covariance).min() > 0


@pytest.mark.parametrize('name', SET_UPS)
@given(
    seed=st.integers(0, 2**32),
    pace=st.sampled_from([1e-3, 0.1, 30]),
    size=st.sampled_from([1e-20, 1e-5, 1, 1e3, 1e11]),
)
def test_no_samples_can_break_the_state(name, seed, pace, size):
    pace = min(pace, 1) if name == 'dynamics' else pace  # it integrates through every second
    count = 400 if name.startswith('window') else 80  # a window must fill first
    assert_survives_nonsense(SET_UPS[name], seed, pace, size, count)


@pytest.mark.parametrize(('pace', 'size'), [(1e-3, 1e11), (0.1, 1e-20), (0.1, 1), (30, 1e-5)])
def test_no_samples_can_break_a_fit(pace, size):
    """Fits of nonsense are slow, so they get only a few cases."""
    config = changed(SET_UPS['mekf'], estimator={'self_calibration': True})
    assert_survives_nonsense(config, 0, pace, size, count=80)


def test_no_samples_can_break_the_choice_of_process():
    assert_survives_nonsense(orbit(), seed=0, pace=15, size=0.1, count=30)


def test_bad_samples_are_skipped_and_counted():
    log = simulate(orbit(), 300).log
    sensors = {}
    for name in ('gyro', 'mag'):
        samples = log.sensors[name][np.sort([*range(301), 40, 40])]
        samples.values[[100, 110], 1], samples.values[120] = (np.nan, np.inf), 0
        sensors[name] = samples[np.random.default_rng(0).permutation(303)]
    trial = Trial(dataclasses.replace(log, sensors=log.sensors | sensors))
    for name in sensors:
        counts = trial.health[name].counts
        assert [counts[key] for key in ('received', 'fused', 'invalid', 'zero', 'repeated')] == [
            303,
            298,
            2,
            1,
            2,
        ]
    assert (trial.result.t == log.truth.t).all()
    assert trial.rms_deg(100) < 0.5


def test_an_outlier_is_gated():
    log = simulate(orbit(), 300).log
    clean = estimate(log)
    log.sensors['sun'].values[200] = unit(log.sensors['sun'].values[200] + 0.5)
    trial = Trial(log)
    assert (trial.health['sun'].counts['rejected'], trial.faults) == (1, [])
    assert np.abs(difference_body(trial.result.q, clean.q)).max() < 1e-3


def test_an_estimate_does_not_depend_on_later_samples():
    log = simulate(load_config('table_cage'), 30).log
    end = log.truth.t[1000]
    early = dataclasses.replace(
        log, sensors={name: s[s.t <= end] for name, s in log.sensors.items()}
    )
    assert (estimate(early).rows == estimate(log).rows[:1001]).all()


def test_the_kernels_give_the_same_without_numba(tmp_path):
    script = (
        'import sys, numpy, adcs_ros\n'
        'from adcs_ros.simulation import simulate\n'
        "log = simulate(adcs_ros.load_config('table_cage'), 1).log\n"
        'numpy.save(sys.argv[1], adcs_ros.estimate(log, smooth=True).rows)'
    )
    for off in '01':
        subprocess.run(
            [sys.executable, '-c', script, tmp_path / off],
            env=os.environ | {'NUMBA_DISABLE_JIT': off},
            check=True,
        )
    assert np.load(tmp_path / '1.npy') == pytest.approx(np.load(tmp_path / '0.npy'), abs=1e-9)
