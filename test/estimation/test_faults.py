"""Faults, adaptation, and who gets the blame."""

import numpy as np
import pytest

from adcs_ros import load_config
from adcs_ros.estimation.results import Condition, Status
from adcs_ros.papers import alfacrux
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, TRACKERS, Trial, changed, edited, orbit, run

SENSORS = {'gyro': GYRO, 'mag': MAG, 'sun': SUN}
FILTERS = pytest.mark.parametrize('name', ['mekf', 'usque'])


def faulty(sensor, fault, sensors=SENSORS, seed=2, **estimator):
    schedule = {'faults': [fault | {'start': 600, 'duration': 500}]}
    faulted = sensors | {sensor: sensors[sensor] | schedule}
    return run(orbit(faulted, seed=seed, estimator=estimator), 1800)


def assert_blamed(trial, sensor, condition):
    assert {event.sensor for event in trial.faults} == {sensor}
    found = next(event for event in trial.faults if event.condition == condition)
    assert 600 <= trial.since_start(found) < 700
    assert found.reason
    assert trial.health[sensor].condition == Condition.OK


@FILTERS
@pytest.mark.parametrize(
    ('sensor', 'fault'),
    [
        ('mag', {'kind': 'noisy'}),
        ('mag', {'kind': 'noisy', 'factor': 5}),
        ('mag', {'kind': 'biased', 'offset': [1e-5, 0, 5e-6]}),
        ('mag', {'kind': 'biased', 'offset': [7e-7, 0, 5e-7]}),
        ('mag', {'kind': 'stuck'}),
        ('mag', {'kind': 'saturated', 'limit': 1.5e-5}),
        ('sun', {'kind': 'biased', 'offset': [-0.8, -0.3, -0.5]}),
        ('sun', {'kind': 'silent'}),
    ],
)
def test_a_faulty_sensor_is_named_survived_and_readmitted(name, sensor, fault):
    trial = faulty(sensor, fault, filter=name)
    assert_blamed(trial, sensor, Condition[fault['kind'].upper()])
    assert trial.rms_deg(500) < 0.3
    assert trial.result.innovations[sensor].fused[-500:].mean() > 0.99


@pytest.mark.parametrize(
    'fault',
    [
        {'kind': 'noisy'},
        {'kind': 'biased', 'offset': [0, 0.002, 0]},
        {'kind': 'stuck'},
        {'kind': 'silent'},
    ],
)
def test_one_of_two_trackers_fails(fault):
    trial = faulty('star2', fault, {'gyro': GYRO} | TRACKERS)
    assert_blamed(trial, 'star2', Condition[fault['kind'].upper()])
    assert trial.rms_deg(500) < 0.012


@FILTERS
@pytest.mark.parametrize(
    'fault',
    [
        {'kind': 'noisy', 'factor': 30},
        {'kind': 'biased', 'offset': [3e-4, 0, 3e-4]},
        {'kind': 'biased', 'offset': [0.03, 0, 0.02]},
        {'kind': 'stuck'},
        {'kind': 'saturated', 'limit': 0.03},
        {'kind': 'silent'},
    ],
)
def test_a_faulty_gyro_is_not_blamed_on_the_others(name, fault):
    trial = faulty('gyro', fault, filter=name, process='gyro')
    assert_blamed(trial, 'gyro', Condition[fault['kind'].upper()])
    assert trial.rms_deg(500) < 2.5
    assert trial.rms_deg(1500) < 0.3


@pytest.mark.parametrize(
    'fault', [{'kind': 'noisy', 'factor': 30}, {'kind': 'biased', 'offset': [0.03, 0, 0.02]}]
)
def test_a_faulty_gyro_is_still_named_once_the_dynamics_have_been_chosen(fault):
    trial = faulty('gyro', fault, seed=3)  # whose tumble shows the inertia before the fault
    assert any('the dynamics lead' in event.reason for event in trial.result.events)
    assert {event.sensor for event in trial.faults} - {''} == {'gyro'}
    assert trial.rms_deg(500) < 2.5 and trial.rms_deg(1500) < 0.3


