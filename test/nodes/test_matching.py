"""A publisher's wait for its listeners."""

import pytest
import rclpy
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu

from adcs_ros import load_config
from adcs_ros.nodes.base import runtime
from adcs_ros.nodes.base.matching import is_heard
from adcs_ros.nodes.starting.graph import plan
from adcs_ros.validation.errors import InputError

pytestmark = pytest.mark.usefixtures('own_domain')


@pytest.fixture
def speaker(probe):
    """Makes a node that waits on `gyro`. Returns its publisher, and a list filled at its start."""
    nodes = []

    def make(**parameters):
        overrides = [Parameter(name, value=value) for name, value in parameters.items()]
        node = runtime.TestbedNode(
            'speaker', context=probe.node.context, parameter_overrides=overrides
        )
        nodes.append(node)
        started = []
        publisher = node.create_publisher(Imu, 'gyro', runtime.RELIABLE)
        node.when_heard({'gyro': publisher}, lambda: started.append(True))
        probe.node.executor.add_node(node)
        return publisher, started

    yield make
    for node in nodes:
        node.destroy_node()


def test_a_bystander_does_not_stand_in_for_a_named_node(probe, speaker):
    publisher, started = speaker(wait_for='gyro=estimator')
    probe.listen(Imu, 'gyro')
    probe.until(publisher.get_subscription_count)
    probe.pause(0.3)
    assert not started
    estimator = rclpy.create_node('estimator', context=probe.node.context)
    estimator.create_subscription(Imu, 'gyro', print, runtime.RELIABLE)
    probe.until(lambda: started, 20)
    assert publisher.get_subscription_count() == 2
    estimator.destroy_node()


def test_a_subscriber_that_can_never_match_is_not_waited_for(probe):
    publisher = probe.node.create_publisher(Imu, 'gyro', runtime.RELIABLE)
    probe.listen(Imu, 'gyro', runtime.KEPT)
    probe.until(lambda: probe.node.count_subscribers('/gyro'))
    assert is_heard(probe.node, publisher)
    assert not is_heard(probe.node, publisher, by=['probe'])


def test_anyone_counts_as_a_listener(probe, speaker):
    _, started = speaker(listeners=1)
    probe.pause(0.3)
    assert not started
    probe.listen(Imu, 'gyro')
    probe.until(lambda: started, 20)


def test_a_node_that_never_comes_is_given_up_aloud(probe, speaker, monkeypatch, capfd):
    monkeypatch.setattr(runtime, '_MATCHING_PATIENCE', 0.0)
    _, started = speaker(wait_for='gyro=estimator')
    probe.until(lambda: started, 20)
    assert 'gyro starts after 0 s without all its listeners' in capfd.readouterr().err


@pytest.mark.parametrize('pair', ['estimator', 'mag=estimator', 'gyro='])
def test_a_wrong_pair_is_named(speaker, pair):
    with pytest.raises(InputError, match=f'"{pair}" is not topic=node for one of gyro'):
        speaker(wait_for=pair)


def test_every_topic_of_a_driver_waits_for_those_who_use_it(tmp_path):
    chips = [
        'sensors.gyro={source: lsm6dsox, topic: gyro}',
        'sensors.accel={source: lsm6dsox, topic: accel, fuse: false}',
        'sensors.mag={source: lis3mdl, topic: mag}',
    ]
    nodes = plan(load_config('imu', overrides=chips), tmp_path)
    (driver,) = (node for node in nodes if node.kind == 'driver')
    assert set(driver.parameters['wait_for'].split()) == {
        'gyro=estimator',
        'gyro=recorder',
        'accel=recorder',
        'mag=estimator',
        'mag=recorder',
    }
