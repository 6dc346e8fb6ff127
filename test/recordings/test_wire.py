"""Our codec against rosbags'."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foreign_bags
from adcs_ros import load_config
from adcs_ros.recordings import irregular, wire
from adcs_ros.recordings.definitions import typestore
from adcs_ros.recordings.messages import Messenger
from foreign_bags import ROS1, ROS2, START_NS

STORE = typestore()


def doubles_in(message):
    if isinstance(message, float | np.ndarray):
        return list(np.atleast_1d(message))
    return [x for value in getattr(message, '__dict__', {}).values() for x in doubles_in(value)]


@pytest.mark.parametrize('message_type', wire.SHAPES)
@pytest.mark.parametrize('frame', ['', 'lab', 'abcd', 'base_link'])
def test_what_we_write_is_read_by_rosbags(message_type, frame):
    shape, t = wire.SHAPES[message_type], np.array([1700000000.25])
    numbers = np.arange(shape.doubles) + 0.5
    fields = {name: numbers[columns] for name, columns in shape.fields.items()} | {'state': 2}
    (data,) = wire.CdrEncoder(message_type, *[frame] * shape.strings).encode(t, fields)
    message = STORE.deserialize_cdr(data, message_type)
    assert (message.header.frame_id, message.header.stamp.nanosec) == (frame, 250_000_000)
    assert doubles_in(message) == list(numbers)
    assert getattr(message, 'state', 2) == 2
    assert wire.decode_one(message_type, bytes(STORE.serialize_cdr(message, message_type))) == (
        t[0],
        tuple(numbers),
    )


@pytest.mark.parametrize('encoding', ['little', 'big', 'ros1'])
def test_what_rosbags_writes_is_read_whatever_its_frames(encoding):
    store = ROS1 if encoding == 'ros1' else ROS2
    messages = [foreign_bags.imu(store, START_NS + i * 10**8, 'f' * (i % 11)) for i in range(30)]
    if encoding == 'ros1':
        raw = [bytes(store.serialize_ros1(m, wire.IMU)) for m in messages]
    else:
        raw = [
            bytes(store.serialize_cdr(m, wire.IMU, little_endian=encoding == 'little'))
            for m in messages
        ]
    decoded = wire.decode(wire.IMU, raw, encoding == 'ros1')
    assert decoded.t - 1.7e9 == pytest.approx(np.arange(30) / 10, abs=1e-6)
    assert (decoded['angular_velocity'] == foreign_bags.RATE).all()
    assert (decoded['linear_acceleration'] == foreign_bags.FORCE).all()


@pytest.mark.parametrize('little_endian', [True, False])
def test_a_stamp_is_passed_on_to_the_nanosecond(little_endian):
    theirs = bytes(
        ROS2.serialize_cdr(
            foreign_bags.imu(ROS2, START_NS + 123456789), wire.IMU, little_endian=little_endian
        )
    )
    row = np.arange(21.0) % 20
    ours, full = Messenger(load_config('imu')).prompt(row, None, wire.stamp_of(theirs))
    message = ROS2.deserialize_cdr(ours, wire.IMU)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_700_000_000, 123456789)
    assert (message.orientation.w, message.angular_velocity.z) == (4, 16)
    assert (message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]) == (
        0,
        -1,
    )
    assert typestore().deserialize_cdr(full, wire.ESTIMATE).gyro_bias.z == 19


@given(
    st.lists(
        st.binary(max_size=200).map(lambda b: b'\0\1' + b) | st.binary(max_size=20), max_size=3
    ),
    st.booleans(),
)
def test_any_bytes_are_decoded_or_refused(raw, ros1):
    with contextlib.suppress(ValueError):
        assert len(wire.decode(wire.MAGNETIC_FIELD, raw, ros1).t) == len(raw)


@pytest.mark.parametrize('frame', ['', 'a', 'ab', 'abc', 'ir_px'])
@pytest.mark.parametrize(
    ('message_type', 'values', 'extract'),
    [
        ('sensor_msgs/msg/Image', np.arange(768.0), lambda m: m.data.view('<f4')),
        (
            'sensor_msgs/msg/NavSatFix',
            np.array([1.5, -2.5, 5e5]),
            lambda m: [m.latitude, m.longitude, m.altitude],
        ),
        ('adcs_ros/msg/Channels', np.arange(5.0), lambda m: m.values),
    ],
    ids=['image', 'fix', 'channels'],
)
def test_irregular_messages_agree_with_rosbags(frame, message_type, values, extract):
    data = irregular.encode(message_type, 1700000000.5, frame, values)
    message = STORE.deserialize_cdr(data, message_type)
    assert list(extract(message)) == list(values)
    for raw, ros1 in [
        (STORE.serialize_cdr(message, message_type, little_endian=False), False),
        (STORE.cdr_to_ros1(data, message_type), True),
    ]:
        t, decoded = irregular.decode(message_type, bytes(raw), ros1)
        assert (t, list(decoded)) == (1700000000.5, list(values))


def test_another_kind_of_image_is_refused_by_name():
    header = foreign_bags.header(STORE, START_NS)
    image = STORE.types['sensor_msgs/msg/Image'](
        header, 480, 640, 'rgb8', 0, 1920, np.zeros(3, np.uint8)
    )
    with pytest.raises(ValueError, match='640×480 rgb8 image, not 32×24 32FC1'):
        irregular.decode(image.__msgtype__, bytes(STORE.serialize_cdr(image, image.__msgtype__)))
