"""Procedures against emulated equipment. test_console_live.py has the prompts."""

import json
import os
import subprocess
import sys
import time
import tty
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from std_msgs.msg import Bool

from adcs_ros import read_log
from devices.relays import Lcus
from graph_checks import rotation
from waiting import wait

EXAMPLES = Path(__file__).parents[2] / 'examples'
ROOM = [0, 2e-5, -4.4e-5]


class MagnetometerOnTheTable:
    """A microcontroller that prints the field of the emulated supplies, at 20 Hz."""

    def __init__(self, cage, truths):
        self._cage, self._truths = cage, truths
        self._rng, self._due = np.random.default_rng(0), 0.0

    def idle(self, send):
        if self._truths and time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.05
            body_to_lab = self._attitude_now()
            field = self._rng.normal(body_to_lab.inv().apply(ROOM + self._cage.field()), 3e-7)
            send(','.join(f'{value:.6g}' for value in field).encode() + b'\n')

    def _attitude_now(self):
        """The truth reaches us late, but a real sensor is where the table is."""
        truth = self._truths[-1]
        stamp, rate = truth.header.stamp, truth.twist.twist.angular
        age = time.time() - stamp.sec - stamp.nanosec * 1e-9
        turn_since = Rotation.from_rotvec(np.multiply([rate.x, rate.y, rate.z], age))
        return rotation(truth.pose.pose.orientation) * turn_since

    def receive(self, data, send):
        return b''


@pytest.fixture
def python_example():
    board, port = os.openpty()
    tty.setraw(port)
    program = subprocess.Popen([sys.executable, EXAMPLES / 'flight.py'], stdin=board, stdout=board)
    yield os.ttyname(port)
    program.kill()
    program.wait()
    os.close(board), os.close(port)


def test_the_example_runs_on_supplies_a_relay_and_a_serial_sensor(
    probe, start, cage, plug, overlay, python_example, adcs
):
    relay = plug(Lcus(), 'relay')
    board = plug(MagnetometerOnTheTable(cage, probe.listen(Odometry, 'truth')), 'board')
    lab = overlay(
        lamp={'switch': 'lcus', 'port': relay.resource},
        link={'port': python_example, 'baud': 921600},
        environment={'lab': {'field': ROOM}},
        sensors={
            'gyro': {'rate': 20},
            'mag': {'source': 'serial', 'rate': 20, 'device': {'port': board.resource}},
        },
    )
    files = 'table_cage', EXAMPLES / 'acceptance.yaml', cage.config, lab
    run = start(*(word for file in files for word in ('--config', file)))
    probe.until(lambda: run.process.poll() is not None, 300)
    summary = run.summary()
    assert [phase['passed'] for phase in summary['phases']] == [True] * 4, summary['phases']
    assert run.process.returncode == 0 and summary['outcome'] == 'complete' and cage.is_off()
    assert summary['live']['replay_difference_rad'] < 1e-6 or summary['sensors']['mag']['late']

    assert not summary['findings'] and summary['sensors']['mag']['condition'] == 'ok'

    log = read_log(run.out / 'bag')
    spans = log.config.timeline.spans
    _, (off, _, _), (on, _, _), (_, _, last) = relay.device.moves
    assert (off, on) == pytest.approx(spans['eclipse'], abs=1) and not last
    assert not log.config.timeline.during('eclipse', log.sensors['sun'].t).any()
    rods = log.sensors['rods']
    assert not rods.values[
        (rods.t > spans['spin_up'][0] + 1) & (rods.t < spans['spin_up'][1])
    ].any()
    silence = log.sensors['mag'].t - spans['no_magnetometer'][0]
    recorded = ((silence >= 0) & (silence < 5)).sum()  # the bag has the samples as they were
    assert recorded > 30
    assert len(silence) - summary['sensors']['mag']['received'] == recorded

    assert adcs('estimate', run.out / 'bag', '--out', run.out / 'again').returncode == 0
    again = json.loads((run.out / 'again/summary.json').read_text())['phases']
    assert [p['rms_deg'] for p in again] == pytest.approx([p['rms_deg'] for p in summary['phases']])


def test_a_relay_that_is_unplugged_fails_the_run(start, cage, plug, overlay):
    relay = plug(Lcus(), 'relay')
    lab = overlay(
        lamp={'switch': 'lcus', 'port': relay.resource, 'line': 2},
        procedure=[{'name': 'long', 'seconds': 1000}],
    )
    run = start('--config', 'table_cage', '--config', cage.config, '--config', lab)
    run.wait_for('long begins')
    wait(lambda: relay.device.is_pulled_in(2))
    relay.unplug()
    assert run.process.wait(60) == 1 and cage.is_off()
    assert "the lamp's relay on" in run.summary()['failure']
    assert not run.summary()['phases'][0]['passed']


def test_a_labs_own_node_switches_the_lamp(probe, start, overlay, adcs):
    lab = overlay(
        cage=None,
        lamp={'switch': 'topic'},
        procedure=[{'name': 'day', 'seconds': 1}, {'name': 'night', 'seconds': 2, 'lamp': False}],
    )
    files = '--config', 'table_cage', '--config', lab
    assert 'nobody takes lamp/command' in adcs('check', *files, '--duration', '0.1').stdout
    commands, run = probe.listen(Bool, 'lamp/command'), start(*files)
    probe.until(lambda: run.process.poll() is not None)
    assert run.process.returncode == 0
    states = [command.data for command in commands]
    assert states[0] and False in states[:-1] and not states[-1]
