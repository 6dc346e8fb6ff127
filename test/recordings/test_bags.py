import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

import foreign_bags
from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.simulation import simulate, write_bag
from foreign_bags import FIELD, RATE, field, imu, write
from scenarios import changed


def assert_whole(log, count=50):
    assert log.sensors['gyro'].t - 1.7e9 == pytest.approx(np.arange(count) / 100, abs=1e-6)
    assert (log.sensors['gyro'].values == RATE).all() and (log.sensors['mag'].values == FIELD).all()
    assert len(estimate(log)) == len(log.sensors['accel']) == count


@pytest.mark.parametrize(
    ('kind', 'compression'),
    [
        ('ros1', None),
        ('ros1', 'BZ2'),
        ('ros1', 'LZ4'),
        ('sqlite3', None),
        ('sqlite3', 'FILE'),
        ('sqlite3', 'MESSAGE'),
        ('mcap', None),
        ('mcap', 'FILE'),
        ('mcap', 'MESSAGE'),
        ('mcap', 'STORAGE'),
    ],
)
def test_each_kind_of_bag_is_read_as_a_folder_and_as_a_file(tmp_path, kind, compression):
    path = write(tmp_path / ('in.bag' if kind == 'ros1' else 'in'), kind, compression)
    assert_whole(read_log(path))
    file = path if kind == 'ros1' else next(path.glob('in.*'))
    assert_whole(read_log(file))
    assert_whole(read_log(file.rename(tmp_path / 'renamed')))


@pytest.mark.parametrize('kind', ['ros1', 'sqlite3', 'mcap'])
def test_a_split_bag_is_read_in_order(tmp_path, kind):
    (tmp_path / 'all').mkdir()
    for part in range(12):
        path = write(tmp_path / f'part_{part}', kind, steps=range(5 * part, 5 * part + 5))
        file = path.rename(path.with_suffix('.bag')) if kind == 'ros1' else next(path.glob('part*'))
        file.rename(tmp_path / 'all' / file.name)
    assert_whole(read_log(tmp_path / 'all'), 60)


def test_a_missing_part_is_an_error(tmp_path):
    metadata = write(tmp_path / 'in') / 'metadata.yaml'
    metadata.write_text(metadata.read_text().replace('  - in.mcap', '  - in.mcap\n  - in_1.mcap'))
    with pytest.raises(InputError, match=r'in_1\.mcap is listed in metadata\.yaml but missing'):
        read_log(tmp_path / 'in')


@pytest.mark.parametrize('kind', ['ros1', 'sqlite3', 'mcap'])
@pytest.mark.parametrize('keep', [0, 20, 0.02])
def test_a_damaged_bag_is_named(tmp_path, kind, keep):
    path = write(tmp_path / 'in.bag', kind)
    file = path if kind == 'ros1' else next(path.glob('in.*'))
    data = file.read_bytes()
    file.write_bytes(data[: keep if keep % 1 == 0 else int(len(data) * keep)])
    with pytest.raises(InputError, match=file.name):
        read_log(path)


def test_the_raw_imu_and_its_own_magnetometer_are_chosen(tmp_path):
    topics = {
        '/a/data': imu,
        '/a/data_raw': imu,
        '/a/mag': field,
        '/b/mag': field,
        '/cage/field': field,
    }
    log = read_log(write(tmp_path / 'in', topics=topics))
    assert [log.config.topic(name) for name in ('gyro', 'accel', 'mag')] == [
        '/a/data_raw',
        '/a/data_raw',
        '/a/mag',
    ]


def test_a_configured_topic_is_found_in_a_namespace_or_by_its_type(tmp_path):
    log = read_log(
        write(
            tmp_path / 'in',
            topics={'/sat/imu/data_raw': imu, '/sat/imu/data': imu, '/compass': field},
        ),
        load_config('imu'),
    )
    assert_whole(log)
    assert log.notes == ['mag: the bag has no "imu/mag", so /compass is used']


def test_an_absent_accelerometer_is_left_out(tmp_path):
    log = read_log(
        write(
            tmp_path / 'in', topics={'/imu': lambda *a: imu(*a, force_covariance=-1), '/mag': field}
        )
    )
    assert list(log.config.sensors) == ['gyro', 'mag']
    assert any('no accelerometer' in warning for warning in estimate(log).warnings)


def test_zero_stamps_give_way_to_the_time_of_recording(tmp_path):
    log = read_log(write(tmp_path / 'in', topics={'/imu': lambda store, _: imu(store, 0)}))
    assert log.sensors['gyro'].t[0] == pytest.approx(1.7e9 + 0.03, abs=1e-6)
    assert 'zero stamp' in log.warnings[0]


def test_a_bag_without_sensors_lists_its_topics(tmp_path):
    path = write(
        tmp_path / 'in',
        topics={'/chatter': lambda store, _: store.types['std_msgs/msg/String']('hi')},
    )
    for config in (None, load_config('imu')):
        with pytest.raises(InputError, match='/chatter  std_msgs/msg/String  50 messages'):
            read_log(path, config)


@pytest.fixture(scope='module')
def ours(tmp_path_factory):
    simulation, path = (
        simulate(load_config('table_cage'), 5),
        tmp_path_factory.mktemp('run') / 'bag',
    )
    return simulation, path, write_bag(simulation, path)


def test_our_bag_needs_nothing_else_to_be_replayed(ours):
    simulation, path, _ = ours
    for given in (path, path / 'bag.mcap', path.parent):
        assert np.array_equal(estimate(read_log(given)).rows, estimate(simulation.log).rows)


def test_a_configuration_goes_on_top_of_the_one_in_the_bag(ours):
    _, path, _ = ours
    config = read_log(path, load_config(overrides=['estimator.filter=usque'])).config
    assert (config.estimator.filter, len(config.sensors), config.cage.backend) == (
        'usque',
        5,
        'emulated',
    )
    fewer = changed(load_config('table_cage'), sensors={'sun': None})
    assert 'sun' not in read_log(path, fewer).sensors


def test_our_bag_is_standard(ours):
    _, path, count = ours
    with (path / 'bag.mcap').open('rb') as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == 'ros2'
        assert {(s.encoding, c.message_encoding) for s, c, _ in reader.iter_messages()} == {
            ('ros2msg', 'cdr')
        }
    with AnyReader([path]) as reader:
        messages = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()]
    listed = yaml.safe_load((path / 'metadata.yaml').read_text())['rosbag2_bagfile_information']
    assert len(messages) == listed['message_count'] == count + 1
    assert listed['starting_time']['nanoseconds_since_epoch'] > foreign_bags.START_NS


def test_a_recording_is_never_overwritten(ours):
    simulation, path, _ = ours
    with pytest.raises(InputError, match='never overwritten'):
        write_bag(simulation, path)
