"""The launch files, and the nodes once their launcher is lost."""

import ast
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from sensor_msgs.msg import Imu

import foreign_bags
from adcs_ros import estimate, read_log
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from live_runs import is_running, needs_ros2
from waiting import wait

ROOT = Path(__file__).parents[2]
LOADED_BY_ROS2 = [
    *sorted(ROOT.glob('launch/*.py')),
    ROOT / 'adcs_ros/nodes/starting/launch_actions.py',
    ROOT / 'adcs_ros/host/processes.py',
    ROOT / 'adcs_ros/host/journal.py',
]
PROMISED = 5  # s
# As `ros2 launch` starts them: plain children, which no signal tells of their parent's death.
LAUNCHER = """
import json, os, subprocess, sys, time
from adcs_ros.nodes.starting.graph import NodeSpec
from adcs_ros.nodes.starting.supervisor import command_line
from adcs_ros.host.processes import Lease
graph = json.loads(sys.argv[1])
lease = Lease(graph['lease_term'])
for node in graph['nodes']:
    words = command_line(NodeSpec(node['kind'], node['name'], 0, node['parameters']), [])
    subprocess.Popen(words, env=os.environ | node['environment'] | lease.environment)
while True:
    lease.renew()
    time.sleep(0.25)
"""


def describe(folder, **arguments):
    given = {'config': '', 'set': '', 'out': '', 'use_sim_time': 'false'} | arguments
    command = [sys.executable, '-m', 'adcs_ros.nodes.starting.launching', json.dumps(given), folder]
    return subprocess.run(command, capture_output=True, text=True)


def settled_stamps(out):
    with Bag(out / 'bag') as bag:
        return BagLog(bag).settled_estimates().t


def assert_all_stop(launcher, cage, send, number, out):
    wait(lambda: cage.is_driven() and (out / 'bag').exists())
    nodes = launcher.nodes()
    send(launcher.process.pid, number)
    wait(cage.is_off, PROMISED)
    os.killpg(launcher.process.pid, signal.SIGCONT)
    wait(lambda: not any(map(is_running, nodes.values())), 30)
    assert set(nodes) == {'cage', 'truth', 'recorder'} and (out / 'bag/metadata.yaml').exists()


@pytest.mark.parametrize('path', LOADED_BY_ROS2, ids=lambda path: path.name)
def test_a_launch_file_imports_only_what_the_systems_python_has(path):
    imported = {
        (getattr(node, 'module', None) or alias.name).split('.')[0]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    assert imported and imported - sys.stdlib_module_names <= {'launch', 'launch_ros'}


def test_the_network_key_reaches_every_node_of_a_replay(tmp_path):
    bag = str(foreign_bags.write(tmp_path / 'in'))
    nodes = json.loads(describe(tmp_path, bag=bag, rate='2', set='network=subnet').stdout)['nodes']
    ranges = {node['kind']: node['environment']['ROS_AUTOMATIC_DISCOVERY_RANGE'] for node in nodes}
    assert ranges == {'estimator': 'SUBNET', 'player': 'SUBNET'}


def test_a_wrong_argument_is_named_without_a_traceback(tmp_path):
    done = describe(tmp_path, config='tabel_cage')
    assert done.returncode and done.stderr.startswith('tabel_cage: no such file')


def test_the_nodes_stop_when_their_launcher_is_killed(spawn, cage, tmp_path):
    out = tmp_path / 'out'
    graph = describe(tmp_path, config=f'{cage.config} cage_sweep', out=str(out)).stdout
    launcher = spawn(sys.executable, '-c', LAUNCHER, graph)
    assert_all_stop(launcher, cage, os.kill, signal.SIGKILL, out)


def test_nodes_that_are_all_signalled_at_once_lose_no_estimate(spawn, tmp_path):
    out = tmp_path / 'out'
    graph = describe(tmp_path, config='table_cage', out=str(out)).stdout
    launcher = spawn(sys.executable, '-c', LAUNCHER, graph)
    wait(lambda: (out / 'bag/bag.mcap').exists() and (out / 'bag/bag.mcap').stat().st_size > 3e5)
    nodes = launcher.nodes()
    os.kill(nodes['truth'], signal.SIGSTOP)  # it is the first to stop, so all the rest must wait
    os.killpg(launcher.process.pid, signal.SIGINT)
    time.sleep(2)
    assert all(is_running(nodes[name]) for name in ('gyro', 'estimator', 'recorder'))
    os.kill(nodes['truth'], signal.SIGCONT)
    wait(lambda: not any(map(is_running, nodes.values())), 30)
    assert settled_stamps(out)[-1] == read_log(out / 'bag').sensors['gyro'].t[-1]


@needs_ros2
def test_the_example_starts_an_estimator_for_each_satellite(probe, spawn):
    from tf2_msgs.msg import TFMessage

    words = ['ros2', 'launch', 'adcs_ros', 'estimator.launch.py', 'imu:=/shared']
    launchers = [spawn(*words, f'namespace:={name}') for name in ('one', 'two')]
    imus, heard = probe.node.create_publisher(Imu, '/shared', 10), probe.listen(TFMessage, '/tf')

    def children():
        imu = Imu()
        imu.header.stamp = probe.node.get_clock().now().to_msg()
        imu.linear_acceleration.z = np.random.normal(9.8, 0.03)
        imus.publish(imu)
        probe.pause(0.02)
        return {one.child_frame_id for message in heard for one in message.transforms}

    probe.until(lambda: children() == {'one/base_link', 'two/base_link'})
    for launcher in launchers:
        launcher.ctrl_c()


@needs_ros2
@pytest.mark.parametrize(
    ('send', 'number'),
    [
        (os.kill, signal.SIGINT),
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGHUP),
        (os.kill, signal.SIGKILL),
        (os.kill, signal.SIGSTOP),
        (os.killpg, signal.SIGTSTP),
        (os.killpg, signal.SIGSTOP),
    ],
    ids=lambda value: getattr(value, 'name', None) or value.__name__,
)
def test_no_signal_to_ros2_launch_leaves_a_current_flowing(spawn, cage, tmp_path, send, number):
    out = tmp_path / 'out'
    arguments = [f'config:={cage.config} cage_sweep', f'out:={out}']
    launcher = spawn('ros2', 'launch', 'adcs_ros', 'testbed.launch.py', *arguments)
    assert_all_stop(launcher, cage, send, number, out)
    code = launcher.process.wait(30)
    assert code == 0 or number in (signal.SIGTERM, signal.SIGHUP, signal.SIGKILL)
    if (send, number) == (os.kill, signal.SIGSTOP):
        assert 'was suspended or hung' in launcher.output()


@needs_ros2
def test_ros2_launch_replays_a_bag(spawn, tmp_path):
    bag, out = foreign_bags.write(tmp_path / 'in', steps=range(200)), tmp_path / 'out'
    words = ['replay.launch.py', f'bag:={bag}', f'out:={out}', 'set:=network=host']
    assert spawn('ros2', 'launch', 'adcs_ros', *words).process.wait(120) == 0
    assert len(read_log(out / 'bag').sensors['gyro']) == 200
    assert np.array_equal(settled_stamps(out), estimate(read_log(out / 'bag')).t)
