"""Roll, pitch and yaw against the local orbital frame."""

import dataclasses
import functools
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import load_config
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.analysis.expected_vectors import lvlh_angles
from adcs_ros.numerics.samples import Samples
from adcs_ros.reports.live_results import write_live_results
from adcs_ros.reports.outputs import write_results
from adcs_ros.simulation import simulate
from adcs_ros.world.surroundings import Space
from adcs_ros.world.world_settings import OrbitSettings
from scenarios import GYRO, TRACKERS, changed, orbit

COLUMNS = ['lvlh_roll', 'lvlh_pitch', 'lvlh_yaw']
J2000 = 946_727_935.816  # when the equator of date is that of GCRS, but for 4e-5 rad of nutation


def angles_in(folder):
    table = np.genfromtxt(folder / 'estimate.csv', delimiter=',', names=True)
    return np.degrees(np.column_stack([table[name] for name in COLUMNS]))


def written(folder, log):
    write_results(folder, log, functools.partial(replay_log, log, None, False))
    return angles_in(folder)


@pytest.mark.parametrize('eccentricity', [0, 0.3])
def test_the_angles_on_a_kepler_orbit_are_those_of_the_closed_form(eccentricity):
    a, e, offset = 1e7, eccentricity, 1e6
    elements = {'inclination_deg': 51, 'raan_deg': 40, 'perigee_deg': 70, 'j2': False}
    kepler = {'epoch': J2000, 'semi_major_axis': a, 'eccentricity': e, **elements}
    eccentric = np.linspace(0, 6, 50)
    t = J2000 + (eccentric - e * np.sin(eccentric)) * np.sqrt(a**3 / 3.986004418e14)
    anomaly = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)
    radial_along_normal = Rotation.from_euler(
        'ZXZ', [[40, 51, 70 + angle] for angle in np.degrees(anomaly)], degrees=True
    )
    ahead_right_down = Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    body = Rotation.from_euler('ZYX', [130, -20, 10], degrees=True)
    q = (radial_along_normal * ahead_right_down * body).as_quat()
    found = lvlh_angles(Space(OrbitSettings(kepler=kepler, time_offset=offset)), t - offset, q)
    assert np.abs(np.degrees(found) - [10, -20, 130]).max() < 0.005


def test_a_satellite_that_points_at_the_earth_ends_at_zero(tmp_path):
    angles = written(tmp_path, simulate(load_config('njust2'), 400).log)
    assert np.abs(angles[0]) == pytest.approx([5, 5, 5], abs=0.5)
    assert np.abs(angles[-100:]).max() < 0.05
    assert '<h3>Attitude in the orbit</h3>' in (tmp_path / 'report.html').read_text('utf-8')


def test_gps_fixes_give_the_frame_that_the_tle_does(tmp_path):
    log = simulate(orbit({'gyro': GYRO, **TRACKERS, 'gps': {'type': 'gps'}}), 200).log
    by_gps = changed(log.config, truth=None, environment={'orbit': {'tle': None, 'gps': 'gps'}})
    expected, found = (
        written(tmp_path, log),
        written(tmp_path, dataclasses.replace(log, config=by_gps)),
    )
    assert np.isnan(found[0]).all() and ',nan,nan,nan,' in (tmp_path / 'estimate.csv').read_text(
        'utf-8'
    )
    apart = [Rotation.from_euler('xyz', a[30:], degrees=True) for a in (expected, found)]
    assert np.degrees((apart[0].inv() * apart[1]).magnitude()).max() < 0.02


def test_a_decayed_tle_does_not_cost_a_star_trackers_result(tmp_path):
    config = changed(load_config('njust2'), truth={'pointing': None})
    log = simulate(config, 20).log
    late = {name: Samples(s.t + 8e9, s.values) for name, s in log.sensors.items()}
    angles = written(tmp_path, dataclasses.replace(log, sensors=late))
    assert len(angles) == 21 and np.isnan(angles).all()


def test_a_laboratory_has_no_such_columns(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / 'format_1/bag', tmp_path / 'bag')
    write_live_results(tmp_path, [])
    assert 'lvlh' not in (tmp_path / 'estimate.csv').read_text('utf-8')
