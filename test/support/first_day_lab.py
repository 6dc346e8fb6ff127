"""A lab for `adcs commission`: a board on a serial line, in a cage, in an operator's hands."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from scipy.spatial.transform import Rotation

from graph_checks import BEST_EFFORT
from waiting import wait

ROOM_FIELD, HARD_IRON = np.array([4e-6, 1.8e-5, -4.5e-5]), np.array([5e-6, -8e-6, 3e-6])
LAMP = np.array([0.6, 0.48, 0.64])
MAG_MOUNT = Rotation.from_rotvec([1.0, -2.0, 1.5], degrees=True)
CAMERA_DELAY = 0.08
_CAMERA, _MARKER = Rotation.from_euler('z', 70, True), Rotation.from_euler('xz', [5, 40], True)
_PERIOD = 0.04
MOTIONS = {
    'float level': lambda t: [0.3 * t, 0.2 * np.sin(2.1 * t), 0.2 * np.sin(3 * t)],
    'Lift the platform': lambda t: [1.3 * t, 0.83 * t, 2.1 * t],
    'rock the table': lambda t: [4 * np.sin(t / 4.5), 0.4 * np.sin(1.3 * t), 0.4 * np.sin(1.9 * t)],
}
"""Yaw, pitch and roll, by some words of the request. After any other, the table rests."""


class HandledTable:
    """Its microcontroller prints its clock, a rate, a force, the field and the lamp's direction."""

    def __init__(self, field):
        self._field, self._rng, self._t = field, np.random.default_rng(0), time.time()
        self.obey('')

    def obey(self, request):
        motion = next((one for words, one in MOTIONS.items() if words in request), None)
        self._motion = motion or (lambda _: [0, 0, 0]), time.time()

    def attitude(self, t):
        motion, began = self._motion
        return Rotation.from_euler('ZYX', motion(t - began))

    def idle(self, send):
        """It samples on its own steady clock, however late this thread is."""
        while (now := self._t + _PERIOD) <= time.time():
            to_body, self._t = self.attitude(now).inv(), now
            rate = -(to_body * self.attitude(now - _PERIOD)).as_rotvec() / _PERIOD
            force, field, lamp = to_body.apply([[0, 0, 9.80665], self._field(), LAMP])
            ideal = [*(1.01 * rate), *force, *(MAG_MOUNT.inv().apply(field) + HARD_IRON), *lamp]
            values = self._rng.normal(ideal, np.repeat([1e-3, 0.03, 2e-7, 0.005], 3))
            cells = [f'{1e3 * (now % 1e5):.1f}', *(f'{value:.6g}' for value in values)]
            send(','.join(cells).encode() + b'\n')

    def receive(self, data, send):
        return b''


def sensors_on(port):
    kinds = {'gyro': 'gyro', 'accel': 'accelerometer', 'mag': 'magnetometer', 'sun': 'sun'}
    sensors = {
        name: {
            'type': kind,
            'source': 'serial',
            'device': {'port': port, 'time_field': 0, 'fields': [3 * k + 1, 3 * k + 2, 3 * k + 3]},
        }
        for k, (name, kind) in enumerate(kinds.items())
    }
    sensors['accel']['at_pivot'] = True
    return sensors


class Camera(threading.Thread):
    """It is turned against the room, its marker sits askew, and its stamps are late."""

    def __init__(self, node, table):
        super().__init__(daemon=True)
        self._poses = node.create_publisher(PoseStamped, 'mocap/pose', BEST_EFFORT)
        self._table, self.done = table, threading.Event()

    def pose(self, attitude):
        return _CAMERA * attitude * _MARKER

    def run(self):
        message, rng = PoseStamped(), np.random.default_rng(1)
        while not self.done.wait(0.05):
            stamp, q = message.header.stamp, message.pose.orientation
            stamp.sec, stamp.nanosec = divmod(now := time.time_ns(), 10**9)
            seen = self.pose(self._table.attitude(now / 1e9 - CAMERA_DELAY))
            q.x, q.y, q.z, q.w = rng.normal(seen.as_quat(), 3e-4)
            self._poses.publish(message)


class Operator:
    """At the terminal of one `adcs commission`."""

    def __init__(self, table, log, *words):
        self._table, self._log, self._answered = table, log, 0
        command = [sys.executable, '-m', 'adcs_ros', 'commission', *map(str, words)]
        with log.open('w') as file:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=file, stderr=file, start_new_session=True
            )

    def said(self):
        return self._log.read_text()

    def do(self, words, answer=''):
        """Waits for the next question, which must have these words."""

        def asked():
            assert self.process.poll() is None, self.said()
            text = self.said()[self._answered :]
            return text.endswith(('Enter. ', 'quit. ')) and text

        self._answered += len(request := wait(asked, 900))
        assert words in request.splitlines()[-1], self.said()
        self._table.obey(request.splitlines()[-1])
        self.process.stdin.write(f'{answer}\n'.encode())
        self.process.stdin.flush()

    def ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def exit_code(self):
        return self.process.wait(900)

    def leave(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.process.stdin.close()
        print(self.said())
