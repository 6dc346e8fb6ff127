"""Photodiodes, thermopiles, GPS, and the imperfections that any sensor can have."""

import numpy as np
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, read_log
from adcs_ros.geometry.quaternions import difference_body, unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.sensors.earth_light import earth_view
from adcs_ros.simulation import simulate, write_bag
from scenarios import GYRO, MAG, SUN, TRACKERS, Trial, changed, orbit, run

iers.conf.auto_download, iers.conf.auto_max_age = False, None
DIODES, PILES, GPS = {'type': 'photodiodes', 'rate': 1}, {'type': 'thermopiles'}, {'type': 'gps'}
BY_GPS = {'orbit': {'gps': 'gps'}}


def reading_error(log, name):
    """In degrees, and the NIS for each degree of freedom."""
    sensor, world = log.config.sensors[name], log.config.world()
    found = sensor.read(log.sensors[name], world)
    attitude = Rotation.from_quat(log.truth.values[np.searchsorted(log.truth.t, found.t)])
    error = found.values - attitude.inv().apply(sensor.reference(found.t, world))
    nis = np.einsum('ni,nij,nj->n', error, np.linalg.inv(found.covariance), error) / 2
    return found, np.degrees(np.sqrt(np.square(error).sum(axis=1).mean())), nis.mean()


def test_the_view_factor_agrees_with_a_sum_over_the_sky():
    rays = unit(np.random.default_rng(0).normal(size=(2_000_000, 3)))
    earth = rays[rays[:, 2] > np.cos(1.2)]
    for tilt in (0, 0.3, 0.8, 1.57, 2.3, 3):
        summed = 4 * np.maximum(earth @ [np.sin(tilt), 0, np.cos(tilt)], 0).sum() / len(rays)
        assert earth_view(np.cos(tilt), 1.2) == pytest.approx(summed, abs=3e-3)


