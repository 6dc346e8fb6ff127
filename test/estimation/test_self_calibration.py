"""Errors that are put into the samples here, and that the estimator is not told of."""

import dataclasses
import gc
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal
from test_live_estimator import arrivals, feed

from adcs_ros import estimate, load_config
from adcs_ros.estimation.core.odds import PROVEN
from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.live import LiveEstimator
from adcs_ros.estimation.planning.plan import Structure
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.self_calibration.evidence import Likelihood, choose
from adcs_ros.estimation.self_calibration.history import History
from adcs_ros.estimation.self_calibration.possible_errors import PossibleErrors
from adcs_ros.numerics.samples import Samples
from adcs_ros.sensors.model import Kind
from adcs_ros.simulation import simulate
from rough import HARD_IRON, MOUNT_ERROR, rough_log
from scenarios import GYRO, MAG, SUN, Trial, changed, edited, orbit

BY_GYRO = {'process': 'gyro'}
TUMBLE = {'angular_velocity': [0.05, 0.06, 0.1]}
OFFSET = np.array([8e-6, -5e-6, 3e-6])


def tumbling(seconds=1200, sensors=None, **estimator):
    return simulate(orbit(sensors, 1, truth=TUMBLE, estimator=BY_GYRO | estimator), seconds).log


def restamped(log, seconds, *names):
    moved = {n: Samples(log.sensors[n].t + seconds, log.sensors[n].values) for n in names}
    return dataclasses.replace(log, sensors=log.sensors | moved)


def assert_found(trial, expected):
    findings = {(f.sensor, f.kind): f for f in trial.result.findings}
    assert set(findings) == set(expected)
    for topic, value in expected.items():
        finding = findings[topic]
        assert (np.abs(np.subtract(finding.value, value)) < 4 * np.array(finding.sigma)).all()
        assert np.max(finding.sigma) < 0.1 * np.abs(value).max()
    assert not [event for event in trial.faults if event.isolated]


@pytest.mark.parametrize('name', ['mekf', 'usque'])
@pytest.mark.parametrize(
    ('sensor', 'error', 'topic', 'value'),
    [
        ('mag', lambda v: v + OFFSET, 'hard_iron', OFFSET),
        ('mag', lambda v: v + 15 * OFFSET, 'hard_iron', 15 * OFFSET),
        ('mag', Rotation.from_rotvec(MOUNT_ERROR).inv().apply, 'mount', MOUNT_ERROR),
        ('gyro', lambda v: v * [1.02, 0.97, 1.0], 'scale', [0.02, -0.03, 0]),
    ],
)
def test_one_error_is_found_alone_and_costs_little(name, sensor, error, topic, value):
    log = tumbling(filter=name)
    clean, trial = Trial(log), Trial(edited(log, sensor, error))
    found = {(f.sensor, f.kind): f for f in trial.result.findings}
    assert set(found) == {(sensor, topic)} and not clean.result.findings
    finding = found[sensor, topic]
    assert (np.abs(np.subtract(finding.value, value)) < 4 * np.array(finding.sigma)).all()
    assert trial.rms_deg(400) < 1.5 * clean.rms_deg(400) and trial.nees(400) < 6
    assert not [event for event in trial.faults if event.isolated]


def test_a_late_sensor_and_a_wrong_clock_are_told_apart():
    log = tumbling(2400, {'gyro': GYRO | {'rate': 5}, 'mag': MAG, 'sun': SUN})
    wrong = restamped(restamped(log, 0.4, 'mag'), 35, 'gyro', 'mag', 'sun')
    trial = Trial(dataclasses.replace(wrong, truth=Samples(log.truth.t + 35, log.truth.values)))
    assert_found(trial, {('mag', 'time_offset'): -0.4, ('orbit', 'time_offset'): -35})
    assert trial.rms_deg(1200) < 0.3


def test_it_can_be_turned_off():
    log = edited(tumbling(400, self_calibration=False), 'mag', lambda v: v + OFFSET)
    trial = Trial(log)
    assert not trial.result.findings and trial.rms_deg(200) > 5


