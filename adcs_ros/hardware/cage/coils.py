"""From currents to the field at the centre, and back."""

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Vector
from adcs_ros.world.surroundings import TYPICAL_ROOM_FIELD

_SWEEP_PERIODS = (5.0, 7.0, 11.0)  # s; unrelated, so that the axes can be told apart
_SWEEP_FIELD = 6e-5  # T
_SLACK = 1e-3  # A, which is as fine as a supply is set


def in_microtesla(field: Array) -> str:
    return f'({", ".join(f"{round(part * 1e6, 1) + 0.0:g}" for part in field)}) µT'


class Coils:
    """Fields are in laboratory axes, and currents are signed by the polarity."""

    def __init__(self, settings: CageSettings, room_field: Vector | None) -> None:
        axes = settings.by_axis.values()
        unsurveyed = TYPICAL_ROOM_FIELD if settings.backend == 'emulated' else (0.0, 0.0, 0.0)
        self.room_field = np.array(room_field or unsurveyed)
        self.knows_room = bool(self.room_field.any())
        self.matrix = np.array(settings.matrix or np.diag([axis.tesla_per_amp for axis in axes]))
        self._inverse = np.linalg.inv(self.matrix)
        wired = [settings.backend != 'scpi' or bool(axis.resource) for axis in axes]
        self.highest = np.array([axis.max_current for axis in axes]) * wired
        self.lowest = -self.highest * [
            settings.is_bipolar(axis) or bool(settings.polarity) for axis in axes
        ]

    def field(self, currents: Array) -> Array:
        return currents @ self.matrix.T + self.room_field

    def currents(self, field: Array) -> Array:
        """The currents that cancel the room's field and make `field`, whatever the limits."""
        return (field - self.room_field) @ self._inverse.T

    def is_beyond_reach(self, field: Array) -> Array:
        """Whether a field needs a current beyond the limits. It takes one field or several rows."""
        needed = self.currents(field)
        return np.asarray(
            ((needed < self.lowest - _SLACK) | (needed > self.highest + _SLACK)).any(-1)
        )

    def reach(self, field: Array) -> Array:
        """The least and the most that each axis makes, while the others make this field."""
        currents = np.clip(self.currents(field), self.lowest, self.highest)
        ends = np.array([self.lowest, self.highest]) - currents
        return np.sort(self.field(currents) + ends * np.diag(self.matrix), axis=0).T

    def shortfalls(self, fields: Array) -> list[str]:
        """Which axes cannot make these fields."""
        needed, found = self.currents(fields), []
        for name, column, low, high in zip('xyz', needed.T, self.lowest, self.highest, strict=True):
            if column.min() < low - _SLACK or column.max() > high + _SLACK:
                if not high:
                    limit = 'it has no supply'
                elif not low and column.min() < 0:
                    limit = 'without cage.polarity it cannot reverse'
                else:
                    limit = f'its max_current is {high:g} A'
                found.append(
                    f'The field is out of reach on {name}: it needs {column.min():.2f} to '
                    f'{column.max():.2f} A, but {limit}.'
                )
        return found

    def sweep(self, t: Array) -> Array:
        """Fields that swing each current through up to half of its range."""
        reach = _SWEEP_FIELD / np.linalg.norm(self.matrix, axis=0)
        swing = np.minimum((self.highest - self.lowest) / 4, reach)
        middle = np.where(self.lowest < 0, 0.0, swing)
        return self.field(middle + swing * np.sin(2 * np.pi * t[:, None] / _SWEEP_PERIODS))
