"""The current that flows now, from a supply whose reading lags."""

from collections import deque


class Readback:
    """A reading that averages the recent past lies among the setpoints of that past.

    A reading in that range shows that the supply is following, so the current is its present
    setpoint. Anything outside the range is a real error, as from an open circuit or too few volts:

        current = setpoint + reading − clip(reading, least setpoint, greatest setpoint)

    So the shape of the average need not be known, and a steady current is simply the reading.
    """

    def __init__(self, readback_time: float) -> None:
        self._readback_time = readback_time
        self._past: deque[tuple[float, float]] = deque()

    def note_replaced(self, setpoint: float, now: float) -> None:
        if self._readback_time:
            self._past.append((now, setpoint))

    def unseen(self, reading: float, setpoint: float, now: float) -> float:
        """The amps to add to a reading."""
        while self._past and self._past[0][0] < now - self._readback_time:
            self._past.popleft()
        recent = [setpoint, *(amps for _, amps in self._past)]
        return setpoint - min(max(reading, min(recent)), max(recent))
