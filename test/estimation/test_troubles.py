"""Ordinary troubles that are put into the samples here, and that the estimator is not told of."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation
from test_live_estimator import arrivals, feed
from test_self_calibration import BY_GYRO, OFFSET, TUMBLE, tumbling

from adcs_ros import InputError, estimate, load_config
from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.live import LiveEstimator
from adcs_ros.estimation.replay import replay
from adcs_ros.estimation.results import Condition
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, TRACKERS, Trial, changed, edited, orbit, run

RODS = {'actuator': 'rods', 'quantity': 'dipole', 'directions': np.eye(3).tolist()}
STEP = np.array([4e-6, -3e-6, 2e-6])


def after(log, sensor, seconds):
    return log.sensors[sensor].t > log.truth.t[0] + seconds


def markov(count, sigma, samples, seed=0):
    kept = np.exp(-1 / samples)
    white = np.random.default_rng(seed).normal(0, sigma, (count, 3))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, axis=0)


def in_body_axes(log, sensor, vectors_ref):
    rows = np.searchsorted(log.truth.t, log.sensors[sensor].t - 1e-4)
    return Rotation.from_quat(log.truth.values[rows]).inv().apply(vectors_ref)


def kinds(trial):
    return {(finding.sensor, finding.kind) for finding in trial.result.findings}


def table(seconds, **sensors):
    """With a lamp, in a room whose field is known."""
    fast = {'rate': 10}
    layer = {
        'sensors': {'gyro': GYRO | fast, 'mag': MAG | fast, 'sun': SUN | fast} | sensors,
        'environment': {'lab': {'field': [0, 2e-5, -4.4e-5], 'sun': [0.8, 0, 0.6]}},
        'truth': {'angular_velocity': [0.1, -0.1, 0.5]},
        'estimator': BY_GYRO,
    }
    base = changed(load_config('table_cage'), sensors=None, cage=None, environment=None)
    return simulate(changed(base, **layer), seconds).log


@pytest.mark.parametrize('smooth', [False, True])
def test_a_hard_iron_that_steps_is_learnt_again(smooth):
    log = tumbling(1000)
    step = np.outer(after(log, 'mag', 500), STEP)
    clean = Trial(log, smooth=smooth)
    trial = Trial(edited(log, 'mag', lambda v: v + OFFSET + step), smooth=smooth)
    assert not [event for event in trial.faults if event.isolated]
    assert trial.rms_deg(500) < 2 * clean.rms_deg(500) and trial.nees(500) < 6
    iron = next(finding for finding in trial.result.findings if finding.kind == 'hard_iron')
    assert iron.value == pytest.approx(OFFSET + STEP, abs=3e-7)


def test_a_knocked_magnetometer_is_told_from_a_step_of_its_iron():
    log, knock = tumbling(1200), np.radians([3, -4, 2])
    turn = Rotation.from_rotvec(np.outer(after(log, 'mag', 500), -knock))
    trial = Trial(edited(log, 'mag', turn.apply))
    assert kinds(trial) == {('mag', 'mount')}
    assert trial.result.findings[0].value == pytest.approx(knock, abs=3e-3)
    assert trial.rms_deg(800) < 2 * Trial(log).rms_deg(800) and trial.fooled_share(520) == 0


@pytest.mark.parametrize('degrees', [2, 6], ids=['inside the gate', 'beyond it'])
def test_a_knocked_sun_sensor_does_not_turn_the_bodys_axes(degrees):
    log = edited(tumbling(1500), 'mag', lambda v: v + OFFSET)
    knock = np.radians(degrees) * np.array([0.6, 0, 0.8])
    turn = Rotation.from_rotvec(np.outer(after(log, 'sun', 700), knock))
    trial = Trial(edited(log, 'sun', turn.apply))
    assert [(e.sensor, e.condition, e.isolated) for e in trial.faults] == [
        ('sun', Condition.BIASED, False)
    ]
    assert trial.rms_deg(900) < 2 * Trial(log).rms_deg(900) and trial.nees(900) < 6


@pytest.mark.parametrize(
    ('rate', 'seed', 'start'), [(1, 2, 604.4), (1, 12, 626.6), (50, 14, 105.2)]
)
def test_a_large_step_of_the_gyros_bias_is_not_taken_for_a_knock(rate, seed, start):
    """Its drift is about the Sun or the field, so at first only one of their sensors shows it."""
    sensors = {'gyro': GYRO, 'mag': MAG, 'sun': SUN}
    config = orbit({name: keys | {'rate': rate} for name, keys in sensors.items()}, seed)
    log = simulate(config, start + 40).log
    step = np.outer(after(log, 'gyro', start), [0.03, 0, 0.01])
    trial = Trial(edited(log, 'gyro', lambda v: v + step))
    assert {e.sensor for e in trial.faults} == {'gyro'} and not trial.result.findings
    assert trial.rms_deg(start + 20) < 1 and trial.fooled_share(start + 20) == 0


def test_a_heater_that_keeps_switching_does_not_cost_the_magnetometer():
    log = tumbling(3000)
    is_on = (log.sensors['mag'].t - log.truth.t[0]) % 120 > 70
    trial = Trial(edited(log, 'mag', lambda v: v + np.outer(is_on, STEP)))
    assert trial.result.innovations['mag'].fused[-1000:].mean() > 0.95
    assert trial.rms_deg(1500) < 3 * Trial(log).rms_deg(1500) and trial.nees(1500) < 6


@pytest.mark.parametrize('is_real', [False, True])
def test_a_spike_of_the_gyro_is_survived_whether_or_not_the_body_turned(is_real):
    log, jolt = tumbling(600), np.array([0.04, -0.03, 0.02])
    log = edited(log, 'gyro', lambda v: v + np.outer(np.arange(len(v)) == 400, jolt))
    if is_real:  # the same turn in reference axes, from then on
        q = Rotation.from_quat(log.truth.values)
        later = log.truth.t > log.sensors['gyro'].t[400] - 1e-3
        turned = Rotation.from_rotvec(np.outer(later, q[int(later.argmax())].apply(jolt))) * q
        for name in 'mag', 'sun':
            rows = np.searchsorted(log.truth.t, log.sensors[name].t - 1e-4)
            log = edited(log, name, (turned[rows].inv() * q[rows]).apply)
        log = dataclasses.replace(log, truth=Samples(log.truth.t, turned.as_quat()))
    trial = Trial(log)
    assert not trial.faults and not trial.result.findings
    assert trial.rms_deg(402, 420) < 0.7 and trial.rms_deg(450) < 0.3


def test_a_fast_gyros_noise_does_not_hide_a_delay():
    sensors = {'gyro': GYRO | {'rate': 50}, 'mag': MAG | {'time_offset': -0.5}, 'sun': SUN}
    log = simulate(orbit(sensors, truth=TUMBLE, estimator=BY_GYRO), 500).log
    trial = Trial(log, changed(log.config, sensors={'mag': {'time_offset': 0}}))
    assert kinds(trial) == {('mag', 'time_offset')}
    assert trial.result.findings[0].value == pytest.approx(-0.5, abs=0.05)


def test_a_step_of_the_rooms_field_is_told_from_one_of_the_iron():
    log = table(90)
    step = in_body_axes(log, 'mag', np.outer(after(log, 'mag', 45), STEP))
    trial = Trial(edited(log, 'mag', lambda v: v + step))
    assert kinds(trial) == {('mag', 'field_offset')}
    assert trial.result.findings[0].value == pytest.approx(STEP, abs=2e-7)
    assert trial.rms_deg(45) < 0.2 and trial.health['mag'].condition == Condition.OK


@pytest.mark.parametrize('new_bias', [0, 2e-3])
def test_after_a_gap_the_gyros_bias_is_learnt_again_if_it_is_new(new_bias):
    log = edited(tumbling(1000), 'mag', lambda v: v + OFFSET)
    log = edited(log, 'gyro', lambda v: v + new_bias * after(log, 'gyro', 500)[:, None])
    kept = {n: s[~after(log, n, 500) | after(log, n, 560)] for n, s in log.sensors.items()}
    trial = Trial(dataclasses.replace(log, sensors=kept))
    before, soon_after = trial.result.bias[np.searchsorted(trial.t, (499, 590))]
    assert soon_after - before == pytest.approx(np.full(3, new_bias), abs=max(new_bias / 4, 2e-4))
    assert not [event for event in trial.faults if event.isolated]
    assert trial.fooled_share(560) == 0 and trial.rms_deg(700) < 0.3


@pytest.mark.parametrize('smooth', [False, True])
@pytest.mark.parametrize('what', ['the sensors', 'the field'])
def test_noise_that_wanders_is_no_calibration_error_and_sigma_covers_it(what, smooth):
    log = tumbling(2000)
    count = len(log.sensors['mag'])
    if what == 'the field':
        log = edited(log, 'mag', lambda v: v + in_body_axes(log, 'mag', markov(count, 5e-7, 200)))
    else:
        log = edited(log, 'mag', lambda v: v + markov(count, MAG['sigma'], 60))
        log = edited(log, 'sun', lambda v: v + markov(len(v), SUN['sigma'], 60, seed=1))
    trial = Trial(log, smooth=smooth)
    unaware = Trial(log, changed(log.config, estimator={'self_calibration': False}))
    assert not trial.result.findings and not [e for e in trial.faults if e.isolated]
    assert trial.nees(800) < 6 < unaware.nees(800)


def test_a_body_that_stays_steady_keeps_its_attitude_through_a_reboot():
    spin = {'angular_velocity': [0.01, 0, 0]}
    craft = {'inertia': [0.04, 0.03, 0.02]}
    log = simulate(orbit(truth=spin, spacecraft=craft, estimator=BY_GYRO), 700).log
    log = edited(log, 'gyro', lambda v: v + 3e-3 * after(log, 'gyro', 500)[:, None])
    kept = {n: s[~after(log, n, 500) | after(log, n, 620)] for n, s in log.sensors.items()}
    kept['sun'] = log.sensors['sun'][~after(log, 'sun', 500)]
    trial = Trial(dataclasses.replace(log, sensors=kept))
    # The new bias alone turns it by 9° about some axis in the 30 s after the gap.
    assert trial.rms_deg(645, 650) < 10 and trial.fooled_share(620) == 0


def test_a_reflection_in_the_sun_sensor_is_not_blamed_on_the_other_mounts():
    log = table(150, accel={'type': 'accelerometer', 'sigma': 0.03, 'rate': 10, 'at_pivot': True})
    heading = np.arctan2(*log.sensors['sun'].values[:, 1::-1].T)
    pull = np.radians(5) * np.maximum(np.cos(heading) - 0.7, 0) / 0.3
    turn = Rotation.from_rotvec(np.outer(pull, [0, 0, 1]))
    trial = Trial(edited(log, 'sun', turn.apply))
    assert kinds(trial) <= {('sun', 'parallax')}
    assert trial.rms_deg(75) < 0.3 and trial.fooled_share(75) == 0


def test_a_whole_log_is_fitted_for_a_calibration(monkeypatch):
    """Only its beginning has the magnetometer."""
    monkeypatch.setattr('adcs_ros.estimation.self_calibration.calibrator.HISTORY_SAMPLES', 400)
    log = edited(tumbling(900), 'mag', lambda v: v + OFFSET)
    sensors = log.sensors | {'mag': log.sensors['mag'][~after(log, 'mag', 300)]}
    result = replay(sensors, log.config.for_estimator(), calibrate=True)
    (iron,) = (finding for finding in result.findings if finding.kind == 'hard_iron')
    assert iron.value == pytest.approx(OFFSET, abs=5e-7)


def test_a_sensor_that_is_smoothed_from_zero_is_named_and_undone():
    log = tumbling(600)
    clean = Trial(log)
    trial = Trial(edited(log, 'mag', lambda v: lfilter([0.25], [1, -0.75], v, axis=0)))
    (finding,) = (f for f in trial.result.findings if f.kind == 'smoothing')
    assert finding.sensor == 'mag' and abs(finding.value - 3) < 2 * finding.sigma < 1
    assert trial.result.calibration['sensors']['mag']['smoothing_time'] == finding.value
    assert trial.rms_deg(300) < 1.5 * clean.rms_deg(300) and trial.nees(300) < 6


def test_a_configured_smoothing_is_emulated_and_undone_exactly():
    plain = orbit(truth=TUMBLE, estimator={'self_calibration': False} | BY_GYRO)
    sharp, smoothed = (
        simulate(changed(plain, sensors={'mag': {'smoothing_time': lag}}), 200).log
        for lag in (0, 4)
    )
    values = sharp.sensors['mag'].values
    expected = lfilter([0.2], [1, -0.8], values, axis=0, zi=0.8 * values[:1])[0]
    assert smoothed.sensors['mag'].values == pytest.approx(expected, abs=1e-15)
    without_first = dataclasses.replace(
        sharp, sensors=sharp.sensors | {'mag': sharp.sensors['mag'][1:]}
    )
    assert Trial(smoothed).error == pytest.approx(Trial(without_first).error, abs=1e-6)
    with pytest.raises(InputError, match='smoothing_time is only for'):
        changed(plain, sensors={'gyro': {'smoothing_time': 1}})


def slower(log, name, rows, filled):
    """One reading in so many rows. A logger may fill those between with the last reading."""
    samples, each = log.sensors[name], np.arange(len(log.sensors[name]))
    last = np.maximum(each - (each + 1) % rows, 0)
    samples = Samples(samples.t, samples.values[last]) if filled else samples[np.unique(last)]
    return dataclasses.replace(log, sensors=log.sensors | {name: samples})


@pytest.mark.parametrize(('rows', 'lag'), [(3, 0), (12, 0), (3, 1)])
def test_readings_that_a_logger_repeats_count_once(rows, lag):
    log = table(120, mag=MAG | {'rate': 10, 'smoothing_time': lag})
    log = edited(log, 'mag', lambda v: v + STEP)
    filled, sparse = (Trial(slower(log, 'mag', rows, filled)) for filled in (True, False))
    assert not [event for event in filled.faults if event.isolated]
    assert ('mag', 'hard_iron') in kinds(filled) == kinds(sparse)
    assert filled.rms_deg(40) == pytest.approx(sparse.rms_deg(40), rel=0.1)


def test_a_sensor_whose_readings_are_repeated_can_still_be_stuck():
    log = slower(table(60), 'mag', 12, filled=True)
    trial = Trial(edited(log, 'mag', lambda v: v[np.arange(len(v)).clip(max=300)]))
    (event,) = trial.faults
    assert (event.sensor, event.condition) == ('mag', Condition.STUCK)
    assert 30 < trial.since_start(event) < 37 and trial.fooled_share(10) == 0


def on_arrival(log, late):
    """`late` has a flag for each stamp. Those arrive just before the next one that is on time."""
    t, rows = log.sensors['gyro'].t, np.arange(len(late))
    on_time = rows[~late][np.searchsorted(rows[~late], rows)]
    arrival = t[on_time] - 3e-4 * (on_time - rows)
    restamped = {name: Samples(arrival, one.values) for name, one in log.sensors.items()}
    return dataclasses.replace(log, sensors=restamped)


@pytest.mark.parametrize('every', [3, 100])
def test_samples_that_are_stamped_on_arrival_are_put_back_on_their_clock(every):
    log = table(40)
    rows = np.arange(len(log.sensors['gyro']))
    late = (rows % every < min(every - 1, 9)) & (rows > 30) & (rows < rows[-1])
    stalled = on_arrival(log, late)
    result = estimate(stalled)
    assert np.array_equal(result.t, stalled.sensors['gyro'].t)
    assert result.q == pytest.approx(estimate(log).q, abs=1e-5)
    settled, _ = feed(LiveEstimator(log.config), arrivals(stalled))
    assert np.array_equal(settled, result.rows)


def test_a_burst_gives_the_same_rows_wherever_a_batch_ends_in_it():
    log = table(8)
    rows = np.arange(len(log.sensors['gyro']))
    stalled, estimator = (
        on_arrival(log, abs(rows - 50) < 4),
        EstimatorCore(log.config.for_estimator()),
    )
    estimator.add(stalled.sensors)
    parts = [estimator.settle(t).rows for t in [*stalled.sensors['gyro'].t, np.inf]]
    assert np.array_equal(np.concatenate(parts), estimate(stalled).rows)


def test_a_star_trackers_mount_is_learnt():
    log = simulate(orbit({'gyro': GYRO} | TRACKERS, estimator=BY_GYRO), 400).log
    error_body, mount = np.radians([0.2, -0.1, 0.2]), Rotation.from_quat(TRACKERS['star2']['mount'])
    turn = mount.inv() * Rotation.from_rotvec(error_body) * mount
    trial = Trial(edited(log, 'star2', lambda q: (Rotation.from_quat(q) * turn).as_quat()))
    assert kinds(trial) == {('star2', 'mount')} and trial.result.body_axes == 'star1'
    assert trial.result.findings[0].value == pytest.approx(error_body, abs=1e-4)
    assert not [event for event in trial.faults if event.isolated]
    assert trial.rms_deg(100) < 1.5 * Trial(log).rms_deg(100)


def test_a_thermal_arrays_mount_is_learnt():
    log, error_body = simulate(load_config('orbit_infrared'), 950).log, np.radians([0.7, 0, -0.7])
    true = Rotation.from_quat(log.config.sensors['ir_py'].mount)
    believed = (Rotation.from_rotvec(-error_body) * true).as_quat().tolist()
    trial = Trial(log, changed(log.config, sensors={'ir_py': {'mount': believed}}))
    assert kinds(trial) == {('ir_py', 'mount')} and not trial.faults
    assert trial.result.findings[0].value == pytest.approx(error_body, abs=2e-3)
    learnt = Rotation.from_quat(trial.result.calibration['sensors']['ir_py']['mount'])
    assert (learnt * true.inv()).magnitude() < 3e-3


def test_a_noisy_thermal_array_is_named_while_the_others_carry_on():
    fault = {'kind': 'noisy', 'factor': 100, 'start': 10, 'duration': 30}
    config = changed(load_config('orbit_infrared'), sensors={'ir_px': {'faults': [fault]}})
    during, healed = run(config, 35), run(config, 70)
    assert (during.health['ir_px'].condition, during.health['ir_px'].isolated) == (
        Condition.NOISY,
        True,
    )
    assert [(e.sensor, e.condition) for e in healed.faults] == [('ir_px', Condition.NOISY)]
    assert len(healed.result.detections['ir_nadir']) > 65 and healed.rms_deg(20) < 1
    assert healed.health['ir_px'].condition == Condition.OK


def test_a_coarse_gyro_in_a_steady_spin_is_not_taken_to_clip():
    sensors = {'gyro': GYRO | {'resolution': 1e-3}, 'mag': MAG, 'sun': SUN}
    spin = {'angular_velocity': [0.0303, 0, 0]}
    craft = {'inertia': [0.04, 0.03, 0.02]}
    trial = run(orbit(sensors, truth=spin, spacecraft=craft, estimator=BY_GYRO), 400)
    assert not [text for text in trial.result.warnings if 'clips' in text]


def with_idle(log, name):
    """A sensor that observes nothing: a thermometer that nothing depends on, or unused rods."""
    t = max(log.sensors.values(), key=len).t
    settings, values = {
        'board': ({'type': 'housekeeping', 'columns': ['heat']}, 20 + markov(len(t), 1, 50)[:, :1]),
        'rods': ({'type': 'actuator', **RODS}, np.zeros((len(t), 3))),
    }[name]
    config = changed(log.config, sensors={name: settings | {'source': 'topic'}})
    return dataclasses.replace(log, config=config, sensors=log.sensors | {name: Samples(t, values)})


def in_a_room(rate, **sensors):
    truth = {'mode': 'table', 'angular_velocity': [0, 0, rate]}
    return simulate(changed(load_config('imu'), sensors=sensors, truth=truth), 20)


TESTBEDS = {
    'a six-axis IMU at rest': lambda: in_a_room(0, mag=None),
    'an IMU in a room': lambda: in_a_room(0.3),
    'a magnetometer alone': lambda: simulate(orbit({'mag': MAG}, 2, truth=TUMBLE), 400),
    'a satellite': lambda: simulate(orbit(), 400),
}


@pytest.mark.parametrize('testbed', TESTBEDS)
def test_a_sensor_that_observes_nothing_changes_nothing(testbed):
    log = TESTBEDS[testbed]().log
    alone = estimate(log)
    for name in 'board', 'rods':
        result = estimate(with_idle(log, name))
        assert result.q == pytest.approx(alone.q, abs=1e-6), name
        assert result.sigma == pytest.approx(alone.sigma, rel=1e-4), name
