"""Real samples: a balancing with sliders on a topic, and faults on the way to the estimator."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from adcs_ros.msg import Channels
from scipy.integrate import solve_ivp

from adcs_ros import load_config, read_log
from devices.boards import Board

INERTIA, WEIGHT = [0.265, 0.246, 0.427], 14 * 9.80665


class Pendulum:
    """A table that rocks about y, with a microcontroller that prints its rate and force."""

    def __init__(self):
        self.offset, self._rng = np.array([1e-4, 0, -2e-3]), np.random.default_rng(0)
        self._state, self._t = np.array([0.2, 0.0]), time.monotonic()

    def _slope(self, _t, state):
        x, _, z = self.offset
        return state[1], WEIGHT * (x * np.cos(state[0]) + z * np.sin(state[0])) / INERTIA[1]

    def idle(self, send):
        """It samples on its own steady clock, however late this thread is."""
        while (now := self._t + 0.02) <= time.monotonic():
            before = self._state
            self._state = solve_ivp(self._slope, (self._t, now), before, rtol=1e-8).y[:, -1]
            pitch, rate, self._t = self._state[0], (self._state - before)[0] / 0.02, now
            ideal = [0, rate, 0, -9.81 * np.sin(pitch), 0, 9.81 * np.cos(pitch)]
            values = self._rng.normal(ideal, np.repeat([1e-3, 0.02], 3))
            send(','.join(f'{value:.6f}' for value in [1e3 * now, *values]).encode() + b'\n')

    def receive(self, data, send):
        return b''


@pytest.fixture
def table(plug):
    line = plug(Pendulum(), 'ttyACM0')
    device = {'port': line.resource, 'time_field': 0}
    line.device.sensors = {
        name: {'type': kind, 'source': 'serial', 'device': device | {'fields': [k, k + 1, k + 2]}}
        for name, kind, k in (('gyro', 'gyro', 1), ('accel', 'accelerometer', 4))
    }
    line.device.sensors['accel']['at_pivot'] = True
    return line.device


def test_a_real_table_is_swung_and_its_sliders_are_moved_on_a_topic(
    probe, table, overlay, tmp_path
):
    sliders = [
        {'direction': axis, 'mass': 0.7, 'travel': [-0.01, 0.01]} for axis in ([1, 0, 0], [0, 1, 0])
    ]
    lab = overlay(
        sensors=table.sensors,
        spacecraft={'inertia': INERTIA},
        table={'sliders': sliders, 'slider_drive': {'type': 'topic'}},
    )
    commands = probe.listen(Channels, 'sliders/command')
    positions = probe.node.create_publisher(Channels, 'sliders/position', 1)
    words = ['balance', '--config', lab, '--duration=10', '--rounds=2', '--out', tmp_path / 'out']
    with subprocess.Popen([sys.executable, '-m', 'adcs_ros', *words], stdin=subprocess.PIPE) as run:
        run.stdin.write(b'\n\n')
        run.stdin.close()
        while run.poll() is None:
            standing = list(commands[-1].values) if commands else [0.0, 0.0]
            table.offset[0] = 1e-4 + standing[0] * 0.7 / 14
            positions.publish(Channels(values=standing))
            probe.pause(0.05)
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['rounds'] == 2 and 'true_residual_torque' not in summary
    assert abs(table.offset[0]) < 2e-5
    # With its centre 2 mm down, a degree of doubt about the vertical is far above the goal.
    assert run.returncode == 1 and summary['residual_torque_sigma'] > 1e-3
    assert load_config(tmp_path / 'out/balance.yaml').table.sliders[0].position == pytest.approx(
        standing[0], abs=1e-6
    )


def test_a_fault_reaches_the_estimator_and_the_board_but_not_the_bag(start, table, overlay, plug):
    board = plug(Board())
    table.sensors['accel']['faults'] = [{'kind': 'stuck', 'start': 3}]
    link = {'port': f'tcp://127.0.0.1:{board.resource.split("::")[2]}'}
    run = start('--config', overlay(sensors=table.sensors, link=link), '--duration', '7')
    assert run.process.wait(120) == 0
    assert 'accel is stuck' in run.output() and run.summary()['live']['replay_difference_rad'] == 0
    sent = np.array(board.device.lines('accel'))[:, 1]
    assert np.ptp(sent[-50:]) == 0 < np.ptp(sent[:50])
    assert np.ptp(read_log(run.out / 'bag').sensors['accel'].values[-50:, 0]) > 0
