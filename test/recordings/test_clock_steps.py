"""A clock that is set back. The right stamps are those from before it was tampered with."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.recordings.attitudes import read_attitudes
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.reports.live_results import write_live_results
from foreign_bags import ROS1, ROS2, START_NS, field, imu

T = 1_700_000_000 + np.arange(1000) / 50
RATE = np.array([0.3, 0.2, 0.8])
TRUTH = Rotation.from_rotvec(np.outer(T - T[0], RATE))
NAMED = r'clock steps back by 4\.98 s after the stamp 1700000009\.98'
IN_ORBIT = 'environment.orbit.kepler={epoch: 2023-11-14, semi_major_axis: 7e6, inclination_deg: 9}'
HEADER = ','.join(
    ['t', *(f'{name}_{axis}' for name in ('gyro', 'accel', 'mag') for axis in 'xyz')]
    + [f'truth_q{axis}' for axis in 'xyzw']
)


def set_back(seconds=5.0, row=500, t=T):
    return t - seconds * (np.arange(len(t)) >= row)


def table(t, truth=TRUTH):
    noise = np.random.default_rng(0).normal(size=(3, len(T), 3))
    return np.column_stack([
        t,
        RATE + 1e-3 * noise[0],
        truth.inv().apply([0, 0, 9.81]) + 0.02 * noise[1],
        truth.inv().apply([0, 2e-5, -4.4e-5]) + 2e-7 * noise[2],
        truth.as_quat(),
    ])  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(rows, *overrides):
        lines = [','.join('' if np.isnan(v) else f'{v:.15g}' for v in row) for row in rows]
        (tmp_path / 'log.csv').write_text('\n'.join([HEADER, *lines, '']))
        return read_log(tmp_path / 'log.csv', load_config(overrides=overrides))

    return read


def errors(result, truth):
    return (Rotation.from_quat(result.q).inv() * truth).as_rotvec()


def assert_stamps(samples, wanted):
    assert samples.t - T[0] == pytest.approx(wanted - T[0], abs=1e-4)


def test_the_clock_is_named_and_the_attitude_is_right(read):
    log = read(table(set_back()))
    (warning,) = log.warnings
    assert 'clock steps back by 4.98 s after the stamp 1700000009.98 of gyro' in warning
    result = estimate(log)
    assert np.degrees(np.abs(errors(result, TRUTH)[100:]).max()) < 1
    assert not [event for event in result.events if event.condition.is_fault]


@pytest.mark.parametrize(
    't',
    [
        set_back(0.3),
        set_back(),
        set_back(10),
        set_back(14),
        set_back(1.6e9),
        set_back(2, 800, set_back(3, 200)),
    ],
    ids=['a little', 'some', 'to the start', 'past the start', 'by decades', 'twice'],
)
@pytest.mark.parametrize('order', [1, -1], ids=['oldest first', 'newest first'])
def test_the_stretches_are_put_end_to_end(read, t, order):
    log = read(table(t)[::order])
    for samples in (*log.sensors.values(), log.truth):
        assert_stamps(samples, T)
    assert log.truth.values == pytest.approx(TRUTH.as_quat())


def test_after_a_restart_in_another_attitude_the_filter_is_not_sure_of_the_old_one(read):
    moved = Rotation.concatenate([TRUTH[:500], Rotation.from_rotvec([1, 0, 1]) * TRUTH[500:]])
    log = read(table(set_back(10), moved))
    assert 'a pause of 10 s' in log.warnings[0]
    assert_stamps(log.sensors['gyro'], set_back(-10))
    result = estimate(log)
    size = np.linalg.norm(errors(result, moved), axis=1)
    assert (size < 5 * np.sqrt(np.trace(result.covariance, axis1=1, axis2=2))).all()
    assert np.degrees(size[-100:].max()) < 1


def test_a_sensor_too_slow_to_show_the_step_is_moved_too(read):
    rows = table(set_back(2))
    rows[np.arange(len(T)) % 150 != 0, 7:10] = np.nan
    log = read(rows)
    assert_stamps(log.sensors['mag'], T[[0, 150, 300, 600, 750, 900]])
    assert '1 of the samples of mag could be from either stretch' in log.warnings[1]


def test_in_orbit_it_asks_which_stretch_has_the_date(read):
    with pytest.raises(InputError, match=f'{NAMED}.*log.stretch to a number from 1 to 2'):
        read(table(set_back()), IN_ORBIT)
    for number, wanted in [(1, T[:500]), (2, T[500:] - 5)]:
        log = read(table(set_back()), IN_ORBIT, f'log.stretch={number}')
        for samples in (*log.sensors.values(), log.truth):
            assert_stamps(samples, wanted)
    with pytest.raises(InputError, match='log.stretch can be at most 2'):
        read(table(set_back()), 'log.stretch=3')


def test_stretches_that_do_not_overlap_keep_their_stamps(read):
    log = read(table(set_back(3600)))
    assert 'clock steps back by 3599.98 s' in log.warnings[0]
    assert_stamps(log.sensors['gyro'], set_back(3600))


def test_stamps_can_be_trusted_instead(read):
    log = read(table(set_back()), 'log.clock_steps=sort')
    assert not log.warnings
    assert_stamps(log.sensors['gyro'], set_back())


@pytest.mark.parametrize(
    'rows',
    [
        np.r_[:600, 500:1000],
        np.r_[:400, 500:600, 400:500, 600:1000],
        np.r_[500:1000, :500],
        np.r_[:300, 700, 300:700, 701:1000],
        np.r_[:1000][::-1],
        np.random.default_rng(0).permutation(1000),
    ],
    ids=['sent again', 'a late block', 'halves swapped', 'a stray', 'newest first', 'shuffled'],
)
def test_rows_that_are_only_out_of_order_are_no_step(read, rows):
    log = read(table(T)[rows])
    assert not log.warnings
    assert_stamps(log.sensors['gyro'], T[rows])


def test_attitudes_to_score_are_moved_as_their_truth_is(tmp_path):
    rows = np.column_stack([set_back(), TRUTH.as_quat()])
    np.savetxt(tmp_path / 'q.csv', rows, delimiter=',', header='t,qx,qy,qz,qw')
    assert_stamps(read_attitudes(tmp_path / 'q.csv').samples, T)


def write_bag(path, kind, recorded, imu_t, field_t, rows=range(1000)):
    store = ROS1 if kind == 'ros1' else ROS2
    if kind == 'ros1':
        writer, serialise = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 2**15
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        serialise = store.serialize_cdr
    topics = {'/imu': (imu, imu_t), '/mag': (field, field_t)}
    with writer:
        connections = {
            name: writer.add_connection(name, make(store, 0).__msgtype__, typestore=store)
            for name, (make, _) in topics.items()
        }
        for row, (name, (make, t)) in itertools.product(rows, topics.items()):
            stamp, at = (START_NS + round((one[row] - T[0]) * 1e3) * 10**6 for one in (t, recorded))
            message = make(store, stamp)
            (message.angular_velocity if make is imu else message.magnetic_field).x = row
            writer.write(connections[name], at, serialise(message, message.__msgtype__))
    return path


@pytest.mark.parametrize('kind', ['mcap', 'sqlite3', 'ros1'])
@pytest.mark.parametrize('recorded', [T, set_back()], ids=["the sensor's", "the recorder's too"])
def test_a_bag_is_read_in_the_order_that_it_was_written(tmp_path, kind, recorded):
    log = read_log(write_bag(tmp_path / 'a.bag', kind, recorded, set_back(), set_back()))
    assert 'clock steps back by 4.98 s' in log.warnings[0]
    for name in ('gyro', 'mag'):
        assert_stamps(log.sensors[name], T)
        assert log.sensors[name].values[:, 0].tolist() == list(range(1000))


def test_the_files_of_a_split_bag_follow_their_numbers(tmp_path):
    for number, rows in [(9, range(550)), (10, range(550, 1000))]:
        write_bag(tmp_path / f'run_{number}.bag', 'ros1', *[set_back()] * 3, rows)
    assert_stamps(read_log(tmp_path).sensors['gyro'], T)


def test_sensors_that_no_longer_share_a_clock_are_refused(tmp_path):
    bag = write_bag(tmp_path / 'bag', 'mcap', T, set_back(), T)
    with pytest.raises(InputError, match=f'{NAMED}.* the stamps of mag do not step with it'):
        read_log(bag)
    log = read_log(bag, load_config(overrides=['log.stretch=1']))
    assert_stamps(log.sensors['mag'], T[:500])


def test_the_report_of_a_live_run_names_the_step_and_keeps_its_estimates(tmp_path):
    stored = Path(__file__).parents[1] / 'format_1/bag'
    config = read_log(stored).config
    with Bag(stored) as bag:
        types = {n[1:]: t.message_type for n, t in bag.topics.items() if n != '/adcs/config'}
        messages = list(bag.messages([f'/{name}' for name in types]))
    writer, gyro = BagWriter(tmp_path / 'bag', config, types), f'/{config.topic("gyro")}'
    for name, time, data in messages:
        writer.write(name[1:], time, data)
    for name, time, data in messages:  # the gyro's stamps again, with other rates
        if name == gyro:
            message = ROS2.deserialize_cdr(data, 'sensor_msgs/msg/Imu')
            message.angular_velocity.x += 0.01
            writer.write(name[1:], time, bytes(ROS2.serialize_cdr(message, message.__msgtype__)))
    writer.close()
    summary = write_live_results(tmp_path, [])
    assert summary['estimates'] and any('clock steps back' in one for one in summary['warnings'])
