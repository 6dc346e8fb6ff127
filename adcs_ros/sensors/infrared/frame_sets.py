"""Which frames are read together, though each array runs on its own clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adcs_ros.numerics.samples import Array, Samples


@dataclass(frozen=True)
class FrameSet:
    stamps: Array
    """In order. What the set shows is given for the last one."""
    names: list[str]
    celsius: Array

    @property
    def t(self) -> float:
        return float(self.stamps[-1])

    @property
    def is_simultaneous(self) -> bool:
        return bool(self.stamps[0] == self.stamps[-1])


class FrameGrouper:
    """Each frame joins one set. A set depends on no later frame, so live equals replay."""

    def __init__(self, names: list[str], across_stamps: bool) -> None:
        self._across_stamps, self._arrays = across_stamps, len(names)
        self._expected = set(names)
        self._open: list[tuple[float, str, Array]] = []

    def add(self, frames: Mapping[str, Samples]) -> list[FrameSet]:
        """Take frames that are later than any before. Returns the sets that they complete."""
        by_stamp: dict[float, list[tuple[float, str, Array]]] = {}
        for name in sorted(frames):
            for t, celsius in zip(frames[name].t.tolist(), frames[name].values, strict=True):
                by_stamp.setdefault(t, []).append((t, name, celsius))
        sets = []
        for t in sorted(by_stamp):
            self._open += by_stamp[t]
            stamps, names, values = zip(*self._open, strict=True)
            # Once an array has sent a second frame, the missing arrays are not waited for.
            complete = set(names) >= self._expected or len(set(names)) < len(names)
            triggered_together = 2 * len(by_stamp[t]) > self._arrays
            if complete or triggered_together or not self._across_stamps:
                sets.append(FrameSet(np.array(stamps), list(names), np.array(values)))
                self._expected, self._open = set(names), []
        return sets
