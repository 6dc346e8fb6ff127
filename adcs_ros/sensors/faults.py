"""Faults that a sensor can be given."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from adcs_ros.samples import Array
from adcs_ros.settings import Settings, Vector


class Fault(Settings):
    kind: Literal['noisy', 'biased', 'stuck', 'saturated', 'silent']
    """What goes wrong."""
    start: NonNegativeFloat = 0.0
    """Seconds after the run begins."""
    duration: PositiveFloat | None = None
    """Seconds. By default, to the end."""
    factor: PositiveFloat = 100.0
    """`noisy`: how many times the usual noise."""
    offset: Vector | None = None
    """`biased`: added on the sensor's axes, in SI units; a rotation vector for a star tracker."""
    limit: PositiveFloat | None = None
    """`saturated`: each axis is clipped to this, in SI units."""

    @model_validator(mode='after')
    def _has_its_size(self) -> 'Fault':
        if self.kind == 'biased' and self.offset is None:
            raise ValueError('a biased fault needs an offset')
        if self.kind == 'saturated' and self.limit is None:
            raise ValueError('a saturated fault needs a limit')
        return self

    def active(self, elapsed: Array) -> Array:
        return (elapsed >= self.start) & (elapsed < self.start + (self.duration or np.inf))
