"""A direction that points the wrong way, as a Sun vector does that follows the light.

It turns with the body as it should, and for some minutes iron and a wrong clock can make up for it.
Only its angle to another direction gives it away, since that does not depend on the attitude:

    b₁·b₂ = r₁·r₂ if both are right,   b₁·b₂ = −r₁·r₂ if one is reversed
"""

import itertools

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor

REVERSED_SHARE = 0.05
"""[1] Of the mean squared misfit, that a reversal may leave: about what a usual hard iron does."""


def has_reversed_direction(setup: FilterSetup, rows: Array) -> bool:
    directions = [
        _directions(sensor, rows[rows[:, columns.SENSOR] == index])
        for index, sensor in setup.indexed(Sensor).items()
        if setup.kinds[index] == Kind.DIRECTION
    ]
    for first, second in itertools.combinations(sorted(filter(np.size, directions), key=len), 2):
        second = second[np.minimum(np.searchsorted(second[:, 0], first[:, 0]), len(second) - 1)]
        seen, expected = (first * second)[:, 1:].reshape(-1, 2, 3).sum(axis=2).T
        if np.square(seen + expected).sum() < REVERSED_SHARE * np.square(seen - expected).sum():
            return True
    return False


def _directions(sensor: Sensor, rows: Array) -> Array:
    """Rows of the stamp, the unit vector in body axes, and that in reference axes."""
    body = rows[:, columns.VALUE : columns.VALUE + 3] @ sensor.to_body.T
    vectors = body, rows[:, columns.REFERENCE : columns.REFERENCE + 3]
    units = [v / np.linalg.norm(v, axis=1, keepdims=True) for v in vectors]
    table = np.column_stack([rows[:, columns.T], *units])
    return table[np.isfinite(table).all(axis=1)]