@pytest.mark.parametrize(('axes', 'turned'), [(None, 'mag'), ('mag', 'sun')])
def test_the_user_may_choose_which_sensor_defines_the_axes(axes, turned):
    mount = Rotation.from_rotvec(MOUNT_ERROR)
    result = estimate(edited(tumbling(body_axes=axes), 'mag', mount.inv().apply))
    assert result.body_axes == (axes or 'sun')
    assert [f.sensor for f in result.findings if f.kind == 'mount'] == [turned]


def test_a_true_fault_is_still_found_on_a_sensor_that_has_been_calibrated():
    fault = {'kind': 'biased', 'offset': [0, 1e-5, 5e-6], 'start': 700, 'duration': 200}
    log = tumbling(1400, {'gyro': GYRO, 'mag': MAG | {'faults': [fault]}, 'sun': SUN})
    trial = Trial(edited(log, 'mag', lambda v: v + OFFSET))
    assert {(event.sensor, event.condition) for event in trial.faults} == {
        ('mag', Condition.BIASED)
    }
    assert 700 <= trial.since_start(trial.faults[0]) < 730
    assert trial.health['mag'].condition == Condition.OK and trial.rms_deg(700) < 0.3


def test_a_fast_spinner_starts_from_nothing_with_a_magnetometer_and_a_poor_gyro():
    gyro = GYRO | {'noise_density': 1e-3, 'bias_sigma': 0.04}
    craft = {'inertia': [0.04, 0.03, 0.02]}
    spin = {'angular_velocity': [1.0, 0, 0]}
    config = orbit({'gyro': gyro, 'mag': MAG}, 3, truth=spin, spacecraft=craft, estimator=BY_GYRO)
    trial = Trial(edited(simulate(config, 1300).log, 'mag', lambda v: v + 12 * OFFSET))
    error, sigma = np.linalg.norm(trial.error, axis=1), np.linalg.norm(trial.result.sigma, axis=1)
    assert trial.rms_deg(1000) < 5
    assert ((error > np.radians(20)) & (sigma < np.radians(5))).mean() < 0.02


def test_a_magnetometer_that_is_alone_is_calibrated_too():
    craft = {'dipole': [0.01, -0.02, 0.01]}
    log = simulate(orbit({'mag': MAG}, 2, truth=TUMBLE, spacecraft=craft), 1500).log
    trial = Trial(edited(log, 'mag', lambda v: v + OFFSET))
    assert_found(trial, {('mag', 'hard_iron'): OFFSET})
    assert trial.rms_deg(1000) < 1 and trial.nees(1000) < 6


def test_the_noise_of_a_gyro_does_not_bias_its_gain():
    """With the noisy sample in H, the scale would come out 6σ too large here."""
    sensors = {'gyro': GYRO | {'rate': 5, 'noise_density': 1.5e-3}, 'mag': MAG, 'sun': SUN}
    log = simulate(orbit(sensors, 1, truth=TUMBLE, estimator={'process': 'dynamics'}), 1500).log
    trial = Trial(edited(log, 'gyro', lambda v: v * [1.05, 0.95, 1.05]))
    scale = next(f for f in trial.result.findings if f.kind == 'scale')
    assert (np.abs(scale.value - np.array([0.05, -0.05, 0.05])) < 3 * np.array(scale.sigma)).all()


def test_smoothing_applies_the_final_calibration_from_the_first_row():
    log = rough_log(0, 600)
    filtered, smoothed = Trial(log), Trial(log, smooth=True)
    assert smoothed.rms_deg(0, 20) < 0.5 < 2 < filtered.rms_deg(0, 20)
    assert smoothed.nees() < 6
    iron = next(f for f in smoothed.result.findings if f.kind == 'hard_iron')
    assert iron.value == pytest.approx(HARD_IRON, abs=5e-7)


def test_a_live_run_equals_its_replay_through_every_fit():
    log, rng = simulate(load_config('orbit_realistic'), 330).log, np.random.default_rng(0)
    settled, _ = feed(LiveEstimator(log.config), arrivals(log, lambda _: rng.uniform(0, 0.4)))
    result = estimate(log)
    assert result.findings and np.array_equal(settled, result.rows)


