"""Where a pixel looks, and how its temperature stands for radiance."""

import math
from typing import Any, NamedTuple

import numpy as np

from adcs_ros.numerics.samples import Array

ROWS, COLUMNS = 24, 32
_KELVIN, _UNIT_TEMPERATURE = 273.15, 300.0


def radiance(celsius: Any) -> Any:
    """In units of a body at 300 K. Light adds and blurs in radiance, not in temperature."""
    return np.square(np.square((celsius + _KELVIN) / _UNIT_TEMPERATURE))


def celsius(radiance: Array) -> Array:
    """NaN where noise has made the radiance negative, as on the real device."""
    return np.where(radiance > 0, np.abs(radiance) ** 0.25 * _UNIT_TEMPERATURE - _KELVIN, np.nan)


class Optics(NamedTuple):
    """An equidistant projection with radial distortion."""

    column_angle: float
    row_angle: float
    centre_column: float
    centre_row: float
    distortion: float

    @staticmethod
    def of(
        fov_deg: tuple[float, float], centre: tuple[float, float], distortion: float
    ) -> 'Optics':
        return Optics(
            math.radians(fov_deg[0]) / COLUMNS, math.radians(fov_deg[1]) / ROWS, *centre, distortion
        )

    def direction(self, row: Array, column: Array) -> Array:
        x = (column - self.centre_column) * self.column_angle
        y = (row - self.centre_row) * self.row_angle
        stretch = 1 + self.distortion * (x * x + y * y)
        angle = np.hypot(x, y) * stretch
        factor = np.sinc(angle / np.pi) * stretch
        return np.stack([x * factor, y * factor, np.cos(angle)], axis=-1)

    def pixel_directions(self) -> Array:
        """(ROWS · COLUMNS, 3)."""
        return self.direction(*np.divmod(np.arange(ROWS * COLUMNS), COLUMNS))

    def project(self, directions: Array) -> tuple[Array, Array]:
        """The row and the column of each direction, which may lie off the array."""
        x, y, z = directions.T
        sine = np.maximum(np.hypot(x, y), 1e-12)
        angle = ideal = np.minimum(
            np.arctan2(sine, z),
            1.2 * math.hypot(COLUMNS * self.column_angle, ROWS * self.row_angle) / 2,
        )
        for _ in range(6):
            ideal = ideal - (ideal + self.distortion * ideal**3 - angle) / (
                1 + 3 * self.distortion * ideal**2
            )
        return (
            self.centre_row + ideal * y / sine / self.row_angle,
            self.centre_column + ideal * x / sine / self.column_angle,
        )
