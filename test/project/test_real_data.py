"""Recordings and acceptance cases that others made."""

import json

import numpy as np
import pytest
import vqf
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.recordings.bag_reader import Bag

SIMULATED = [
    'nominal',
    'infrared_day',
    'infrared_night',
    'infrared_frames',
    'gyro_calibration',
    'gyro_step',
    'mag_noise',
    'mag_stuck',
    'sun_offset',
    'two_trackers',
]
RECORDED = [f'broad_{number:02}' for number in (2, 4, 7, 15, 28, 33, 35)]
PHONES = [
    'tyrex_dist_ar',
    *(f'tyrex_nodist_{way}' for way in ('frontpocket', 'swinging', 'texting')),
]


@pytest.mark.parametrize('name', ['mekf', 'usque'])
@pytest.mark.parametrize('case', SIMULATED + RECORDED + PHONES)
def test_a_case_is_within_its_limit(test_data, case, name):
    folder = test_data / 'cases' / case
    limits = json.loads((folder / 'case.json').read_text())
    config = load_config(folder / 'config.yaml', overrides=[f'estimator.filter={name}'])
    result = estimate(read_log(folder / limits.get('log', 'log.csv.gz'), config), config)
    truth = np.loadtxt(folder / 'truth.csv.gz', delimiter=',', skiprows=1)
    rows = np.searchsorted(result.t, truth[:, 0] - 1e-5)
    error = difference_body(result.q[rows], truth[:, 1:])
    assert np.degrees(np.sqrt(np.square(error).sum(axis=1).mean())) < limits['limit_deg']
    assert (np.abs(error) < 3 * result.sigma[rows]).mean() >= limits.get('covered', 0.9)


def test_a_ros_1_imu_that_is_upside_down(test_data):
    log = read_log(test_data / 'data/bags/phidgets_imu_upside_down.bag')
    result = estimate(log)
    assert len(result) == 13964
    assert Rotation.from_quat(result.q).apply([0, 0, 1])[:, 2].max() < -0.99
    assert {h.name: h.counts['invalid'] for h in result.health} == {
        'gyro': 0,
        'accel': 0,
        'mag': 6990,
    }
    # Its field swings from 35 to 53 µT, which is the field's fault and not the gyro's.
    assert {e.sensor for e in result.events if e.condition.is_fault} == {'mag'}
    assert np.abs(result.bias).max() < 0.02


def test_a_bag_without_definitions_and_with_unphysical_values(test_data):
    result = estimate(read_log(test_data / 'data/bags/plotjuggler_imu_db3'))
    assert np.isfinite(result.rows).all()
    assert any('deg/s' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ('name', 'count'),
    [
        ('mcap_wbag', 6074),
        ('sqlite3_wbag', 6074),
        ('mcap_cdr_test', 7),
        ('mcap_talker', 20),
        ('sqlite3_talker', 20),
        ('sqlite3_empty_bag', 0),
        ('mcap_bag_with_topics_and_service_events', 10),
    ],
)
def test_rosbag2s_own_bags_are_read_whole_and_then_refused(test_data, name, count):
    path = test_data / 'data/bags/rosbag2' / name
    with Bag(path) as bag:
        assert sum(1 for _ in bag.messages(bag.topics)) == count
        topics = list(bag.topics)
    with pytest.raises(InputError, match='It has:') as refusal:
        read_log(path)
    assert all(topic in str(refusal.value) for topic in topics)


def test_a_real_imus_csv_needs_no_configuration(test_data):
    log = read_log(test_data / 'data/logs/xio_imu.csv.gz')
    assert {name: s.unit for name, s in log.config.sensors.items()} == {
        'gyro': 'deg/s',
        'accel': 'g',
        'mag': 'uT',
    }
    result, force = estimate(log), log.sensors['accel'].values
    peer = vqf.VQF(np.median(np.diff(result.t))).updateBatch(
        np.radians(log.sensors['gyro'].values), force * 9.81
    )
    ours, theirs = (
        Rotation.from_quat(q).inv().apply([0, 0, 1])
        for q in (result.q, np.roll(peer['quat6D'], -1, axis=1))
    )
    assert np.degrees(np.median(np.linalg.norm(ours - theirs, axis=1))) < 1 and not result.warnings
