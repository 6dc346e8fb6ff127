"""Wheels and magnetorquers, against closed forms and SciPy, and as the filter is told of them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config, read_log
from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.geometry.quaternions import difference_body, unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.simulation import simulate, write_bag
from scenarios import GYRO, MAG, SUN, TRACKERS, Trial, changed, orbit

INERTIA = np.array([[0.042, 0.001, -0.002], [0.001, 0.04, 0.0005], [-0.002, 0.0005, 0.02]])
PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]


def floating(rate=(0.02, -0.03, 0.05), **wheels):
    """A balanced table without friction or a stop: nothing acts from outside."""
    data = {
        'spacecraft': {'inertia': INERTIA.tolist()},
        'table': {'friction_time': 1e300, 'tilt_limit_deg': 180},
        'truth': {'mode': 'table', 'angular_velocity': rate},
        'sensors': {'gyro': GYRO | {'rate': 10}},
        'actuators': {'wheels': {'type': 'wheels', 'timeout': 1000} | wheels},
    }
    return resolve([Layer('test', data)])


def held(*rows):
    return Samples(np.array([row[0] for row in rows], float), np.array([row[1:] for row in rows]))


def at_random(seconds, period, size, channels):
    t = np.arange(0.0, seconds, period)
    return Samples(t, np.random.default_rng(1).uniform(-size, size, (len(t), channels)))


def test_body_and_wheels_keep_their_momentum_through_friction_and_saturation():
    config = floating(axes=PYRAMID, max_momentum=0.004, friction=2e-5, friction_time=200)
    simulation = simulate(config, 600, {'wheels': at_random(600, 5, 2e-3, 4)})
    scene, momenta = simulation.scene, simulation.log.sensors['wheels_momentum'].values
    body = scene.rate_body @ INERTIA + momenta @ unit(PYRAMID)
    total = Rotation.from_quat(scene.q_body_to_ref).apply(body)
    assert np.abs(momenta).max() == 0.004
    assert np.abs(total - total[0]).max() < 1e-9 * np.linalg.norm(total[0])


def test_a_wheel_manoeuvre_agrees_with_eulers_equation_in_scipy():
    axes, commands = unit(PYRAMID), at_random(120, 10, 3e-4, 4)
    config = floating(axes=PYRAMID, max_momentum=1, friction_time=300)
    scene = simulate(config, 120, {'wheels': commands}).scene

    def slope(_, state, torques):
        q, rate, momenta = state[:4], state[4:7], state[7:]
        spin_up = -torques - momenta / 300
        torque = -spin_up @ axes - np.cross(rate, INERTIA @ rate + momenta @ axes)
        turning = np.append(q[3] * rate + np.cross(q[:3], rate), -q[:3] @ rate) / 2
        return np.concatenate([turning, np.linalg.solve(INERTIA, torque), spin_up])

    state = np.concatenate([[0, 0, 0, 1], scene.rate_body[0], np.zeros(4)])
    for k, torques in enumerate(commands.values, 1):
        state = solve_ivp(slope, (0, 10), state, 'DOP853', args=(torques,), rtol=1e-10, atol=1e-12)
        state = state.y[:, -1]
        error = difference_body(unit(state[:4]), scene.q_body_to_ref[100 * k])
        assert np.degrees(np.linalg.norm(error)) < 0.01


def test_a_wheel_keeps_to_its_limits_and_stops_by_friction():
    config = floating((0, 0, 0), axes=[[0, 0, 1]], max_momentum=0.005, friction=2e-4, timeout=10)
    log = simulate(config, 60, {'wheels': held((0, 1e-4), (5, 1.0))}).log
    momentum, applied = (log.sensors[name].values[:, 0] for name in ('wheels_momentum', 'wheels'))
    assert applied[[0, 49, 50, 149, 150]].tolist() == [1e-4, 1e-4, 1e-3, 1e-3, 0]
    expected = [0, -8e-4 * 5, -0.005, -0.005 + 2e-4 * 10, 0]
    assert momentum[[50, 100, 150, 250, 600]] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize('preset', ['orbit', 'table_cage'])
def test_rods_turn_the_body_in_the_field_that_is_there(preset):
    config = changed(
        load_config(preset),
        spacecraft={'inertia': [1, 1, 1]},
        table={'offset': [0, 0, 0], 'friction_time': 1e9},
        truth={'attitude': [0, 0, 0, 1], 'angular_velocity': [0, 0, 0]},
        actuators={'rods': {'type': 'magnetorquers', 'axes': [[0, 3, 4], [1, 0, 0]]}},
        **({'cage': {'program': 'sweep'}} if preset == 'table_cage' else {}),
    )
    scene = simulate(config, 9, {'rods': held((6, 5.0, -0.1))}).scene
    acting = (scene.t > scene.t[0] + 6.001) & (scene.t < scene.t[0] + 8.001)
    field = config.world().field(scene.t) if preset == 'orbit' else scene.cage_field
    impulse = np.cross([-0.1, 0.12, 0.16], field[acting].mean(axis=0)) * 2
    assert np.linalg.norm(scene.rate_body[-1] - impulse) < 1e-3 * np.linalg.norm(impulse)


def test_rods_leak_into_the_magnetometer_only_with_a_coupling():
    config = orbit({'gyro': GYRO, 'mag': MAG}, actuators={'rods': {'type': 'magnetorquers'}})
    commands = {'rods': held((2, 0.1, 0, -0.2))}
    clean, leaky = (
        simulate(changed(config, actuators={'rods': keys}), 6, commands).log.sensors['mag'].values
        for keys in ({}, {'coupling': 1e-5})
    )
    expected = np.outer([0, 0, 0, 1, 1, 0, 0], [1e-6, 0, -2e-6])
    assert leaky - clean == pytest.approx(expected, abs=1e-15)


def test_rods_take_the_place_of_the_test_pulses_in_a_realistic_preset():
    settings = ['actuators.rods.type=magnetorquers', 'truth.errors.delay=0']
    config = load_config('orbit_realistic', overrides=settings)
    idle, busy = (simulate(config, 20, {'rods': held((4, x, 0, 0))}) for x in (0.0, 0.1))
    (slopes,) = (error.value for error in busy.errors if error.source == 'rods')
    quiet, felt = (one.log.sensors['mag'].values for one in (idle, busy))
    assert (felt - quiet)[5] == pytest.approx(0.1 * np.array(slopes[:3]), abs=1e-8)
    assert np.abs(np.diff(quiet, 2, axis=0)).max() < 3e-6 < np.abs(felt - quiet).max()


@pytest.mark.parametrize(
    ('keys', 'size'),
    [
        ({'type': 'magnetorquers', 'axes': PYRAMID}, 0.2),
        ({'type': 'wheels', 'axes': PYRAMID, 'friction': 5e-6}, 2e-5),
        ({'type': 'wheels', 'axes': PYRAMID, 'telemetry': False}, 2e-6),
    ],
)
def test_the_dynamics_aided_filter_is_told_what_the_actuators_do(keys, size):
    config = orbit(
        TRACKERS,
        actuators={'ours': keys},
        spacecraft={'inertia': [0.04, 0.04, 0.02], 'torque_noise': 2e-7, 'inertia_sigma': 0},
        truth={'angular_velocity': [0.002, 0, 0.001]},
        estimator={'adaptive': False, 'fault_handling': False},
    )
    log = simulate(config, 200, {'ours': at_random(200, 1, size, 4)}).log
    deaf = changed(config, sensors={name: {'fuse': False} for name in config.from_truth()})
    told = Trial(log)
    assert told.nees(20) < 4.5 and Trial(log, deaf).nees(20) > 20 and not told.faults


def test_varies_with_learns_the_coupling_from_a_bag(tmp_path):
    coupling = np.array([[2, 0.5, 0], [0, -3, 1], [1, 0, 2]]) * 1e-5
    config = orbit(
        {'gyro': GYRO, 'mag': MAG | {'varies_with': ['rods']}, 'sun': SUN},
        actuators={'rods': {'type': 'magnetorquers', 'coupling': coupling.tolist()}},
        estimator={'process': 'gyro'},
    )
    simulation = simulate(config, 600, {'rods': at_random(600, 1, 0.3, 3)})
    write_bag(simulation, tmp_path / 'bag')
    trial = Trial(read_log(tmp_path / 'bag'))
    (found,) = (finding for finding in trial.result.findings if finding.kind == 'varies_with')
    (true,) = (error for error in simulation.errors if error.kind == 'varies_with')
    assert true.value == pytest.approx(coupling.ravel())
    assert np.ravel(found.value) == pytest.approx(coupling.ravel(), abs=1e-6)

    # On a real table there are only the commands, which may ask for more than a rod has.
    real = changed(config, truth=None)
    assert real.topic('rods') == 'rods/command'
    with Bag(tmp_path / 'bag') as bag:
        log = BagLog(bag).read(real)
    assert np.abs(log.sensors['rods'].values).max() > 0.29
    assert Trial(log).result.q == pytest.approx(trial.result.q, abs=1e-9)


@pytest.mark.parametrize(
    ('setting', 'complaint'),
    [
        ('a={type: wheel}', 'the nearest is "wheels"'),
        ('a={type: wheels, max_torqe: 1}', 'nearest valid one is "max_torque"'),
        ('a={type: wheels, max_torque: -1}', 'actuators.a.max_torque: should be greater than 0'),
        ('a={type: wheels, initial_momentum: 1}', 'beyond max_momentum'),
        ('a={type: magnetorquers, max_dipole: [1, 2]}', 'one number, or 3 entries'),
        ('a={type: magnetorquers, axes: [[0, 0, 0]]}', 'must not be zero'),
        ('mag={type: wheels}', '"mag" is needed for actuators.mag'),
        ('dipole={type: magnetorquers}', 'cannot name an actuator'),
    ],
)
def test_a_mistake_in_an_actuator_is_named(setting, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config('orbit', overrides=[f'actuators.{setting}'])
