"""Emulated supplies over TCP, and a magnetometer that feels the coils on them."""

import time

import numpy as np

from devices.supplies import Kepco

TESLA_PER_AMP = 8.1e-5


class Cage:
    def __init__(self, plug, overlay):
        self.lines = {name: plug(Kepco()) for name in 'xyz'}
        self.supplies = [line.device for line in self.lines.values()]
        self.axes = {
            n: {'dialect': 'kepco_bop', 'resource': line.resource} for n, line in self.lines.items()
        }
        self.config = overlay(cage={'backend': 'scpi', 'axes': self.axes, 'command_timeout': 1})

    def is_driven(self):
        return all(s.outputs[1].on and s.outputs[1].peak > 0.05 for s in self.supplies)

    def is_off(self):
        return all(supply.is_off() for supply in self.supplies)

    def was_on(self):
        return any(supply.outputs[1].was_on for supply in self.supplies)

    def field(self):
        """Of the coils alone, T."""
        return TESLA_PER_AMP * np.array(
            [s.outputs[1].amps * s.outputs[1].on for s in self.supplies]
        )


class BoardInTheCage:
    """A microcontroller at rest. It prints a rate, a force and the field, at 100 Hz."""

    def __init__(self, cage, room_field):
        self._cage, self._room_field = cage, room_field
        self._rng, self._due = np.random.default_rng(0), 0.0

    def idle(self, send):
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.01
            ideal = [0, 0, 0, 0, 0, 9.81, *(self._room_field + self._cage.field())]
            values = self._rng.normal(ideal, np.repeat([1e-3, 0.03, 3e-7], 3))
            send(','.join(f'{value:.6g}' for value in values).encode() + b'\n')

    def receive(self, data, send):
        return b''
