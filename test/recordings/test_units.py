"""Drivers publish SI, and a bag replays alike whether it holds SI or a device's own numbers."""

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from adcs_ros import estimate, load_config, read_log
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.topic_units import in_configured_units
from unit_bags import DEGREES_A_SECOND, PRINTED, UNITS, board, write

SI = {'gyro': 'rad/s', 'accel': 'm/s^2', 'mag': 'T'}
either = pytest.mark.parametrize('converted', [False, True], ids=['raw', 'SI'])


def assert_right(log):
    for name, to_si in {'gyro': np.pi / 180, 'accel': 9.80665, 'mag': 1e-6}.items():
        found = log.sensors[name].values * log.config.sensors[name].to_si
        assert found == pytest.approx(PRINTED[name] * to_si, rel=1e-12)


def test_another_reader_sees_si_and_an_unknown_covariance(tmp_path):
    with AnyReader([write(tmp_path / 'bag', board(), converted=True)]) as bag:
        last = {c.topic: bag.deserialize(data, c.msgtype) for c, _, data in bag.messages()}
    imu, field = last['/imu/data_raw'], last['/imu/mag']
    assert imu.angular_velocity.z == pytest.approx(np.radians(PRINTED['gyro'][-1, 2]))
    assert imu.linear_acceleration.z == pytest.approx(9.80665 * PRINTED['accel'][-1, 2])
    assert field.magnetic_field.z == pytest.approx(1e-6 * PRINTED['mag'][-1, 2])
    assert not imu.angular_velocity_covariance.any() and not field.magnetic_field_covariance.any()
    assert imu.orientation_covariance[0] == -1


@either
@pytest.mark.parametrize('given', [None, board(), board(source='topic')])
def test_a_bag_replays_with_its_own_configuration_or_the_users(tmp_path, converted, given):
    path = write(tmp_path / 'bag', board(), converted)
    assert_right(read_log(path, given))
    for result in (estimate(read_log(path, given)), estimate(read_log(path), given)):
        assert np.degrees(result.rate[-1, 2]) == pytest.approx(DEGREES_A_SECOND, abs=0.5)


@pytest.mark.parametrize('given', [load_config('imu'), board({}), board(SI, 'topic')])
def test_a_bag_in_si_needs_no_unit(tmp_path, given):
    assert_right(read_log(write(tmp_path / 'bag', board(), converted=True), given))


@either
@pytest.mark.parametrize('mistake', [{}, UNITS | {'mag': 'mG'}], ids=['forgotten', 'wrong'])
def test_a_replay_puts_right_the_unit_that_a_run_was_given(tmp_path, converted, mistake):
    assert_right(read_log(write(tmp_path / 'bag', board(mistake), converted), board()))


@either
def test_a_replay_takes_back_a_unit_that_the_device_never_had(tmp_path, converted):
    log = read_log(write(tmp_path / 'bag', board(), converted), board(SI))
    assert log.sensors['gyro'].values == pytest.approx(PRINTED['gyro'], rel=1e-12)


@either
def test_a_node_takes_either_kind_of_message_in_its_configured_unit(tmp_path, converted):
    taken = []
    take = in_configured_units(board(), 'imu/data_raw', taken.append)
    with Bag(write(tmp_path / 'bag', board(), converted)) as bag:
        sent = [bytes(data) for _, _, data in bag.messages(['/imu/data_raw'])]
    for data in [*sent, b'damaged']:
        take(data)
    assert taken.pop() == b'damaged'
    messages = wire.decode(wire.IMU, taken)
    assert (messages.t == wire.decode(wire.IMU, sent).t).all()
    assert messages['angular_velocity'] == pytest.approx(PRINTED['gyro'], rel=1e-12)
    assert messages['linear_acceleration'] == pytest.approx(PRINTED['accel'], rel=1e-12)
