"""Sensors on several topics or inside a vendor's message, and their mounts from TF."""

import dataclasses
import functools

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config, read_log, vectors
from foreign_bags import FIELD, FORCE, RATE, field, header, imu, transforms, write

IMU_TO_BASE = Rotation.from_euler('ZYX', [90, 10, 180], degrees=True)
PLATE_TO_BASE = Rotation.from_euler('ZYX', [-30, 0, 45], degrees=True)
MAG_TO_PLATE = Rotation.from_euler('ZYX', [0, 90, 20], degrees=True)


def only(part, covariance=0.0):
    """An Imu with one of its two vectors."""

    def make(store, stamp):
        message = imu(store, stamp)
        other = 'linear_acceleration' if part == 'angular_velocity' else 'angular_velocity'
        setattr(message, other, store.types['geometry_msgs/msg/Vector3'](*[covariance] * 3))
        setattr(message, f'{other}_covariance', np.full(9, covariance))
        return message

    return make


def assert_reads(log):
    for name, value in {'gyro': RATE, 'accel': FORCE, 'mag': FIELD}.items():
        assert len(log.sensors[name]) == 50 and (log.sensors[name].values == value).all()


@pytest.mark.parametrize('covariance', [0.0, -1.0])
@pytest.mark.parametrize('config', [None, 'imu'])
@pytest.mark.parametrize('names', [('/a/gyro', '/a/z_raw'), ('/z', '/a')])
def test_a_gyro_and_an_accelerometer_on_two_topics(tmp_path, covariance, config, names):
    makers = only('angular_velocity', covariance), only('linear_acceleration', covariance)
    bag = write(tmp_path / 'in', topics=dict(zip(names, makers, strict=True)) | {'/m': field})
    assert_reads(read_log(bag, config and load_config(config)))


def packet(store, stamp):
    """The Imu is two levels down, and only the outermost header is filled in."""
    if 'acme/msg/Both' not in store.types:
        store.register(get_types_from_msg('sensor_msgs/Imu imu', 'acme/msg/Raw'))
        definition = 'std_msgs/Header header\nRaw raw\nsensor_msgs/MagneticField compass'
        store.register(get_types_from_msg(definition, 'acme/msg/Both'))
    raw = store.types['acme/msg/Raw'](imu(store, 0, ''))
    compass = dataclasses.replace(field(store, 0), header=header(store, 0, ''))
    return store.types['acme/msg/Both'](header(store, stamp), raw, compass)


FIELDS = [
    'sensors.gyro={type: gyro, topic: acme, field: raw.imu}',
    'sensors.accel={type: accelerometer, topic: /acme, field: raw.imu}',
    'sensors.mag={type: magnetometer, topic: acme, field: compass}',
]


@pytest.mark.parametrize('kind', ['ros1', 'mcap', 'sqlite3'])
def test_every_sensor_inside_a_vendors_message(tmp_path, kind):
    bag = write(tmp_path / 'in.bag', kind, topics={'/acme': packet})
    for config in (None, load_config(overrides=FIELDS), load_config('imu')):
        assert_reads(log := read_log(bag, config))
        assert log.sensors['mag'].t - 1.7e9 == pytest.approx(np.arange(50) / 100, abs=1e-6)
    assert 'mag: magnetometer on "compass" of /acme' in read_log(bag).notes


def test_a_field_must_be_named_for_all_who_share_the_topic_or_for_none():
    with pytest.raises(InputError, match='give each its topic and field'):
        load_config(overrides=[*FIELDS, 'sensors.mag.field=null'])


def mounted_bag(path, kind, links, mag_frame='mag_link'):
    def compass(store, stamp):
        return dataclasses.replace(field(store, stamp), header=header(store, stamp, mag_frame))

    topics = {'/imu': imu, '/mag': compass, '/tf_static': functools.partial(transforms, links)}
    return write(path, kind, topics=topics, steps=range(3))


TREE = [
    ('rig/base_link', 'imu_link', IMU_TO_BASE),
    ('/rig/base_link', 'plate', PLATE_TO_BASE),
    ('plate', 'mag_link', MAG_TO_PLATE),
]


def assert_turned(log, imu_to_body, mag_to_body):
    seen = vectors(log)
    assert seen['gyro'].body[0] == pytest.approx(imu_to_body.apply(RATE), rel=1e-9)
    assert seen['mag'].body[0] == pytest.approx(mag_to_body.apply(FIELD), rel=1e-9)


@pytest.mark.parametrize('kind', ['ros1', 'mcap'])
def test_mounts_come_from_the_static_transforms(tmp_path, kind):
    log = read_log(mounted_bag(tmp_path / 'in.bag', kind, TREE))
    assert_turned(log, IMU_TO_BASE, PLATE_TO_BASE * MAG_TO_PLATE)
    (line,) = [note for note in log.notes if note.startswith('mag: "mount')]
    assert line.endswith('since /tf_static turns mag_link into rig/base_link')
    key = line.split('"')[1]
    printed = load_config(overrides=[f'sensors.mag={{type: magnetometer, {key}}}'])
    assert printed.sensors['mag'].mount == pytest.approx(log.config.sensors['mag'].mount, abs=1e-5)


def test_the_gyro_defines_the_body_without_a_base_link_or_with_a_mount_of_its_own(tmp_path):
    bag = mounted_bag(tmp_path / 'in', 'mcap', [('mag_link', 'imu_link', MAG_TO_PLATE.inv())])
    assert_turned(read_log(bag), Rotation.identity(), MAG_TO_PLATE)
    turned = load_config('imu', overrides=[f'sensors.gyro.mount={IMU_TO_BASE.as_quat().tolist()}'])
    assert_turned(read_log(bag, turned), IMU_TO_BASE, IMU_TO_BASE * MAG_TO_PLATE)
    told = load_config('imu', overrides=['sensors.mag.mount=[0, 0, 0, 1]'])
    assert_turned(read_log(bag, told), Rotation.identity(), Rotation.identity())


def test_a_magnetometer_that_is_not_in_the_tree_stays_with_the_gyro(tmp_path):
    log = read_log(mounted_bag(tmp_path / 'in', 'mcap', TREE[:1], mag_frame=''))
    assert_turned(log, IMU_TO_BASE, IMU_TO_BASE)
    assert 'so it is turned as gyro is' in log.notes[-1]