def test_without_fault_handling_the_same_fault_ruins_the_estimate():
    assert faulty('mag', {'kind': 'noisy'}, fault_handling=False, adaptive=False).rms_deg(500) > 1.5


def test_a_configured_range_shows_saturation_at_once():
    trial = run(orbit(SENSORS | {'gyro': GYRO | {'range': 0.04}}), 100)
    assert (trial.faults[0].condition, trial.since_start(trial.faults[0])) == (
        Condition.SATURATED,
        0,
    )


def test_an_eclipse_is_no_fault():
    trial = run(orbit(), 6000)
    story = [event.condition for event in trial.result.events if event.sensor == 'sun']
    assert story == [Condition.OK, Condition.ECLIPSED, Condition.OK]


@FILTERS
@pytest.mark.parametrize(
    ('sensor', 'key', 'factor'),
    [('sun', 'sigma', 4), ('gyro', 'noise_density', 8), ('gyro', 'bias_walk', 30)],
)
def test_a_wrong_noise_is_learnt(name, sensor, key, factor):
    real = orbit(
        SENSORS | {sensor: SENSORS[sensor] | {key: SENSORS[sensor][key] * factor}},
        estimator={'filter': name, 'process': 'gyro'},
    )
    log, believed = simulate(real, 3400).log, changed(real, sensors=SENSORS)
    told, adaptive = Trial(log), Trial(log, believed)
    fixed = Trial(log, changed(believed, estimator={'adaptive': False, 'fault_handling': False}))
    assert adaptive.rms_deg(1000) < 1.2 * told.rms_deg(1000)
    assert adaptive.nees(1000) < 4.5 < 8 < fixed.nees(1000)
    factors = {n: health.noise_factor for n, health in adaptive.health.items()}
    assert factors.pop(sensor) == pytest.approx(1 if key == 'bias_walk' else factor, rel=0.4)
    assert set(factors.values()) == {1}


@FILTERS
@pytest.mark.parametrize(
    ('rule', 'sensor', 'key'), [('window_r', 'mag', 'sigma'), ('window_q', 'gyro', 'noise_density')]
)
def test_mellos_windows_follow_a_noise_that_grows(name, rule, sensor, key):
    def with_sensor(config, **keys):
        return changed(config, sensors={sensor: keys})

    plain = orbit(SENSORS, estimator={'filter': name, 'adaptive': False, 'fault_handling': False})
    fault = {'kind': 'noisy', 'factor': 30, 'start': 400}
    log = simulate(with_sensor(plain, faults=[fault]), 3400).log
    told, fixed = Trial(log, with_sensor(plain, **{key: SENSORS[sensor][key] * 30})), Trial(log)
    windowed = Trial(log, changed(plain, estimator={'adaptive': rule}))
    assert windowed.rms_deg(1000) < 1.3 * told.rms_deg(1000) < fixed.rms_deg(1000)
    assert windowed.nees(1000) < 8 < 30 < fixed.nees(1000)


def test_gyro_errors_that_its_samples_do_not_show_are_found_by_likelihood():
    log = simulate(orbit(estimator={'process': 'gyro', 'self_calibration': False}), 2000).log
    trial = Trial(edited(log, 'gyro', lambda rates: rates * [1.02, 0.98, 1.03]))
    assert {event.sensor for event in trial.faults} == {'gyro'}
    assert trial.nees(500) < 5


@FILTERS
def test_a_filter_that_rejects_everything_restarts(name):
    def glitch(rates):
        rates[299:301] += (1, -0.5, 0.5)  # one sample alone would be taken back as a spike
        return rates

    trial = Trial(edited(simulate(orbit(estimator={'filter': name}), 600).log, 'gyro', glitch))
    restart = next(event for event in trial.result.events if 'restarted' in event.reason)
    assert trial.since_start(restart) < 330
    assert trial.rms_deg(340) < 0.6
    assert trial.result.status[305] != Status.TRACKING


