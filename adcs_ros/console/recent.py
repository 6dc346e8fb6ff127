"""Values that expire when their source stops publishing."""

import math
from typing import Generic, TypeVar

import numpy as np

from adcs_ros.analysis.accuracy import KnownAttitude, is_attitude
from adcs_ros.numerics.samples import Samples

T = TypeVar('T')

_LEAST_PATIENCE = 1.5  # s: three health reports, so that a busy computer makes nothing flicker
_MISSED = 3  # periods of a slow source
_MOST_ATTITUDES = 4000


class Recent(Generic[T]):
    """A source's last value. `now` is on a steady clock, since stamps stop when the data do."""

    def __init__(self) -> None:
        self._value: T | None = None
        self.heard, self._patience = -math.inf, _LEAST_PATIENCE

    def put(self, value: T, now: float) -> None:
        # The time-out at most doubles, so that one outage is not mistaken for a slow source.
        patience = min(_MISSED * (now - self.heard), 2 * self._patience)
        self._value, self.heard, self._patience = value, now, max(patience, _LEAST_PATIENCE)

    def get(self, now: float) -> T | None:
        return self._value if now - self.heard <= self._patience else None


class RecentAttitudes(Recent[KnownAttitude]):
    """The attitudes of the last few seconds, so that sources can be compared at one stamp."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds

    def add(self, new: Samples, now: float) -> None:
        if not (new := new[is_attitude(new)]):
            return
        joined = Samples.join([self._value.samples, new]) if self._value else new
        newest = new.t[-1]  # any later stamp is from before the clock jumped back
        rows = np.flatnonzero(joined.t <= newest)
        kept = max(int((joined.t[rows] >= newest - self._seconds).sum()), _MISSED)
        self.put(KnownAttitude(joined[rows[-min(kept, _MOST_ATTITUDES) :]]), now)