def test_a_gyro_that_clips_is_named_and_survived():
    sensors = {'gyro': GYRO | {'rate': 2}, 'mag': MAG, 'sun': SUN}
    config = orbit(sensors, truth={'angular_velocity': [0.3, 0.2, 0.15]}, estimator=BY_GYRO)
    log = simulate(config, 600).log
    limit = np.percentile(np.abs(log.sensors['gyro'].values).max(axis=1), 75)
    trial = Trial(edited(log, 'gyro', lambda v: np.clip(v, -limit, limit)))
    assert any('gyro clips at' in warning for warning in trial.result.warnings)
    assert trial.rms_deg(100) < 1 and trial.nees(100) < 6


def test_an_accelerometer_off_the_pivot_is_found_to_be_on_a_table():
    arm = [0.08, -0.05, 0.1]
    real = changed(
        load_config('table_cage'),
        sensors={'accel': {'lever_arm': arm, 'sigma': 0.02}, 'nadir': None, 'gyro': {'rate': 10}},
        truth={'angular_velocity': [0.3, -0.2, 0.5]},
        table={'offset': [0, 0, -1e-3]},
        estimator=BY_GYRO,
    )
    told = real.model_dump()
    told['sensors']['accel'] |= {'lever_arm': None, 'at_pivot': False}
    trial = Trial(simulate(real, 150).log, type(real).model_validate(told))
    assert_found(trial, {('accel', 'lever_arm'): arm})
    assert trial.rms_deg(70) < 0.15


def test_the_evidence_is_the_marginal_likelihood_of_a_linear_model():
    config, rng = orbit(estimator=BY_GYRO), np.random.default_rng(0)
    rows = np.zeros((4, 9))
    rows[:, 1], rows[:, 2], rows[:, 6] = (0, 1, 2, 0), (0.1, 3e-5, 1, 0.1), (0, 3e-5, 1, 0)
    candidates = PossibleErrors(FilterSetup(config), Structure(False), rows, True)
    (mount,) = (group for group in candidates.groups if group.kind == 'mount')
    z = np.zeros(len(candidates.sigma))
    z[candidates.indices(mount)] = 1, -0.5, 0.7
    H = 300 * rng.normal(size=(200, len(z)))
    y = H @ z + rng.normal(size=200)
    choice = choose(candidates, Likelihood(y @ y, H.T @ y, H.T @ H), 1.0, True)
    assert choice.found == (mount,) and choice.undecided == choice.unlikely
    assert {group.kind for group in choice.unlikely} == {'hard_iron', 'soft_iron'}

    sigma = candidates.off_sigma / candidates.sigma
    for group in choice.unlikely:
        sigma[candidates.indices(group)] = np.sqrt(0.05)
    sigma[candidates.indices(mount)] = 1
    density = multivariate_normal(cov=H * sigma**2 @ H.T + np.eye(200)).logpdf(y)
    expected = -2 * density - 200 * np.log(2 * np.pi) + PROVEN
    assert choice.cost == pytest.approx(expected, abs=1e-4)


def test_the_history_is_bounded_and_the_same_however_it_is_cut(monkeypatch):
    monkeypatch.setattr('adcs_ros.estimation.self_calibration.history.HISTORY_PARTS', 5)
    rows, kept = np.zeros((730, 9)), []
    rows[:, 0] = np.arange(730)
    for pieces in 1, 7, 400:
        history = History([Kind.RATE], {}, 100, {})
        for part in np.array_split(rows, pieces):
            history.add(part)
        kept.append(history.for_fit().rows[:, 0].tolist())
    assert kept == [list(range(650, 730))] * 3


def test_a_fit_that_is_kept_does_not_keep_its_passes_rows():
    def kept_bytes(seconds):
        log = tumbling(seconds)
        mag = log.sensors['mag']
        estimator = EstimatorCore(log.config.for_estimator())
        estimator.add(log.sensors | {'mag': Samples(mag.t, mag.values + OFFSET)})
        estimator.settle()
        tracemalloc.start()
        estimator.fit_calibration()
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert estimator.findings()
        return kept, sum(map(len, log.sensors.values()))

    more_bytes, more_samples = np.subtract(kept_bytes(1500), kept_bytes(500))
    assert more_bytes / more_samples < 400  # a pass's own rows would add as much again
