"""The Helmholtz cage: its settings and its emulated coils."""

import math
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from adcs_ros.samples import Array
from adcs_ros.settings import Settings


class CageAxis(Settings):
    tesla_per_amp: PositiveFloat = 8.1e-5
    """The field of this axis's pair of coils."""
    max_current: PositiveFloat = 3.0
    """A."""


class CageAxes(Settings):
    x: CageAxis = CageAxis()
    y: CageAxis = CageAxis()
    z: CageAxis = CageAxis()


class CageSettings(Settings):
    backend: Literal['emulated', 'external'] = 'emulated'
    """`external`: your own controller takes `cage/command` and answers on `cage/field`."""
    rate: PositiveFloat = 10.0
    """Hz, of commands and of `cage/field`."""
    time_constant: PositiveFloat = 0.004
    """L/R of the emulated coils, s."""
    command_timeout: PositiveFloat = 2.0
    """Seconds without a command after which the currents go to zero."""
    axes: CageAxes = CageAxes()


class EmulatedCoils:
    """Three pairs of coils that cancel the room's field and add the commanded one."""

    def __init__(self, settings: CageSettings, room_field: Array) -> None:
        axes = settings.axes.x, settings.axes.y, settings.axes.z
        self._settings, self._room_field = settings, room_field
        self._tesla_per_amp = np.array([axis.tesla_per_amp for axis in axes])
        self._max_current = np.array([axis.max_current for axis in axes])
        self._current = self._setpoint = np.zeros(3)
        self._t = self._commanded_at = -math.inf

    def command(self, t: float, field: Array) -> bool:
        """Ask for a field from t on. Returns whether it is within reach; NaN raises ValueError."""
        if not np.isfinite(field).all():
            raise ValueError(f'the commanded field {field} is not finite')
        self.field(t)
        wanted = (field - self._room_field) / self._tesla_per_amp
        self._setpoint = np.clip(wanted, -self._max_current, self._max_current)
        self._commanded_at = t
        return bool((self._setpoint == wanted).all())

    def field(self, t: float) -> Array:
        """The field at the centre, in laboratory axes."""
        expiry = self._commanded_at + self._settings.command_timeout
        if t > expiry:
            self._settle(expiry)
            self._setpoint = np.zeros(3)
        self._settle(t)
        return np.asarray(self._room_field + self._current * self._tesla_per_amp)

    def _settle(self, t: float) -> None:
        if t > self._t:
            remaining = math.exp((self._t - t) / self._settings.time_constant)
            self._current = self._setpoint + (self._current - self._setpoint) * remaining
            self._t = t
