"""A lab's cage controller, which closes its own loop on a magnetometer of its own.

To rehearse without hardware, this serves one on port 7000:
./adcs exec env PYTHONPATH=test/support python -m devices.controllers
"""

import math
import threading
import time

import numpy as np

from devices.lines import Device, Tcp

ROOM_UT = np.array([0.0, 20.0, -44.0])


class Loop:
    """Fields are in µT. It follows its target with a first-order lag, as far as its limit."""

    def __init__(self, lag=0.15, limit=math.inf, noise=0.03):
        self.lag, self.limit, self._noise = lag, limit, noise
        self.target, self.targets = None, []
        self.obeys_off, self.gain = True, 1.0
        self._field, self._t = ROOM_UT, time.monotonic()
        self._rng, self._lock = np.random.default_rng(0), threading.Lock()

    def field(self):
        with self._lock:
            before, self._t = self._t, time.monotonic()
            target = self.target
            goal = (
                ROOM_UT if target is None else np.clip(self.gain * target, -self.limit, self.limit)
            )
            self._field = goal + (self._field - goal) * math.exp((before - self._t) / self.lag)
            return self._field

    def measure(self):
        return self._rng.normal(self.field(), self._noise)

    def aim(self, target):
        self.field()
        self.target = np.array(target)
        self.targets.append((time.monotonic(), self.target))

    def switch_off(self):
        self.field()
        self.target = None if self.obeys_off else self.target

    def is_off(self):
        return self.target is None

    def is_driven(self):
        return not self.is_off() and np.linalg.norm(self.field() - ROOM_UT) > 5


class LineController(Device):
    """It has no time-out of its own. It drops a share of its replies, at random."""

    def __init__(self, drops=0.0, ack='OK', answer='{:.3f} {:.3f} {:.3f}', **loop):
        super().__init__()
        self.loop, self._ack, self._answer = Loop(**loop), ack, answer
        self._drops, self._rng = drops, np.random.default_rng(1)

    def obey(self, command):
        word, *numbers = command.split()
        reply = self._ack and self._ack.format(command)
        if word == 'SET':
            self.loop.aim([float(number) for number in numbers])
        elif word == 'OFF':
            self.loop.switch_off()
        else:
            reply = self._answer.format(*self.loop.measure()) if word == 'GET' else 'ERR 1'
        return f'{reply}\r\n'.encode() if reply and self._rng.random() >= self._drops else None


def lines_for(line, **keys):
    """The section `cage.controller`."""
    port = line.resource
    if port.startswith('TCPIP'):
        port = f'tcp://127.0.0.1:{port.split("::")[2]}'
    return {'port': port, 'set': 'SET {x} {y} {z}', 'switch_off': 'OFF', 'read': 'GET'} | keys


if __name__ == '__main__':
    Tcp(LineController(drops=0.02), 7000)
    print('A controller is at tcp://127.0.0.1:7000. Ctrl-C ends it.', flush=True)
    threading.Event().wait()