@pytest.mark.parametrize(
    ('sensor', 'mistake', 'advice'),
    [
        ('mag', lambda v: v[:, [1, 0, 2]] * [1, 1, -1], 'x, y, z of mag were its y, x, -z'),
        ('gyro', lambda v: v[:, [1, 2, 0]], 'and gyro disagree about the axes'),
        ('gyro', np.degrees, 'give it "unit: deg/s"'),
        ('sun', np.negative, 'has never agreed with the other sensors'),
    ],
)
def test_a_wrong_frame_or_unit_is_told_and_not_trusted(sensor, mistake, advice):
    trial = Trial(edited(simulate(orbit(), 1200).log, sensor, mistake))
    assert any(advice in warning for warning in trial.result.warnings)
    assert (np.abs(trial.error) < 3 * trial.result.sigma)[60:].mean() > 0.9


@pytest.mark.parametrize(('sensor', 'seed'), [('sun', 1), ('sun', 2), ('sun', 4), ('mag', 5)])
def test_iron_and_a_wrong_clock_do_not_make_up_for_a_reversed_direction(sensor, seed):
    trial = Trial(edited(simulate(orbit(seed=seed), 600).log, sensor, np.negative))
    assert any('has never agreed' in warning for warning in trial.result.warnings)
    assert not trial.result.findings and trial.fooled_share(300) == 0


def test_a_field_in_the_wrong_unit_is_used_for_its_direction():
    log = simulate(orbit(), 600).log
    right, wrong = Trial(log), Trial(edited(log, 'mag', lambda field: field * 1e6))
    assert wrong.error == pytest.approx(right.error, abs=1e-9)
    assert right.result.warnings == []
    assert (
        'no field in tesla' in wrong.result.warnings[0] and 'unit: uT' in wrong.result.warnings[0]
    )


def test_a_sensor_that_comes_back_faulty_does_not_overrule_the_others():
    fault = {'kind': 'biased', 'offset': [-0.8, -0.3, -0.5], 'start': 3000}
    sensors = SENSORS | {'sun': SUN | {'sigma': 0.09, 'faults': [fault]}}
    for seed in range(12):
        trial = run(orbit(sensors, seed=seed, truth={'start': '2026-03-20T13:35:00'}), 4400)
        assert trial.rms_deg(3900) < 1


@pytest.mark.parametrize(
    ('sensor', 'fault'),
    [('mag', {'kind': 'noisy'}), ('sun', {'kind': 'biased', 'offset': [-0.8, -0.3, -0.5]})],
)
def test_adaptation_alone_survives_a_sudden_fault(sensor, fault):
    faults = {sensor: {'faults': [fault | {'start': 600, 'duration': 300}]}}
    trial = run(
        changed(load_config('alfacrux'), sensors=faults, estimator={'fault_handling': False}), 1200
    )
    assert trial.rms_deg(600) < 0.25


def test_the_noise_of_triads_directions_is_not_blamed_on_a_fine_gyro():
    config = load_config('alfacrux', overrides=['estimator.filter=triad'])
    assert not run(config, 1500).faults


def test_a_passing_suspicion_of_the_bias_does_not_jolt_the_attitude():
    noisy = alfacrux.experiments()['magnetometer_x100']
    for seed in (0, 2):  # in which a few samples look like a large step
        config = noisy.config({'truth.seed': seed, 'estimator.process': 'gyro'})
        trial = Trial(simulate(config, 3000).log)
        turned = np.linalg.norm(np.diff(trial.error[trial.t > 900], axis=0), axis=1)
        assert np.degrees(turned.max()) < 0.4


def test_sigma_covers_a_step_in_the_bias_before_it_is_proven():
    step = alfacrux.experiments()['gyro_step']
    config = step.config({'estimator.process': 'gyro', 'estimator.self_calibration': False})
    trials = [Trial(simulate(step.config({'truth.seed': k}), 2600).log, config) for k in range(8)]
    for trial in trials:
        assert trial.faults[0].sensor == 'gyro' and trial.since_start(trial.faults[0]) > 1000
    nees = [np.mean([one.nees(t, t + 100) for one in trials]) for t in range(1000, 2600, 100)]
    assert max(nees) < 6 and 2 < np.mean(nees) < 4
