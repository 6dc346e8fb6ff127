"""The seconds in which `adcs check` hears all its sources at once."""

import math
import time
from collections.abc import Iterable

TOPICS = 'topics'
"""They count as one source, beside the drivers."""


class SharedSpan:
    """It begins when the last source has started, or has been given up.

    A topic takes seconds to discover and a board to boot. If each were heard for a span of its own,
    their samples might not overlap, and their axes could not be compared. Threads may share it.
    """

    def __init__(self, seconds: float, sources: Iterable[object]) -> None:
        self._seconds = seconds
        self._ends = dict.fromkeys(sources, math.inf)

    def await_at_most(self, source: object, patience: float) -> None:
        """From now, in seconds. A source that has started, or has failed, gives zero."""
        self._ends[source] = min(self._ends[source], time.monotonic() + patience + self._seconds)

    def is_over(self) -> bool:
        return time.monotonic() >= max(self._ends.values())
