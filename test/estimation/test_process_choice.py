"""With an inertia and no `estimator.process`, the samples decide what drives the filter."""

import dataclasses

from test_self_calibration import BY_GYRO, TUMBLE

from adcs_ros import estimate
from adcs_ros.simulation import simulate
from scenarios import Trial, changed, orbit


def test_snapshots_far_apart_are_carried_by_the_dynamics_unless_the_gyro_is_asked_for():
    log = simulate(orbit(truth={'angular_velocity': [0.02, 0.01, 0.03]}), 3000).log
    log = dataclasses.replace(log, sensors={name: s[::15] for name, s in log.sensors.items()})
    assert Trial(log).rms_deg(1000) < 0.4
    assert Trial(log, changed(log.config, estimator=BY_GYRO)).rms_deg(1000) > 0.4


def test_a_wrong_inertia_is_not_chosen():
    log = simulate(orbit(truth=TUMBLE), 400).log
    wrong = changed(log.config, spacecraft={'inertia': [0.01, 0.04, 0.035], 'inertia_sigma': 0.01})
    chosen = [any('dynamics' in e.reason for e in estimate(log, c).events) for c in (None, wrong)]
    assert chosen == [True, False]


def test_after_a_long_gap_in_the_telemetry_the_attitude_is_found_afresh():
    config = orbit(truth=TUMBLE | {'inertia': [0.0432, 0.0394, 0.0072]})
    log = simulate(config, 3000).log
    since = {name: s.t - log.truth.t[0] for name, s in log.sensors.items()}
    kept = {n: s[(since[n] < 600) | (since[n] > 2400)][::10] for n, s in log.sensors.items()}
    trial = Trial(dataclasses.replace(log, sensors=kept))
    assert trial.rms_deg(2700) < 0.6 and trial.fooled_share(2400) < 0.02
    assert not [event for event in trial.faults if event.isolated]
