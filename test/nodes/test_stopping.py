"""What a node does with its queues when it is asked to stop."""

import time

import pytest
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import Imu

import graph_checks
from adcs_ros.host.journal import VARIABLE, Journal
from adcs_ros.nodes.base import runtime, spinning

pytestmark = pytest.mark.usefixtures('own_domain')


def drained(qos, messages, callback):
    """Queue messages for a node and drain it. Returns whether its timer was stopped."""
    with graph_checks.probe() as probe:
        node = runtime.TestbedNode('behind', context=probe.node.context)
        publisher = probe.node.create_publisher(Imu, 'gyro', runtime.RELIABLE)
        node.create_subscription(Imu, 'gyro', lambda _: callback(publisher), qos)
        timer = node.every(0.001, lambda: None)
        probe.until(publisher.get_subscription_count)
        for _ in range(messages):
            publisher.publish(Imu())
        executor = SingleThreadedExecutor(context=node.context)
        executor.add_node(node)
        try:
            spinning.drain([node], executor)
            return timer.is_canceled()
        finally:
            node.destroy_node()


@pytest.fixture
def journal(monkeypatch, tmp_path):
    monkeypatch.setenv(VARIABLE, str(tmp_path / 'journal.jsonl'))
    return Journal()


def test_a_node_that_has_fallen_behind_takes_its_whole_backlog(journal):
    taken = []
    drained(runtime.RELIABLE, 50, lambda _: taken.append(time.sleep(0.01)))
    assert len(taken) == 50 and not journal.texts('incident')


def test_a_stream_that_never_ends_does_not_keep_a_node_from_stopping(monkeypatch, journal):
    monkeypatch.setattr(spinning, '_LONGEST_DRAIN', 0.3)
    assert drained(runtime.RELIABLE, 5, lambda publisher: publisher.publish(Imu()))
    (warning,) = journal.texts('incident')
    assert warning.startswith('behind could not keep up')


def test_a_node_with_no_queue_keeps_its_timers_to_the_end():
    assert not drained(runtime.LATEST, 1, lambda publisher: publisher.publish(Imu()))


def test_an_error_in_the_backlog_is_not_swallowed(monkeypatch):
    def full_disk(_):
        raise OSError('no space left')

    monkeypatch.setattr(spinning, '_IN_FLIGHT', 0.0)
    with pytest.raises(OSError, match='no space left'):
        drained(runtime.RELIABLE, 1, full_disk)
