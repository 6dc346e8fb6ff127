"""Rival attitudes: where to start them, and how far apart they end."""

import math

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.estimation.core.odds import TEMPER
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.numerics.samples import Array

TWISTS = 6
"""[starts] Round a direction, so that one is within 30° of the truth."""
SAME_ATTITUDE = 0.15
"""[rad] Starts that end this close have found the same solution."""


def twists(seen_body: Array, reference: Array, count: int = TWISTS) -> Array:
    """Attitudes that are evenly spaced round a direction."""
    onto = g.rotation_onto(tuple(unit(seen_body)), tuple(unit(reference)))
    turns = from_rotation_vector(np.outer(np.arange(count) * 2 * np.pi / count, unit(reference)))
    return multiply(turns, from_rotation_vector(onto))


def angle_between(first: Array, second: Array) -> float:
    return 2 * math.acos(min(abs(float(first @ second)), 1.0))


def weighted_spread(angles: ArrayLike, costs: Array) -> float:
    """The mean square of the rivals' angles from the best one, weighted by their likelihood."""
    weights = np.exp(TEMPER * (costs.min() - costs) / 2)
    return float(weights @ np.square(np.nan_to_num(angles)) / weights.sum())
