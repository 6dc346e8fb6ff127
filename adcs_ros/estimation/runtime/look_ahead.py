"""A copy of the filter that runs ahead of the settled one, as if no more samples were to come."""

import math
from collections.abc import Sequence

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE
from adcs_ros.estimation.filters.smoother import NO_NODES
from adcs_ros.estimation.results import INNOVATION, ROW, Estimates
from adcs_ros.estimation.step import loop
from adcs_ros.geometry.kernels import NO_TURN
from adcs_ros.numerics.compiled import SparseCopy
from adcs_ros.numerics.samples import Array

_ONLY = np.zeros(1, np.intp)


class LookAhead:
    def __init__(self, memory: Array, width: int) -> None:
        """`memory` holds the settled filter, and `width` is that of its sample table."""
        self.memory = SparseCopy(memory).restore()
        self._sample = np.zeros((1, width))
        self._row, self._innovation = np.zeros(1, ROW), np.zeros(1, INNOVATION)
        self._row['q'], self._row['covariance'] = NO_TURN, np.eye(3) * UNKNOWN_VARIANCE
        self._run(self._sample, _ONLY[:0], self._row, self._innovation)  # which loads the loop

    def _run(self, table: Array, order: Array, rows: Array, innovations: Array) -> int:
        return loop.run(self.memory, table, order, math.inf, rows, innovations, NO_NODES)[1]

    def restart(self, memory: Array, table: Array, order: Array) -> Estimates:
        """Go from the settled filter through those rows of its table."""
        self.memory.view(np.uint8)[:] = memory.view(np.uint8)
        self.memory[0].trigger.may_stop = False
        rows = np.empty(len(order), ROW)
        count = self._run(table, order, rows, np.empty(len(order), INNOVATION))
        if count:
            self._row[:] = rows[count - 1]
            self._sample = np.zeros((1, table.shape[1]))
            self._sample[0, columns.POSITION :] = table[order[-1], columns.POSITION :]
            self._sample[0, columns.SENSOR] = self.memory[0].sensors.gyro
        return Estimates.of(rows[:count])

    def step(self, t: float, rate: Sequence[float]) -> None:
        """Take one more gyro sample."""
        self._sample[0, columns.T] = t
        self._sample[0, columns.VALUE : columns.VALUE + 3] = rate
        self._run(self._sample, _ONLY, self._row, self._innovation)

    def latest(self, t: float) -> Estimates:
        """The last row, given the stamp t."""
        self._row['t'] = t
        return Estimates(Estimates.of(self._row).rows.copy())
