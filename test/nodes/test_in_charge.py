"""Current flows only while someone who can stop it is in charge, and only on fresh commands."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import MagneticField

from adcs_ros import read_log
from benches import BoardInTheCage
from live_runs import is_running, node_command
from waiting import wait

PROMISED = 5  # s
ROOM_FIELD = np.array([0, 2e-5, -4e-5])


@pytest.fixture
def lone_cage(cage, overlay):
    """A configuration for the cage node by itself."""

    def write(**keys):
        return overlay(cage={'backend': 'scpi', 'axes': cage.axes, 'command_timeout': 1} | keys)

    return write


@pytest.fixture
def command(probe):
    """Sends one command with this stamp, and waits a little."""
    publisher = probe.node.create_publisher(MagneticField, 'cage/command', 1)

    def send(stamp):
        message = MagneticField()
        message.header.stamp = Time(seconds=stamp).to_msg()
        message.magnetic_field.x = message.magnetic_field.y = message.magnetic_field.z = 3e-5
        publisher.publish(message)
        probe.pause(0.05)
        return True

    return send


def test_a_suspended_run_goes_off_then_says_so_and_keeps_its_bag(sweeping, cage):
    nodes = sweeping.nodes()
    sweeping.process.send_signal(signal.SIGSTOP)  # as Ctrl-Z does, and as a hang looks
    wait(cage.is_off, PROMISED)
    wait(lambda: not any(map(is_running, nodes.values())), 30)
    assert (sweeping.out / 'bag/metadata.yaml').exists()
    sweeping.process.send_signal(signal.SIGCONT)
    assert sweeping.process.wait(60) == 1
    assert 'was suspended or hung' in sweeping.output() and cage.is_off()
    assert 'restarted' not in sweeping.output() and 'Traceback' not in sweeping.output()


def test_a_short_pause_does_not_end_a_run(sweeping, cage):
    sweeping.process.send_signal(signal.SIGSTOP)
    time.sleep(0.5)
    sweeping.process.send_signal(signal.SIGCONT)
    time.sleep(3)
    assert cage.is_driven()
    sweeping.ctrl_c()


@pytest.mark.parametrize(
    ('send', 'number'),
    [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGTSTP), (os.killpg, signal.SIGSTOP)],
    ids=['its starter is killed', 'Ctrl-Z', 'all are stopped'],
)
def test_a_cage_node_that_a_lab_starts_itself_goes_off(
    command, spawn, cage, lone_cage, send, number
):
    node = node_command('cage', lone_cage(command_timeout=9))
    starter = spawn('sh', '-c', '"$@"; exit', 'sh', *node)
    wait(lambda: command(time.time()) and cage.is_driven())
    send(starter.process.pid, number)
    wait(lambda: command(time.time()) and cage.is_off(), PROMISED)


def test_an_old_or_future_command_is_refused_and_a_zero_stamp_is_now(
    command, spawn, cage, lone_cage
):
    node = spawn(*node_command('cage', lone_cage()))
    wait(lambda: command(time.time() - 3600) and ('skew' in node.output() or cage.was_on()))
    for age in (1.5, -1.5, 1e9) * 5:
        command(time.time() - age)
    assert not cage.was_on() and 'check_command_age' in node.output()
    wait(lambda: command(0) and cage.is_driven(), 20)
    wait(lambda: command(time.time() - 3600) and cage.is_off(), PROMISED)
    wait(lambda: command(time.time() - 0.2) and cage.is_driven(), 20)


def test_the_check_of_a_commands_age_can_be_turned_off(command, spawn, cage, lone_cage):
    spawn(*node_command('cage', lone_cage(check_command_age=False)))
    wait(lambda: command(time.time() - 3600) and cage.is_driven(), 60)


def test_under_fast_simulated_time_either_clock_is_fresh(probe, command, spawn, cage, lone_cage):
    node = spawn(*node_command('cage', lone_cage(), 'use_sim_time:=true'))
    ticks, began = probe.node.create_publisher(Clock, '/clock', 1), time.monotonic()

    def simulated():
        now = 1e6 + 100 * (time.monotonic() - began)
        ticks.publish(Clock(clock=Time(seconds=now).to_msg()))
        return now

    wait(lambda: command(simulated() - 20) and cage.is_driven(), 60)  # a fifth of a real second
    wait(lambda: command(simulated() - 1e4) and cage.is_off(), PROMISED)
    assert 'skew' in node.output()
    wait(lambda: simulated() and command(time.time()) and cage.is_driven(), 20)


def test_the_example_controller_refuses_an_old_command(probe, command, spawn):
    example = spawn(sys.executable, Path(__file__).parents[2] / 'examples/cage_controller.py')
    fields = probe.listen(MagneticField, 'cage/field')

    def is_driven():
        return any(field.magnetic_field.x for field in fields)

    wait(lambda: command(time.time() - 3600) and ('skew' in example.output() or is_driven()))
    probe.pause(0.3)
    assert not is_driven()
    wait(lambda: command(0) and is_driven(), 20)


def test_a_real_magnetometer_is_not_blamed_for_the_switch_off(start, plug, cage, overlay):
    """Its driver belongs to another run, so it goes on for as long as the estimator listens."""
    port = plug(BoardInTheCage(cage, ROOM_FIELD), 'ttyACM0').resource
    sensors = {
        name: {'source': 'serial', 'device': {'port': port, 'fields': [k, k + 1, k + 2]}}
        for name, k in (('gyro', 0), ('accel', 3), ('mag', 6))
    }
    lab = overlay(
        sensors=sensors | {'sun': None, 'nadir': None},
        truth=None,
        environment={'lab': {'field': ROOM_FIELD.tolist()}},
    )
    testbed = ['--config', 'table_cage', '--config', cage.config, '--config', lab]
    start(*testbed, '--only', 'driver')
    run = start(*testbed, '--without', 'driver', '--duration', '6')
    assert run.process.wait(120) == 0
    log, mag = read_log(run.out / 'bag'), run.summary()['sensors']['mag']
    in_the_room = np.linalg.norm(log.sensors['mag'].values[-5:] - ROOM_FIELD, axis=1) < 3e-6
    assert in_the_room.all() and cage.is_off()
    assert mag['condition'] == 'ok' and mag['fused'] > 100
    last_second = log.sensors['mag'].t[-1] - 1
    assert not [e for e in run.summary()['events'] if e['sensor'] == 'mag' and e['t'] > last_second]
