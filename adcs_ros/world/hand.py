"""The operator's hand in a simulation: it takes the table to a tilt and a spin, and lets go.

It sets the rate for each step, so the motion is smooth and every sensor feels it. The vertical in
body axes, u, obeys du/dt = u × ω. So the part of ω along u spins the table without tilting it, and
the part across u is chosen to move u along a cubic path.
"""

import math

import numpy as np

from adcs_ros.geometry.quaternions import conjugate, rotate, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Vector
from adcs_ros.world.timeline import ROUNDING

HOLDING_TIME = 3.0
"""Seconds from taking hold of the table to letting go."""
_Z = np.array([0.0, 0.0, 1.0])


class Hand:
    def __init__(
        self,
        start: float,
        spin_deg_s: float | Vector | None,
        tilt_deg: float | tuple[float, float] | None,
        on_table: bool,
    ) -> None:
        self._start, self._spin, self._tilt, self._on_table = start, spin_deg_s, tilt_deg, on_table
        self._taken: tuple[Array, Array] | None = None
        self.has_let_go = False

    def steer(self, state: Array, t: float, then: float) -> None:
        """Set the rate in a state, which begins with q and ω, for the step from `t` to `then`."""
        if t < self._start - ROUNDING:
            return
        up_body = rotate(conjugate(state[:4]), _Z) if self._on_table else _Z
        if self._taken is None:
            self._taken, self._start = (up_body, state[4:7].copy()), t
        first_up, first_rate = self._taken
        share = min((then - self._start) / HOLDING_TIME, 1.0)
        self.has_let_go = share > 1 - ROUNDING
        if isinstance(self._spin, tuple):
            goal = np.radians(self._spin)
        else:
            kept = first_rate @ first_up
            goal = up_body * (kept if self._spin is None else math.radians(self._spin))
        rate = first_rate + share * (goal - first_rate)
        if self._tilt is not None and not self.has_let_go:
            wanted = self._path(first_up, np.cross(first_up, first_rate), share)
            rate = up_body * (rate @ up_body) + np.cross(wanted, up_body) / (then - t)
        state[4:7] = rate

    def _path(self, first_up: Array, first_velocity: Array, s: float) -> Array:
        """Hermite's cubic, which arrives at rest."""
        tilts = self._tilt if isinstance(self._tilt, tuple) else (self._tilt or 0.0, 0.0)
        roll, pitch = np.radians(tilts)
        last_up = np.array(
            [-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)]
        )
        carried = first_velocity * HOLDING_TIME * s * (1 - s) ** 2
        return unit(first_up + (last_up - first_up) * s**2 * (3 - 2 * s) + carried)
