"""How far DDS reaches, between two network namespaces that are joined to nothing else."""

import sys

import pytest

from benches import Cage
from live_runs import needs_ros2, node_command
from waiting import wait

WARNING = 'can command the cage'
COMMANDER = """
import time, rclpy
from sensor_msgs.msg import MagneticField
rclpy.init()
node = rclpy.create_node('commander')
commands, command = node.create_publisher(MagneticField, 'cage/command', 1), MagneticField()
command.magnetic_field.x = command.magnetic_field.y = command.magnetic_field.z = 3e-5
for count in range(10**6):
    commands.publish(command)
    print(f'sent {count}.', flush=True)
    time.sleep(0.1)
"""
# Each host has its own /dev/shm, as real ones do.
OWN_MEMORY = ['sh', '-c', 'mount -t tmpfs none /dev/shm && exec "$@"', 'sh']


@pytest.fixture
def cage(hosts, plug, overlay):
    with hosts.inside(0):
        return Cage(plug, overlay)


@pytest.fixture
def desk(hosts, spawn):
    """Starts a node that commands a cage, on the lab's other host."""
    return lambda *variables: spawn(
        *hosts.prefix(1, *variables), *OWN_MEMORY, sys.executable, '-c', COMMANDER
    )


@pytest.fixture
def table(hosts, start, spawn, cage, overlay):
    """Starts the cage node, in one of three ways, and waits for its first words."""

    def begin(how, network, *variables):
        config = overlay(network=network, cage={'backend': 'scpi', 'axes': cage.axes})
        prefix = hosts.prefix(0, *variables)
        if how == 'run':
            words = ['--config', config, '--config', 'cage_sweep', '--only', 'cage']
            started = start(*words, prefix=prefix)
        elif how == 'launch':
            words = ['adcs_ros', 'testbed.launch.py', f'config:=imu {config}']
            started = spawn(*prefix, 'ros2', 'launch', *words)
        else:
            started = spawn(*prefix, *node_command('cage', config))
        wait(lambda: all(supply.heard for supply in cage.supplies) or started.process.poll())
        return started

    return begin


@pytest.mark.parametrize(
    ('how', 'network', 'variables'),
    [
        ('run', 'host', ['ROS_STATIC_PEERS=192.0.2.2']),
        ('node', 'host', ['ROS_STATIC_PEERS=192.0.2.2', 'ROS_LOCALHOST_ONLY=1']),
        ('run', None, ['ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST']),
        pytest.param('launch', 'host', ['ROS_STATIC_PEERS=192.0.2.2'], marks=needs_ros2),
    ],
)
def test_other_hosts_are_shut_out(hosts, spawn, desk, table, cage, how, network, variables):
    run = table(how, network, *variables)
    desk('ROS_STATIC_PEERS=192.0.2.1').wait_for('sent 35.')  # past a round of discovery
    assert not cage.was_on() and WARNING not in run.output()
    spawn(*hosts.prefix(0), sys.executable, '-c', COMMANDER)  # a node of this host is still heard
    wait(cage.is_driven, 30)


@pytest.mark.parametrize(
    ('how', 'network', 'variables'),
    [
        ('run', 'subnet', ['ROS_AUTOMATIC_DISCOVERY_RANGE=OFF', 'ROS_LOCALHOST_ONLY=1']),
        ('node', 'subnet', ['ROS_AUTOMATIC_DISCOVERY_RANGE=OFF', 'ROS_DISTRO=humble']),
        ('run', None, []),
        pytest.param('launch', 'subnet', ['ROS_LOCALHOST_ONLY=1'], marks=needs_ros2),
    ],
)
def test_a_cage_that_other_hosts_can_command_says_so(desk, table, cage, how, network, variables):
    desk()
    run = table(how, network, *variables)
    wait(cage.is_driven, 30)
    run.wait_for(WARNING)
