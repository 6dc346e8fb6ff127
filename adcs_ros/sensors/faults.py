"""Faults that a sensor can be given."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Settings, Vector
from adcs_ros.world.timeline import ROUNDING, Timeline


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

    def active(self, t: Array, began: float, timeline: Timeline) -> Array:
        """`began` is when the sensor's run began."""
        elapsed = t - began
        return (elapsed >= self.start) & (elapsed < self.start + (self.duration or np.inf))

    def span(self, began: float, timeline: Timeline) -> tuple[float, float]:
        """The stamps of its start and its end."""
        return began + self.start, began + self.start + (self.duration or np.inf)


class PhaseFault(Fault):
    """Its `start` counts from the start of a phase, and it ends with the phase at the latest."""

    phase: str

    def active(self, t: Array, began: float, timeline: Timeline) -> Array:
        start = timeline.spans.get(self.phase, (np.inf, np.inf))[0]
        return timeline.during(self.phase, t) & super().active(t, start - ROUNDING, timeline)

    def span(self, began: float, timeline: Timeline) -> tuple[float, float]:
        """The end is before the start if the phase ended before the fault was due."""
        opens, closes = timeline.spans.get(self.phase, (np.inf, np.inf))
        start, end = super().span(opens, timeline)
        return start, min(end, closes)
