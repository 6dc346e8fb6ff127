"""Smooth functions of the date, interpolated from a coarse grid.

The orbit and the Earth's field cost more to work out than a step of the filter does. The grid is
of whole dates, so a result does not depend on how the stamps were cut into batches.
"""

from collections.abc import Callable

import numpy as np

from adcs_ros.numerics.samples import Array

REFERENCE_GRID = 10.0
"""[s] A cubic through references this far apart is good to 1e-6 in low orbit."""

_NODES = np.arange(-1.0, 3)
# Row k has the coefficient of uᵏ, in the cubic through the values at those nodes.
_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))


class Cubics:
    """One for each stamp: a + b u + c u² + d u³, where u runs from 0 to 1 in its cell."""

    def __init__(self, function: Callable[[Array], Array], t: Array) -> None:
        place = t / REFERENCE_GRID
        cell = np.floor(place)
        starts = np.flatnonzero(np.concatenate([[True], cell[1:] != cell[:-1]]))
        nodes, index = np.unique(cell[starts] + _NODES[:, None], return_inverse=True)
        values = function(nodes * REFERENCE_GRID)[index.reshape(4, -1)]
        # Stamps run along the last axis, where NumPy is quick.
        by_cell = sum(_CUBIC[:, k, None, None] * values[k].T for k in range(4))
        self._terms = np.repeat(by_cell, np.diff(starts, append=len(t)), axis=2)
        self._u = place - cell

    def value(self) -> Array:
        (a, b, c, d), u = self._terms, self._u
        return np.transpose(a + u * (b + u * (c + u * d)))

    def rate(self) -> Array:
        (_, b, c, d), u = self._terms, self._u
        return np.transpose(b + u * (2 * c + 3 * d * u)) / REFERENCE_GRID

    def acceleration(self) -> Array:
        (_, _, c, d), u = self._terms, self._u
        return np.transpose(2 * c + 6 * d * u) / REFERENCE_GRID**2
