"""Our nodes in somebody else's graph: parameters, frames, TF and covariances."""

import importlib.util
import sys

import numpy as np
import pytest
from adcs_ros.msg import AttitudeEstimate
from geometry_msgs.msg import TransformStamped
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

import foreign_bags
from graph_checks import rotation, stamp

needs_tf = pytest.mark.skipif(
    not importlib.util.find_spec('tf2_msgs'), reason='tf2_msgs is not in the ROS wheels'
)


def node(kind, *words):
    return [sys.executable, '-m', 'adcs_ros', 'exec', f'{kind}_node', '--ros-args', *words]


def resting_imu(probe, topic='imu/data_raw', up=(0, 0, 1)):
    """Returns a function that publishes one sample."""
    publisher, rng = probe.node.create_publisher(Imu, topic, 10), np.random.default_rng(0)

    def publish():
        imu = Imu()
        imu.header.stamp, imu.header.frame_id = probe.node.get_clock().now().to_msg(), 'imu_link'
        rate, force = imu.angular_velocity, imu.linear_acceleration
        rate.x, rate.y, rate.z = rng.normal(0, 1e-3, 3)
        force.x, force.y, force.z = rng.normal(9.807 * np.array(up), 0.06)
        publisher.publish(imu)
        probe.pause(0.02)
        return True

    return publish


def test_keys_are_described_parameters_that_cannot_change(probe, spawn, overlay, tmp_path):
    (file := tmp_path / 'parameters.yaml').write_text(
        f"""/sat/estimator:
  ros__parameters:
    config: [imu, {overlay(frames={'reference': 'map', 'body': 'overruled'})}]
    estimator: {{filter: usque}}
    frames.body: sat/body
    sensors: {{mag: 'null', accel: {{sigma: 0.1}}}}
"""
    )
    spawn(*node('estimator', '-r', '__ns:=/sat', '--params-file', file))
    names = ['estimator.filter', 'sensors.gyro.noise_density', 'sensors.gyro.bias']
    filter_, noise, bias = probe.call(
        GetParameters, '/sat/estimator/get_parameters', names=names
    ).values
    assert (filter_.string_value, noise.double_value) == ('usque', 2e-4)
    assert list(bias.double_array_value) == [0, 0, 0]
    described = probe.call(DescribeParameters, '/sat/estimator/describe_parameters', names=names)
    assert described.descriptors[1].description.startswith('Angle random walk')
    changes = [Parameter(name, value='x').to_parameter_msg() for name in (names[0], 'config')]
    refusals = probe.call(SetParameters, '/sat/estimator/set_parameters', parameters=changes)
    assert [one.successful for one in refusals.results] == [False, False]

    imus, estimates = (
        probe.listen(Imu, '/sat/imu/data'),
        probe.listen(AttitudeEstimate, '/sat/estimate'),
    )
    publish = resting_imu(probe, '/sat/imu/data_raw')
    probe.until(lambda: publish() and len(imus) > 200 and estimates)
    assert (imus[-1].header.frame_id, estimates[-1].header.frame_id) == ('sat/body', 'map')
    assert imus[-1].linear_acceleration_covariance == pytest.approx(
        0.01 * np.eye(3).ravel(), rel=0.3
    )
    # The rate's own scatter is 1 mrad/s, and at first its bias is known to 10 mrad/s.
    first, last = (np.sqrt(imus[k].angular_velocity_covariance[::4]) for k in (0, -1))
    assert (first > 0.009).all() and (last > 5e-4).all() and (last[:2] < 0.004).all()


@pytest.mark.parametrize(
    ('kind', 'given', 'cause'),
    [
        ('estimator', 'estimator.fliter:=usque', 'the nearest valid one is "filter"'),
        ('estimator', 'estimater.filter:=usque', 'the nearest valid one is "estimator.filter"'),
        ('estimator', 'filter:=usque', 'the nearest valid one is "estimator.filter"'),
        ('estimator', 'best_effort:=1', 'must be true or false, not 1'),
        ('player', 'rate:=fast', "must be a number, not 'fast'"),
    ],
)
def test_a_mistaken_parameter_is_named(spawn, kind, given, cause):
    wrong = spawn(*node(kind, '-p', 'config:=imu', '-p', given))
    assert wrong.process.wait(120) == 2 and cause in wrong.output()
    assert 'Traceback' not in wrong.output()


def test_the_player_takes_a_whole_number_for_its_rate(spawn, tmp_path):
    bag = foreign_bags.write(tmp_path / 'bag', steps=range(20))
    assert spawn(*node('player', '-p', f'bag:={bag}', '-p', 'rate:=2')).process.wait(60) == 0


def test_a_run_records_the_parameters_that_its_estimator_was_given(start):
    given = ['--ros-args', '-p', 'estimator:estimator.filter:=usque']
    run = start('--config', 'table_cage', '--duration', '2', *given)
    assert run.process.wait(120) == 0
    assert 'filter: usque' in (run.out / 'config.yaml').read_text('utf-8')
    assert run.summary()['live']['replay_difference_rad'] == 0


@needs_tf
@pytest.mark.parametrize('is_late', [False, True])
def test_a_live_run_takes_its_mount_from_tf_as_its_replay_does(probe, start, is_late):
    from tf2_msgs.msg import TFMessage

    imu_to_body = Rotation.from_euler('x', 90, degrees=True)
    link = TransformStamped(child_frame_id='imu_link')
    link.header.frame_id, turn = 'sat/body', link.transform.rotation
    turn.x, turn.y, turn.z, turn.w = imu_to_body.as_quat()
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = probe.node.create_publisher(TFMessage, '/tf_static', latched)
    if not is_late:
        static.publish(TFMessage(transforms=[link]))
    run = start('--config', 'imu', '--set', 'sensors.mag=null', '--set', 'frames.body=sat/body')
    estimates, sent = probe.listen(AttitudeEstimate, 'estimate'), probe.listen(TFMessage, '/tf')
    probe.until(lambda: probe.node.count_subscribers('/imu/data_raw') >= 2)
    probe.pause(2)
    publish = resting_imu(probe, up=imu_to_body.inv().apply([0, 0, 1]))
    probe.until(lambda: publish() and len(estimates) > 50)
    static.publish(TFMessage(transforms=[link]))
    probe.until(lambda: publish() and len(estimates) > 200 and sent)
    run.ctrl_c()
    assert rotation(estimates[-1].orientation).apply([0, 0, 1])[2] > np.cos(np.radians(1))
    assert 'since /tf_static turns imu_link into sat/body' in run.summary()['notes'][0]
    assert (run.summary()['live']['replay_difference_rad'] == 0) or is_late
    transform = sent[-1].transforms[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ('lab', 'sat/body')
    assert stamp(transform) in map(stamp, estimates)
