"""The dynamics-aided filter. Forced motion comes from SciPy's integrator, not from our truth."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from adcs_ros import load_config
from adcs_ros.estimation.results import Condition, Status
from adcs_ros.numerics.samples import Samples
from adcs_ros.papers import alfacrux
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.simulation import simulate
from adcs_ros.world.scene import Scene
from scenarios import GYRO, MAG, NADIR, SUN, Trial, changed, log_of, orbit, run

DYNAMICS = {'process': 'dynamics'}
INERTIA = np.array([0.265, 0.246, 0.427])


def plain(log):
    return Trial(log, changed(log.config, estimator={'process': 'gyro'}))


@pytest.mark.parametrize('name', ['mekf', 'usque'])
def test_the_attitude_is_kept_through_an_eclipse_and_the_inertia_is_learnt(name):
    gyro = GYRO | {'noise_density': 1.5e-3, 'bias_walk': 1e-4, 'bias_sigma': 0.01}
    craft = {'inertia': [0.0412, 0.0408, 0.0072], 'torque_noise': 3e-8}
    config = orbit(
        {'gyro': gyro, 'sun': SUN, 'nadir': NADIR},
        estimator=DYNAMICS | {'filter': name},
        spacecraft=craft,
        truth={'inertia': [0.042, 0.040, 0.007]},
    )
    trial = run(config, 5500)
    learnt = np.array(trial.result.learnt['inertia'])[::4]
    assert learnt / learnt[0] == pytest.approx(np.array([42, 40, 7]) / 42, rel=2e-3)
    assert trial.rms_deg(3600) < 0.3 < 2 < plain(trial.log).rms_deg(3600)


def test_no_gyro_is_needed():
    trial = run(orbit({'mag': MAG, 'sun': SUN}, estimator=DYNAMICS), 1500)
    assert (trial.result.t == trial.log.sensors['mag'].t).all()
    assert trial.rms_deg(200) < 0.25
    assert trial.nees(200) < 4


@pytest.mark.parametrize('kind', ['silent', 'stuck'])
def test_it_carries_on_when_the_gyro_fails(kind):
    gyro = GYRO | {'faults': [{'kind': kind, 'start': 600}]}
    trial = run(orbit({'gyro': gyro, 'mag': MAG, 'sun': SUN}, estimator=DYNAMICS), 1500)
    assert trial.health['gyro'].condition == Condition[kind.upper()]
    assert trial.rms_deg(1000) < 0.3


def test_the_tables_offset_is_learnt():
    config = changed(
        load_config('table_cage'),
        estimator=DYNAMICS,
        spacecraft={'inertia_sigma': 0},
        table={'offset': [0, 0, -1e-4]},
        truth={'offset': [2e-5, -1e-5, -2e-4]},
    )
    assert run(config, 100).result.learnt['table_offset'] == pytest.approx(
        [2e-5, -1e-5, -2e-4], abs=1e-6
    )


def forced_table(torque, momentum=lambda t: np.zeros(3), told=False):
    """A balanced table at 10 Hz. The torque holds through each tenth of a second."""
    telemetry = {'torque': torque, 'wheel_momentum': momentum} if told else {}
    config = changed(
        load_config('table_cage'),
        cage=None,
        table={'offset': [0, 0, 0], 'offset_sigma': 0, 'friction_time': 1e9},
        estimator=DYNAMICS,
        sensors={'accel': None, 'mag': None, 'gyro': {'rate': 10, 'noise_density': 1e-3}}
        | {name: {'type': name} for name in telemetry},
    )

    def slope(t, state, held):
        q, rate = state[:4], (state[4:] - momentum(t)) / INERTIA
        turning = np.append(q[3] * rate + np.cross(q[:3], rate), -q[:3] @ rate) / 2
        return np.concatenate([turning, held - np.cross(rate, state[4:])])

    t, states = np.arange(2000) / 10, [np.array([0, 0, 0, 1, 0.005, -0.005, 0.04])]
    for start in t[:-1]:
        states.append(
            solve_ivp(
                slope, (start, start + 0.1), states[-1], args=[torque(start)], rtol=1e-9, atol=1e-12
            ).y[:, -1]
        )
    q = Rotation.from_quat(np.array(states)[:, :4]).as_quat()
    scene = Scene(t, q, (np.array(states)[:, 4:] - [momentum(time) for time in t]) / INERTIA)
    sensors = {
        name: Emulator(name, config.sensors[name], config.world(), 0).sample(scene)
        for name in config.emulated()
    }
    sensors |= {
        name: Samples(t, np.array([signal(time) for time in t]))
        for name, signal in telemetry.items()
    }
    return log_of(config, Samples(t, q), **sensors)


def test_known_torques_and_wheels_are_used():
    def torque(t):
        return 1e-3 * np.sign(np.sin(np.array([0.2, 0.3, 0.5]) * t))

    def momentum(t):
        return 0.01 * np.sin(np.array([0.3, 0.1, 0.2]) * t)

    log = forced_table(torque, momentum, told=True)
    trial = Trial(log)
    assert trial.faults == []
    assert trial.rms_deg(50) < 0.6 * plain(log).rms_deg(50)


@pytest.mark.parametrize(
    ('start', 'end', 'size'),
    [(100, 100.3, 0.05), (80, 120, 0.01), (60, 200, 2e-4)],
    ids=['knock', 'hand', 'cable'],
)
def test_a_touch_is_noticed_and_does_no_harm(start, end, size):
    log = forced_table(lambda t: size * np.cos([t, 0.7 * t, 0]) * (start <= t < end) * [1, 1, 0.2])
    trial = Trial(log)
    assert {event.sensor for event in trial.faults} == {''}
    assert start <= trial.faults[0].t < start + 30
    # A torque that hides in the gyro's noise takes a while to show, and costs a little until then.
    noticed = start if size > 1e-3 else trial.faults[0].t + 10
    assert trial.rms_deg(noticed) < 1.05 * plain(log).rms_deg(noticed)
    assert trial.rms_deg(start) < 1.25 * plain(log).rms_deg(start)


def test_an_unmodelled_dipole_leaves_it_as_good_as_the_plain_filter():
    logs = [
        simulate(orbit(seed=seed, spacecraft={'dipole': [0.05, 0, 0.05]}), 2000).log
        for seed in range(6)
    ]
    unaware = changed(logs[0].config, spacecraft={'dipole': [0, 0, 0]}, estimator=DYNAMICS)
    ratios = [Trial(log, unaware).rms_deg(300) / plain(log).rms_deg(300) for log in logs]
    assert np.mean(ratios) < 1.1


@pytest.mark.parametrize(('rate', 'duration'), [(1, 3000), (1 / 30, 6000)])
def test_the_motion_is_reconstructed_from_a_magnetometer_alone(rate, duration):
    craft = {'dipole': [0.003, 0, 0.002], 'inertia_sigma': 0.01, 'torque_noise': 1e-8}
    config = orbit(
        {'mag': MAG | {'bias_sigma': 2e-6, 'rate': rate}},
        estimator=DYNAMICS,
        spacecraft=craft,
        truth={'rate': 1, 'angular_velocity': [0.02, -0.01, 0.02]},
    )
    log = simulate(config, duration).log
    trial = Trial(log, changed(config, spacecraft={'dipole': [0, 0, 0], 'dipole_sigma': 0.005}))
    attitude = Rotation.from_quat(log.truth.values[:: round(1 / rate)])
    bias = (
        log.sensors['mag'].values - attitude.inv().apply(config.world().field(log.sensors['mag'].t))
    ).mean(axis=0)
    assert (trial.result.status[trial.t < 300] == Status.WAITING).all()
    assert trial.rms_deg(duration / 2) < 0.6
    assert trial.result.learnt['magnetometer_bias'] == pytest.approx(bias, abs=1.5e-7)
    assert trial.result.learnt['dipole'] == pytest.approx(craft['dipole'], abs=6e-4)


@pytest.mark.parametrize('method', ['default', 'fixed_mekf'])
def test_smoothing_gives_a_lone_magnetometer_an_attitude_from_its_first_sample(method):
    alone = alfacrux.experiments()['magnetometer_alone']
    trial = Trial(simulate(alone.config(), 600).log, alone.config(alone.methods[method]), True)
    assert trial.t[0] == 0 and (trial.result.status == Status.TRACKING).all()
    assert trial.rms_deg(0, 300) < 1.5 and trial.nees() < 9


def test_a_lone_magnetometer_keeps_its_solution_when_only_the_model_is_poor():
    dragged = alfacrux.experiments()['alone_with_drag']
    unaware = dragged.config(dragged.methods['default'], {'estimator.self_calibration': False})
    trial = Trial(simulate(dragged.config(), 3000).log, unaware)
    assert Status.INCONSISTENT in trial.result.status and trial.result.status[-1] == Status.TRACKING
    assert trial.rms_deg(1000) < 8 and trial.nees(1000) < 6


def test_a_lone_magnetometer_learns_the_drag():
    dragged = alfacrux.experiments()['alone_with_drag']
    trial = Trial(simulate(dragged.config(), 3000).log, dragged.config(dragged.methods['default']))
    assert not trial.result.findings and not trial.result.calibration
    assert trial.rms_deg(1000) < 0.8 and trial.nees(1000) < 6
