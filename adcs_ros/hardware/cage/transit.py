"""Whether real coils are still ramping after a jump in the wanted field.

During a ramp, `cage/field` would be a step behind the true field, by tens of µT. So it is withheld,
since it would be a wrong reference for the magnetometer.
"""

import math

import numpy as np

from adcs_ros.hardware.cage.guard import LONGEST_RAMP
from adcs_ros.numerics.samples import Array

_LEAST_JUMP = 3e-6  # T, which is ten times a cheap magnetometer's noise
_JUMP_FACTOR = 3.0  # times the step before, so that an orbit at a high speed is not a jump


class Transit:
    def __init__(self) -> None:
        self._wanted: Array | None = None
        self._step, self._until, self._reports = math.inf, -math.inf, 0

    def want(self, field: Array, now: float) -> None:
        if self._wanted is not None:
            before, self._step = self._step, float(np.linalg.norm(field - self._wanted))
            if self._step > _LEAST_JUMP + _JUMP_FACTOR * before:
                self._until, self._reports = now + LONGEST_RAMP, 0
        self._wanted = field

    def goes_on(self, has_arrived: bool, now: float) -> bool:
        """Call for each report. In the first after a jump, `has_arrived` is about the old field."""
        self._reports += 1
        if has_arrived and self._reports > 1:
            self._until = -math.inf
        return now < self._until
