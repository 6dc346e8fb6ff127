"""Calibration errors in the emulated sensors, known and drawn, against closed forms."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import load_config
from adcs_ros.configuration.as_built import AsBuilt, defining_sensor
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.self_calibration.possible_errors import fixed_sensor
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import InputError
from adcs_ros.world.scene import Scene
from scenarios import GYRO, MAG, NADIR, SUN, TRACKERS, Trial, changed, orbit

QUIET = {'sigma': 1e-20}
EXACT_GYRO = {'noise_density': 1e-20, 'bias_walk': 0, 'bias_sigma': 0}
MOUNT = Rotation.from_rotvec([0.3, -0.5, 1.0])
MOUNTED = {'mount': MOUNT.as_quat().tolist()}
SPIN, ROOM, LAMP = 0.7, np.array([0, 2e-5, -4.4e-5]), np.array([0.8, 0, 0.6])
CAGE = np.array([1e-5, -3e-5, 2e-5])


def table(**sections):
    quiet = {'gyro': EXACT_GYRO, 'accel': QUIET, 'mag': QUIET, 'sun': QUIET}
    base = changed(load_config('table_realistic'), sensors=quiet, truth={'errors': None})
    return changed(base, **sections)


def satellite(errors, **sections):
    quiet = {'gyro': EXACT_GYRO, 'mag': QUIET, 'sun': QUIET}
    base = changed(load_config('orbit_realistic'), sensors=quiet, truth={'errors': None})
    return changed(changed(base, truth={'errors': errors}), **sections)


def spinning(config, name, speeding=0.0):
    """A sensor's samples on a level table, and the table's heading at each."""
    t = np.arange(50) / config.sensors[name].rate
    heading = SPIN * t + speeding * t**2 / 2
    q = Rotation.from_rotvec(np.outer(heading, [0, 0, 1])).as_quat()
    scene = Scene(t, q, np.outer(SPIN + speeding * t, [0, 0, 1]), np.tile(CAGE, (50, 1)))
    return AsBuilt(config).emulator(name).sample(scene).values, heading


def turned_back(vector, heading):
    return Rotation.from_rotvec(np.outer(-heading, [0, 0, 1])).apply(vector)


def truths(simulation):
    return {f'{e.sensor} {e.kind} {e.source}'.strip(): np.array(e.value) for e in simulation.errors}


def attitudes(simulation, every=1):
    return Rotation.from_quat(simulation.scene.q_body_to_ref[::every])


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, np.broadcast_to(expected, actual.shape), 0, tolerance)


def test_a_gyro_has_its_gain_and_bias_on_its_own_axes_and_reports_raw_ones():
    gain = [[1.02, 0.01, 0.03], [0, 0.97, -0.02], [0.01, 0, 1.05]]
    keys = {'gain': gain, 'bias': [0.01, 0.02, 0.03], 'axes': ['y', '-z', '-x'], 'unit': 'deg/s'}
    values, _ = spinning(table(sensors={'gyro': keys | MOUNTED}), 'gyro')
    x, y, z = gain @ MOUNT.inv().apply([0, 0, SPIN]) + keys['bias']
    close(values, np.degrees([-z, x, -y]), 1e-9)


def test_an_accelerometer_off_the_pivot_feels_the_turn():
    keys = {'lever_arm': [0.1, 0, 0.05], 'bias': [0.1, 0.2, 0.3]}
    values, _ = spinning(table(sensors={'accel': keys}), 'accel', speeding=0.2)
    rate = SPIN + 0.2 * np.arange(1, 50) / 10
    close(values[1:, 0], -0.1 * rate**2 + 0.1, 1e-12)
    close(values[1:, 1:], [0.1 * 0.2 + 0.2, 9.80665 + 0.3], 1e-12)


@pytest.mark.parametrize('kind', ['sun', 'photodiodes'])
def test_a_near_lamp_is_seen_from_where_the_sensor_is(kind):
    place, distance = np.array([0.15, -0.05, 0.1]), 1.5
    gains = {'gains': [1.1, 0.9, 1, 1.2, 0.8, 1], 'fov_deg': 180} if kind == 'photodiodes' else {}
    sun = {'type': kind, 'parallax': (place / distance).tolist(), **gains, **QUIET}
    values, heading = spinning(changed(table(sensors={'sun': None}), sensors={'sun': sun}), 'sun')
    ray = turned_back(LAMP * distance, heading) - place
    ray /= np.linalg.norm(ray, axis=1, keepdims=True)
    if gains:
        ray = np.maximum(np.stack([ray, -ray], axis=2).reshape(-1, 6), 0) * gains['gains']
    close(values, ray, 1e-12)


def test_each_coil_has_its_own_gain_and_gradient():
    gradient = np.zeros((3, 3, 3))
    gradient[2] = np.diag([-0.1, -0.1, 0.2])  # the z coil's field spreads out from its axis
    keys = {'cage_gain': [1.05, 0.9, 1], 'field_offset': [1e-6, 0, 0]}
    keys |= {'cage_gradient': gradient.tolist(), 'cage_position': [0.15, 0, 0.1]}
    values, heading = spinning(table(sensors={'mag': keys}), 'mag')
    coils = CAGE - ROOM
    even = turned_back(ROOM + coils * keys['cage_gain'] + keys['field_offset'], heading)
    close(values, even + coils[2] * np.array([-0.015, 0, 0.02]), 1e-17)


def test_housekeeping_follows_the_sun_and_the_pulses():
    run = simulate(satellite({}), 5700)
    sensors, world = run.log.sensors, run.log.config.world()
    t = sensors['panels'].t
    sun_body = attitudes(run, 2).inv().apply(world.sun(t)) * world.sunlit(t)[:, None]
    currents = sensors['panels'].values
    close(currents[:, ::2] - currents[:, 1::2], 0.5 * sun_body, 1e-12)
    assert currents.min() == 0 and not (currents[:, ::2] * currents[:, 1::2]).any()
    temperature = sensors['board'].values[:, 0]
    assert 18 < np.ptp(temperature) <= 20
    assert t[temperature.argmin()] - t[world.sunlit(t) == 0].mean() == pytest.approx(600, abs=30)
    rods = sensors['rods'].values
    assert np.array_equal(rods.any(axis=1), t % 10 < 3) and 0.19 < np.abs(rods).max() <= 0.2


def test_offsets_follow_housekeeping_by_known_and_drawn_slopes_even_when_it_is_left_out():
    errors = {'gyro_per_kelvin': 4e-4, 'mag_per_panel_current': 3e-6, 'mag_per_dipole': 4e-5}
    known = 1e-5 * np.arange(9).reshape(3, 3)
    clean = simulate(satellite({}), 300).log.sensors
    run = simulate(satellite(errors, sensors={'mag': {'slopes': {'rods': known.tolist()}}}), 300)
    true, read = truths(run), {name: s.values for name, s in run.log.sensors.items()}
    leak = read['panels'] @ true['mag varies_with panels'].reshape(6, 3)
    leak += read['rods'] @ true['mag varies_with rods'].reshape(3, 3)
    close(read['mag'] - clean['mag'].values, leak + read['rods'] @ known, 1e-17)
    warming = read['board'] * true['gyro varies_with board'] + true['gyro bias']
    close((read['gyro'] - clean['gyro'].values)[::2], warming, 1e-12)
    close(true['gyro bias'], -20 * true['gyro varies_with board'], 1e-12)

    without = dict.fromkeys(['board', 'panels', 'rods'])
    without |= {name: {'varies_with': []} for name in ('gyro', 'mag')}
    blind = simulate(satellite(errors, sensors=without), 300)
    assert np.array_equal(blind.log.sensors['gyro'].values, read['gyro'])
    close(blind.log.sensors['mag'].values - clean['mag'].values, leak, 1e-17)
    assert truths(blind).keys() == {'gyro bias', 'mag hard_iron'}
    close(truths(blind)['mag hard_iron'], leak[-1], 1e-17)
    close(truths(blind)['gyro bias'], warming[-1], 1e-12)


def test_the_true_errors_in_orbit_explain_the_samples():
    errors = {'hard_iron': 6e-6, 'soft_iron': 0.03, 'mount_deg': 2, 'delay': 0.4, 'clock': 40}
    errors |= {'gyro_scale': 0.02, 'gyro_misalignment': 0.01, 'diode_gain': 0.1}
    soft, hard = np.diag([1.1, 0.9, 1.0]), [1e-5, 0, 0]
    told = {'mag': MOUNTED | {'soft_iron': soft.tolist(), 'hard_iron': hard, 'time_offset': 0.1}}
    run = simulate(satellite(errors, sensors=told | {'sun': {'albedo': 0}}), 100)
    true, sensors, t = truths(run), run.log.sensors, run.scene.t[::2]
    assert 'sun mount' not in true and abs(true['orbit time_offset']) > 1
    later, to_body = t + true['orbit time_offset'], attitudes(run, 2).inv()
    world = run.log.config.world()

    mount = Rotation.from_rotvec(true['mag mount']) * MOUNT
    gain = soft @ (np.eye(3) + true['mag soft_iron'].reshape(3, 3))
    field = mount.inv().apply(to_body.apply(world.field(later)))
    close(sensors['mag'].values, field @ gain.T + hard + true['mag hard_iron'], 1e-13)
    close(sensors['mag'].t + 0.1 + true['mag time_offset'], t, 1e-6)
    assert -0.6 < true['mag time_offset'] < -0.2 and np.array_equal(sensors['gyro'].t, run.scene.t)

    light = sensors['sun'].values / (1 + true['sun scale'])
    sun = to_body.apply(world.sun(later))
    close(light[:, ::2] - light[:, 1::2], sun * (np.abs(sun) > np.cos(np.radians(85))), 1e-8)

    gain = np.diag(1 + true['gyro scale'])
    gain[~np.eye(3, dtype=bool)] = true['gyro misalignment']
    rates = (attitudes(run)[:-1].inv() * attitudes(run)[1:]).as_rotvec() * 2
    close(sensors['gyro'].values[1:], rates @ gain.T, 1e-12)


def test_the_true_errors_of_a_table_are_the_keys_that_give_the_same_samples():
    errors = {'lever_arm': 0.06, 'accelerometer_bias': 0.1, 'parallax': 0.06}
    errors |= {'cage_gain': 0.02, 'field_offset': 1e-6}
    drawn = simulate(table(truth={'errors': errors}), 10)
    true = {label: value.tolist() for label, value in truths(drawn).items()}
    cage = {'cage_gain': np.add(true['cage scale'], 1).tolist()}
    keys = {
        'accel': {'lever_arm': true['accel lever_arm'], 'bias': true['accel bias']},
        'sun': {'parallax': true['sun parallax']},
        'mag': cage | {'field_offset': true['cage field_offset']},
    }
    told = simulate(table(sensors=keys), 10)
    assert len(true) == 5 and not told.errors
    for name, samples in told.log.sensors.items():
        np.testing.assert_allclose(drawn.log.sensors[name].values, samples.values, 1e-9)


def test_a_drawn_gradient_obeys_maxwell_and_has_the_size_asked_for():
    config = table(truth={'errors': {'cage_gradient': 0.03}})
    truth, squares = config.truth, []
    for seed in range(100):
        seeded = config.model_copy(update={'truth': truth.model_copy(update={'seed': seed})})
        mag = AsBuilt(seeded).sensor('mag')
        gradient = np.array(mag.cage_gradient)
        close(gradient, gradient.transpose(0, 2, 1), 1e-15)
        close(np.trace(gradient, axis1=1, axis2=2), 0, 1e-15)
        squares.append(np.square(gradient @ mag.cage_position).sum(axis=1))
    assert np.sqrt(np.mean(squares)) == pytest.approx(0.03, rel=0.08)
    places = Rotation.random(20000, 0).apply(mag.cage_position)
    felt = np.sqrt(np.square(gradient @ places.T).sum(axis=1).mean(axis=1))
    assert truths(simulate(seeded, 1))['cage gradient'] == pytest.approx(felt, rel=0.02)


def test_hard_iron_drifts_as_a_random_walk():
    mag = {'mag': {'rate': 0.25}}
    clean = simulate(satellite({}, sensors=mag), 4000).log.sensors['mag'].values
    run = simulate(satellite({'hard_iron_walk': 1e-8}, sensors=mag), 4000)
    drift = run.log.sensors['mag'].values - clean
    assert np.diff(drift, axis=0).std() == pytest.approx(1e-8 * np.sqrt(4), rel=0.05)
    close(truths(run)['mag hard_iron'], drift[-1], 1e-17)


def test_cloudy_earthshine_is_the_integral_over_the_ground():
    config = satellite({'clouds': 0.17})
    run, world = simulate(config, 900), AsBuilt(config).world
    direct = simulate(satellite({}, sensors={'sun': {'albedo': 0}}), 900).log.sensors['sun']
    shine = run.log.sensors['sun'].values - direct.values
    count = 200_000  # patches of equal area, each a Lambertian reflector
    z, longitude = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    ground = np.column_stack([*(np.sqrt(1 - z**2) * [np.cos(longitude), np.sin(longitude)]), z])
    albedo = world.clouds.albedo(0.3, ground)
    assert (albedo.mean(), albedo.std()) == pytest.approx((0.3, 0.17), abs=0.04)
    for row in range(0, 900, 150):
        t, radius = direct.t[row : row + 1], 6408137.0
        up = ground @ world.to_itrs(t)[0]
        ray = up * radius - world.position(t)
        distance = np.linalg.norm(ray, axis=1)
        ray /= distance[:, None]
        solid_angle = (
            4 * np.pi * radius**2 / count * np.maximum(-(up * ray).sum(1), 0) / distance**2
        )
        radiance = albedo * np.maximum(up @ world.sun(t)[0], 0) / np.pi
        normals = attitudes(run, 2)[row].apply(np.array(config.sensors['sun'].normals))
        close(shine[row], np.maximum(normals @ ray.T, 0) @ (radiance * solid_angle), 0.015)
    assert shine.max() > 0.15


@pytest.mark.parametrize('preset', ['orbit_realistic', 'table_realistic'])
def test_a_live_node_which_takes_one_stamp_at_a_time_has_the_same_errors(preset):
    quiet = {'gyro': EXACT_GYRO, 'mag': QUIET, 'sun': QUIET}
    config = changed(load_config(preset), sensors=quiet)
    run = simulate(config, 12)
    for name, whole in run.log.sensors.items():
        emulator = AsBuilt(config).emulator(name)
        parts = [emulator.sample(run.scene[np.array([row])]) for row in range(len(run.scene.t))]
        assert np.array_equal(np.concatenate([part.t for part in parts]), whole.t)
        values = np.concatenate([part.values for part in parts])
        np.testing.assert_allclose(values, whole.values, 1e-9, 1e-15)


def test_a_commanded_dipole_leaks_like_a_pulse():
    config = satellite({'mag_per_dipole': 4e-5}, truth={'onboard': {'pulse_dipole': 0}})
    run = simulate(config, 5)
    scene = dataclasses.replace(run.scene, dipole_body=np.tile([0, 0.1, 0], (11, 1)))
    rods, mag = (AsBuilt(config).emulator(name).sample(scene).values for name in ('rods', 'mag'))
    close(rods, [0, 0.1, 0], 0)
    close(
        mag - run.log.sensors['mag'].values, 0.1 * truths(run)['mag varies_with rods'][3:6], 1e-17
    )


@pytest.mark.parametrize(
    ('sensors', 'chosen', 'exact'),
    [
        ({'gyro': GYRO, 'mag': MAG, 'nadir': NADIR, 'sun': SUN}, None, 'sun'),
        ({'gyro': GYRO, 'sun': SUN, **TRACKERS}, None, 'star1'),
        ({'gyro': GYRO, 'mag': MAG, 'nadir': NADIR, 'sun': SUN | {'fuse': False}}, None, 'nadir'),
        ({'gyro': GYRO, 'mag': MAG, 'sun': SUN}, 'mag', 'mag'),
        ({'mag': MAG, 'spare': MAG}, None, 'mag'),
    ],
)
def test_the_sensor_that_defines_the_body_axes_has_no_mount_error(sensors, chosen, exact):
    config = orbit(sensors, truth={'errors': {'mount_deg': 2}}, estimator={'body_axes': chosen})
    assert defining_sensor(config) == fixed_sensor(FilterSetup(config.fused())) == exact
    turned = {error.sensor for error in simulate(config, 1).errors if error.kind == 'mount'}
    assert turned == set(sensors) - {exact, 'gyro'}


def test_errors_change_neither_the_noise_nor_each_other():
    def mag(**errors):
        return simulate(orbit(truth={'errors': errors}), 20).log.sensors['mag'].values

    iron = mag(hard_iron=1e-5) - mag()
    close(iron, iron[0], 1e-18)
    close(mag(hard_iron=1e-5, soft_iron=0.1) - mag(soft_iron=0.1), iron[0], 1e-18)
    assert np.abs(iron).min() > 1e-7


@pytest.mark.parametrize(
    ('sensors', 'complaint'),
    [
        ({'board': {'measures': None}}, 'sensors.board: to be emulated, it must say'),
        ({'board': {'measures': 'panel_currents'}}, 'columns needs 6 entries, not 1'),
        (
            {
                'board': {'measures': None, 'source': 'topic'},
                'gyro': {'slopes': {'board': [[1] * 3]}},
            },
            'sensors.gyro.slopes.board cannot be emulated',
        ),
    ],
)
def test_what_cannot_be_emulated_is_refused_by_name(sensors, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(satellite({}, sensors=sensors), 1)


@pytest.mark.parametrize(('preset', 'duration'), [('orbit', 1500), ('table', 120)])
def test_an_estimator_that_is_told_the_true_keys_undoes_them(preset, duration):
    """The emulation and the filter's models were written apart, so this checks both."""
    unlearnable = {'clock': 0, 'clouds': 0, 'hard_iron_walk': 0}
    sensors = {'sun': {'albedo': 0}} if preset == 'orbit' else {}
    sensors |= {'mag': MOUNTED | {'axes': ['y', 'x', '-z']}, 'gyro': {'axes': ['-z', 'x', 'y']}}
    config = changed(
        load_config(f'{preset}_realistic'), truth={'errors': unlearnable}, sensors=sensors
    )
    built = AsBuilt(config)
    keys = {name: built.sensor(name).model_dump() for name in config.sensors}
    for name in ('gyro', 'mag'):
        slopes, sources = built.unknown_slopes(name), config.sensors[name].varies_with
        keys[name]['slopes'] = {s: slopes[built.columns_of(s)].tolist() for s in sources}
    log = simulate(config, duration).log
    told = Trial(log, changed(config, sensors=keys, estimator={'process': 'gyro'}))
    assert told.rms_deg(duration / 3) < 0.3 and told.nees(duration / 3) < 9
    assert not told.faults and not told.result.findings
