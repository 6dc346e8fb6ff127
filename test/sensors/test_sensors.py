import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import load_config
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, NADIR, SUN, TRACKERS, orbit

MOUNT = Rotation.from_euler('xyz', [0.3, -1, 2])


def test_directions_are_the_references_in_sensor_axes_with_their_noise():
    mounted = {'mount': MOUNT.as_quat().tolist()}
    log = simulate(
        orbit({'gyro': GYRO, 'mag': MAG | mounted | {'unit': 'nT'}, 'nadir': NADIR | mounted}), 3000
    ).log
    to_sensor, world = (Rotation.from_quat(log.truth.values) * MOUNT).inv(), log.config.world()
    field_error = log.sensors['mag'].values - to_sensor.apply(world.field(log.truth.t)) * 1e9
    nadir_error = log.sensors['nadir'].values - to_sensor.apply(world.nadir(log.truth.t))
    assert field_error.std(axis=0) == pytest.approx([300] * 3, rel=0.05)
    assert np.square(nadir_error).sum(axis=1).mean() == pytest.approx(2 * 0.012**2, rel=0.05)


def test_the_sun_sensor_is_silent_in_eclipse():
    log = simulate(orbit(), 5680).log
    assert 1 - len(log.sensors['sun']) / len(log.truth) == pytest.approx(35.5 / 94.7, abs=0.01)


def test_the_gyro_has_the_allan_deviation_of_its_settings():
    gyro = GYRO | {'noise_density': 1e-4, 'bias_walk': 2e-5}
    log = simulate(orbit({'gyro': gyro}), 60_000).log
    attitude = Rotation.from_quat(log.truth.values)
    error = log.sensors['gyro'].values[1:] - (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    for tau in (1, 10, 100):
        means = error.reshape(-1, tau, 3).mean(axis=1)
        expected = 1e-8 / tau + 4e-10 * tau / 3
        assert np.square(np.diff(means, axis=0)).mean() / 2 == pytest.approx(expected, rel=0.1)


def test_the_gyro_counts_whole_turns_between_slow_samples():
    spin = {'angular_velocity': [0, 0, 0.3], 'rate': 1}
    log = simulate(orbit({'gyro': GYRO | {'rate': 1 / 30, 'bias_sigma': 0}}, truth=spin), 120).log
    assert log.sensors['gyro'].values[:, 2] == pytest.approx([0.3] * 5, abs=1e-3)


def test_a_tracker_is_noisiest_about_its_first_axis():
    log = simulate(orbit({'gyro': GYRO} | TRACKERS), 3000).log
    ideal = Rotation.from_quat(log.truth.values) * Rotation.from_quat(TRACKERS['star1']['mount'])
    error = (ideal.inv() * Rotation.from_quat(log.sensors['star1'].values)).as_rotvec()
    assert error.std(axis=0) == pytest.approx([3e-4, 5e-5, 5e-5], rel=0.05)


def test_faults_act_in_their_window_only():
    def magnetometer(**fault):
        faults = [fault | {'start': 100, 'duration': 200}] if fault else []
        return (
            simulate(orbit({'gyro': GYRO, 'mag': MAG | {'faults': faults}}), 400)
            .log.sensors['mag']
            .values
        )

    sound, during = magnetometer(), np.s_[100:300]
    biased = magnetometer(kind='biased', offset=[1e-6, 0, 0])
    assert (biased - sound)[during] == pytest.approx(np.tile([1e-6, 0, 0], (200, 1)))
    assert (np.delete(biased, during, 0) == np.delete(sound, during, 0)).all()
    assert (magnetometer(kind='noisy', factor=11) - sound)[during].std() == pytest.approx(
        3e-6, rel=0.1
    )
    assert (magnetometer(kind='stuck')[during] == sound[100]).all()
    assert np.abs(magnetometer(kind='saturated', limit=1e-5)[during]).max() == 1e-5
    assert (magnetometer(kind='silent') == np.delete(sound, during, 0)).all()


def test_a_seed_fixes_each_sensor_whatever_the_others_are():
    def sun(sensors, seed):
        return simulate(orbit(sensors, truth={'seed': seed}), 10).log.sensors['sun'].values

    assert (
        sun({'gyro': GYRO, 'sun': SUN}, 1) == sun({'mag': MAG, 'sun': SUN, 'gyro': GYRO}, 1)
    ).all()
    assert (sun({'gyro': GYRO, 'sun': SUN}, 1) != sun({'gyro': GYRO, 'sun': SUN}, 2)).all()


def test_the_cage_gives_the_table_the_orbits_field():
    simulation = simulate(load_config('table_cage'), 60)
    mag, truth = simulation.log.sensors['mag'], simulation.log.truth
    in_lab = Rotation.from_quat(truth.values[np.searchsorted(truth.t, mag.t)]).apply(mag.values)
    assert np.abs((in_lab - load_config('orbit').world().field(mag.t)).mean(axis=0)).max() < 5e-8


def test_a_truth_needs_no_more_than_its_mode():
    sensors = ['sensors={gyro: {type: gyro, topic: imu}, accel: {type: accelerometer, topic: imu}}']
    log = simulate(load_config(overrides=['truth.mode=table', *sensors]), 10).log
    assert np.linalg.norm(log.sensors['accel'].values, axis=1) == pytest.approx(9.8, abs=0.3)
