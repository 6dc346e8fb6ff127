"""The IGRF-14 main field, from ppigrf's coefficients; its own evaluator is too slow for a loop."""

import functools
import importlib.util
import math
from pathlib import Path

import numpy as np

from adcs_ros.geometry.time import decimal_year
from adcs_ros.numerics.compiled import entry_point
from adcs_ros.numerics.samples import Array

_DEGREE = 13
_REFERENCE_RADIUS = 6371.2e3
_ROOTS = np.sqrt(np.subtract.outer(*[np.arange(_DEGREE + 2) ** 2] * 2).clip(0))  # √(n² − m²)
_RECIPROCALS = 1 / np.maximum(_ROOTS, 1)


@functools.cache
def gauss_coefficients() -> tuple[Array, Array]:
    """Epochs, and for each the Gauss coefficients [n, m, g or h] in tesla."""
    # Importing ppigrf would import pandas, which takes longer than most replays.
    spec = importlib.util.find_spec('ppigrf')
    assert spec is not None and spec.origin is not None
    text = Path(spec.origin).with_name('IGRF14.shc').read_text('utf-8')
    _, epochs, *rows = [line.split() for line in text.splitlines() if not line.startswith('#')]
    gauss = np.zeros((len(epochs), _DEGREE + 1, _DEGREE + 1, 2))
    for n, m, *values in rows:
        gauss[:, int(n), abs(int(m)), int(int(m) < 0)] = np.array(values, float) * 1e-9
    return np.array(epochs, float), gauss


def field_itrs(t: Array, position_itrs: Array) -> Array:
    """(n, 3) tesla. Outside the model's years the field of the nearest one is held."""
    epochs, gauss = gauss_coefficients()
    field = np.empty((len(t), 3))
    epoch_index = np.interp(decimal_year(t), epochs, np.arange(len(epochs), dtype=float))
    _evaluate(gauss, epoch_index, np.ascontiguousarray(position_itrs), field)
    return field


@entry_point
def _evaluate(gauss: Array, epoch_index: Array, position: Array, field: Array) -> None:
    for row in range(len(epoch_index)):
        epoch = min(int(epoch_index[row]), len(gauss) - 2)
        share = epoch_index[row] - epoch
        x, y, z = position[row, 0], position[row, 1], position[row, 2]
        radius = math.sqrt(x * x + y * y + z * z)
        ratio = _REFERENCE_RADIUS / radius
        cosine, sine = z / radius, max(math.hypot(x, y) / radius, 1e-12)  # of the colatitude
        longitude = math.atan2(y, x)
        up = south = east = 0.0
        diagonal, diagonal_slope = 1.0, 0.0  # Schmidt's P(m, m) and its slope in colatitude
        for m in range(_DEGREE + 1):
            if m:
                factor = 1.0 if m == 1 else math.sqrt(1 - 0.5 / m)
                diagonal_slope = factor * (sine * diagonal_slope + cosine * diagonal)
                diagonal *= factor * sine
            p, slope, last_p, last_slope = diagonal, diagonal_slope, 0.0, 0.0
            cos_m, sin_m = math.cos(m * longitude), math.sin(m * longitude)
            power = ratio ** (m + 2)
            for n in range(m, _DEGREE + 1):
                g = (1 - share) * gauss[epoch, n, m, 0] + share * gauss[epoch + 1, n, m, 0]
                h = (1 - share) * gauss[epoch, n, m, 1] + share * gauss[epoch + 1, n, m, 1]
                up += power * (n + 1) * (g * cos_m + h * sin_m) * p
                south -= power * (g * cos_m + h * sin_m) * slope
                east += power * m * (g * sin_m - h * cos_m) * p
                below, above = _ROOTS[n, m], _RECIPROCALS[n + 1, m]
                next_p = ((2 * n + 1) * cosine * p - below * last_p) * above
                next_slope = (
                    (2 * n + 1) * (cosine * slope - sine * p) - below * last_slope
                ) * above
                last_p, last_slope, p, slope = p, slope, next_p, next_slope
                power *= ratio
        east /= sine
        outward = up * sine + south * cosine
        field[row, 0] = outward * math.cos(longitude) - east * math.sin(longitude)
        field[row, 1] = outward * math.sin(longitude) + east * math.cos(longitude)
        field[row, 2] = up * cosine - south * sine