def test_photodiodes_in_any_unit_and_any_arrangement():
    normals = unit([[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    diodes = orbit(
        {'gyro': GYRO, 'pd': DIODES | {'normals': normals.tolist(), 'full_sun': 3.3, 'albedo': 0}}
    ).sensors['pd']
    sun, t = unit([0.2, -0.3, 1]), np.full(3, orbit().start_date())
    found = diodes.read(
        Samples(t, np.array([3.3 * normals @ sun, np.zeros(4), np.full(4, np.nan)])),
        orbit().world(),
    )
    assert found.values[0] == pytest.approx(sun, abs=1e-5)
    assert len(found) == 2 and np.isnan(found.values[1]).all()


@pytest.mark.parametrize(('albedo', 'limit_deg'), [(0, 2), (0.3, 10)])
def test_photodiodes_give_the_sun_by_day_with_a_fair_covariance(albedo, limit_deg):
    log = simulate(orbit({'gyro': GYRO, 'mag': MAG, 'pd': DIODES | {'albedo': albedo}}), 5680).log
    found, error_deg, nis = reading_error(log, 'pd')
    assert len(found) / 5680 == pytest.approx(0.625, abs=0.01)
    assert error_deg < limit_deg and 0.1 < nis < 2
    trial = Trial(log)
    assert trial.rms_deg(300) < 0.5 and trial.nees(300) < 6
    assert not [event for event in trial.faults if event.isolated]


def test_thermopiles_give_nadir_by_day_and_night():
    log = simulate(orbit({'gyro': GYRO, 'mag': MAG, 'piles': PILES}), 5680).log
    found, error_deg, nis = reading_error(log, 'piles')
    assert len(found) == 5681 and error_deg < 4
    assert nis == pytest.approx(1, abs=0.2)
    assert Trial(log).rms_deg(300) < 0.4


def test_a_narrow_sun_sensor_sees_now_and_then_and_is_no_fault():
    trial = run(orbit({'gyro': GYRO, 'mag': MAG, 'fine': SUN | {'fov_deg': 120}}), 3000)
    off_axis = np.degrees(np.arccos(trial.log.sensors['fine'].values[:, 2]))
    assert 58 < off_axis.max() < 62 and 100 < len(off_axis) < 2000
    assert trial.faults == []


def test_trackers_are_blinded_by_the_sun_and_the_earth():
    tracker = TRACKERS['star1'] | {'sun_exclusion_deg': 35, 'earth_exclusion_deg': 10}
    trial = run(orbit({'gyro': GYRO, 'star': tracker}), 3000)
    seen, world = trial.log.sensors['star'], trial.log.config.world()
    boresight = Rotation.from_quat(seen.values).apply([1, 0, 0])
    from_sun, from_nadir = (
        np.degrees(np.arccos((boresight * v).sum(axis=1)))
        for v in (world.sun(seen.t), world.nadir(seen.t))
    )
    assert 34.9 < from_sun.min() < 37
    assert 9.9 < (from_nadir - np.degrees(world.limb_angle(seen.t))).min() < 11
    assert trial.faults == []


def test_iron_is_emulated_and_undone():
    soft, hard = (
        np.array([[1.1, 0.05, 0], [0.05, 0.9, -0.1], [0, -0.1, 1]]),
        np.array([8e-6, -3e-6, 5e-6]),
    )
    quiet = MAG | {'sigma': 1e-12, 'unit': 'uT'}
    clean, iron = (
        simulate(orbit({'gyro': GYRO, 'mag': quiet | extra, 'sun': SUN}), 60).log
        for extra in ({}, {'soft_iron': soft.tolist(), 'hard_iron': hard.tolist()})
    )
    assert iron.sensors['mag'].values == pytest.approx(
        clean.sensors['mag'].values @ soft.T + hard * 1e6, abs=1e-4
    )
    undone = iron.config.sensors['mag'].read(iron.sensors['mag'], iron.config.world())
    assert undone.values == pytest.approx(clean.sensors['mag'].values, abs=1e-4)


def test_gps_fixes_agree_with_astropy():
    log = simulate(orbit({'gyro': GYRO, 'gps': GPS | {'rate': 0.01, 'sigma': 0.01}}), 500).log
    fixes = log.sensors['gps']
    place = coordinates.EarthLocation.from_geodetic(
        fixes.values[:, 1], fixes.values[:, 0], fixes.values[:, 2] * units.m
    )
    gcrs = place.get_gcrs(Time(fixes.t, format='unix')).cartesian.xyz.si.value.T
    assert np.abs(gcrs - log.config.world().position(fixes.t)).max() < 500


@pytest.mark.parametrize('process', ['gyro', 'dynamics'])
def test_gps_replaces_the_tle_through_an_outage(process):
    gps = GPS | {'rate': 0.2, 'faults': [{'kind': 'silent', 'start': 600, 'duration': 300}]}
    log = simulate(
        orbit({'gyro': GYRO, 'mag': MAG, 'sun': SUN, 'gps': gps}, estimator={'process': process}),
        1500,
    ).log
    log.sensors['gps'].values[50] = 0
    by_gps = Trial(
        log, changed(log.config, truth=None, environment={'orbit': {'tle': None, 'gps': 'gps'}})
    )
    assert by_gps.health['mag'].counts['rejected'] == 5
    assert np.degrees(np.abs(difference_body(by_gps.result.q, estimate(log).q)[300:])).max() < 0.05


def test_latency_jitter_resolution_and_dropout(tmp_path):
    flaws = {'latency': 0.25, 'jitter': 0.01, 'resolution': 1.5e-7, 'dropout': 0.2, 'range': 3e-5}
    simulation = simulate(orbit({'gyro': GYRO, 'mag': MAG | flaws}), 2000)
    mag = simulation.log.sensors['mag']
    assert len(mag) == pytest.approx(1600, abs=60)
    assert (mag.t - mag.t.round()).std() == pytest.approx(0.01, rel=0.1)
    assert np.abs(mag.values).max() == 3e-5
    assert mag.values / 1.5e-7 == pytest.approx((mag.values / 1.5e-7).round())
    write_bag(simulation, tmp_path / 'bag')
    with Bag(tmp_path / 'bag') as bag:
        assert [time / 1e9 for _, time, _ in bag.messages(['/mag'])] - mag.t == pytest.approx(
            0.25, abs=1e-5
        )


def test_channels_and_fixes_go_through_a_bag_and_a_csv(tmp_path):
    simulation = simulate(
        orbit({'gyro': GYRO, 'pd': DIODES, 'piles': PILES, 'gps': GPS}, environment=BY_GPS), 40
    )
    log, expected = simulation.log, estimate(simulation.log).rows
    write_bag(simulation, tmp_path / 'bag')
    header = [
        't',
        *(f'gyro_{a}' for a in 'xyz'),
        *(f'{n}_{i}' for n in ('pd', 'piles') for i in range(6)),
        'gps_lat',
        'gps_lon',
        'gps_alt',
    ]
    table = np.column_stack([log.truth.t, *(samples.values for samples in log.sensors.values())])
    np.savetxt(tmp_path / 'log.csv', table, delimiter=',', header=','.join(header))
    for name in ('bag', 'log.csv'):
        assert np.array_equal(estimate(read_log(tmp_path / name, log.config)).rows, expected)
    with pytest.raises(InputError, match='pd has 6 values, but is configured for 3'):
        read_log(
            tmp_path / 'bag', changed(log.config, sensors={'pd': {'normals': np.eye(3).tolist()}})
        )
