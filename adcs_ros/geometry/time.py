"""Unix seconds (UTC) to and from the other ways of telling time."""

from collections.abc import Callable
from datetime import datetime, timezone
from functools import lru_cache
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array

DAY = 86400.0
UNIX_EPOCH_JD = 2440587.5


def from_stamp(sec: Any, nanosec: Any) -> Any:
    """The one conversion for live and recorded stamps, so that both give the same float."""
    return sec + nanosec * 1e-9


def to_stamp(t: Any) -> tuple[Any, Any]:
    """Whole seconds and nanoseconds, as floats, of one time or of an array."""
    sec = t // 1
    nanosec = ((t - sec) * 1e9 + 0.5) // 1
    return sec + nanosec // 1e9, nanosec % 1e9


def iso(t: float) -> str:
    return datetime.fromtimestamp(t, timezone.utc).strftime('%Y-%m-%d %H:%M:%S UTC')


def decimal_year(t: Array) -> Array:
    year = np.floor(t).astype('datetime64[s]').astype('datetime64[Y]')
    start, end = (y.astype('datetime64[s]').astype(float) for y in (year, year + 1))
    return np.asarray(1970 + year.astype(float) + (t - start) / (end - start))


class SlowlyVarying:
    """A costly, smooth function of time, interpolated on a fixed grid.

    The grid does not depend on the times asked for, so a live run and its replay agree exactly.
    """

    def __init__(self, function: Callable[[float], Array], spacing: float) -> None:
        self._at_node = lru_cache(maxsize=16)(lambda node: function(node * spacing))
        self._spacing = spacing

    def __call__(self, t: Array) -> Array:
        position = t / self._spacing
        nodes, index = np.unique(np.floor(position), return_inverse=True)
        ends = np.array([(self._at_node(node), self._at_node(node + 1)) for node in nodes])
        share = (position - nodes[index]).reshape(-1, *[1] * (ends.ndim - 2))
        return np.asarray(ends[index, 0] + share * (ends[:, 1] - ends[:, 0])[index])
