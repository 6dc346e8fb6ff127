"""What has happened in a run: when each phase began and ended, and when the lamp was switched.

A simulation and the nodes add to it as the run goes on, and a bag gives it back whole.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from adcs_ros.numerics.samples import Array

ROUNDING = 1e-5
"""Seconds by which two copies of a stamp may differ. A float near 2e9 s is good to 0.25 µs."""


class PhaseState(IntEnum):
    """Numbered as in the message `Phase`."""

    PROMPTING = 0
    RUNNING = 1
    FINISHED = 2
    ABORTED = 3


class Mark(NamedTuple):
    t: float
    state: PhaseState
    number: int
    """The phase's place in the procedure, from 0."""
    name: str
    text: str = ''
    """The prompt, or why the phase timed out or was aborted."""


@dataclass
class Timeline:
    marks: list[Mark] = field(default_factory=list)
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The start and the end of each phase that has begun, by name. A running one ends at inf."""
    lamp: list[tuple[float, bool]] = field(default_factory=list)
    """Each stamp from which the lamp was on or off. It is on before the first."""

    def add(self, mark: Mark) -> None:
        if mark in self.marks:
            return
        self.marks.append(mark)
        if mark.state == PhaseState.RUNNING:
            self.spans[mark.name] = mark.t, math.inf
        elif mark.state != PhaseState.PROMPTING and mark.name in self.spans:
            self.spans[mark.name] = self.spans[mark.name][0], mark.t

    def during(self, phase: str, t: Array) -> Array:
        start, end = self.spans.get(phase, (math.inf, math.inf))
        return (t >= start - ROUNDING) & (t < end - ROUNDING)

    def ending(self, phase: str) -> Mark | None:
        """None if it has not ended, or if the recording broke off before that."""
        return next(
            (m for m in self.marks if m.name == phase and m.state >= PhaseState.FINISHED), None
        )

    def switch_lamp(self, t: float, is_on: bool) -> None:
        if not self.lamp or (t > self.lamp[-1][0] and is_on != self.lamp[-1][1]):
            self.lamp.append((t, is_on))

    def is_lit(self, t: Array, warm_up: float = 0.0) -> Array:
        """A lamp that comes on again gives its full light only after `warm_up` seconds."""
        if not self.lamp:
            return np.ones(len(t), bool)
        stamps, states = np.array([(-math.inf, True), *self.lamp]).T
        latest = np.searchsorted(stamps, t + ROUNDING, 'right') - 1
        is_warm = (latest <= 1) | (t + ROUNDING >= stamps[latest] + warm_up)
        return (states[latest] > 0) & is_warm
