"""Whether a command to the cage was made just now, by its stamp."""

import time
from collections import deque


class CommandAge:
    """`timeout` is in wall-clock seconds, even under simulated time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._ticks: deque[tuple[float, float]] = deque()

    def note_simulated_time(self, now: float) -> None:
        """Call often. A fast clock makes a fresh command look old, so its pace is allowed for."""
        real = time.monotonic()
        if now:  # 0 is a clock that has not started
            self._ticks.append((real, now))
        while self._ticks and self._ticks[0][0] < real - self._timeout:
            self._ticks.popleft()

    def check(self, stamp: float, now: float) -> None:
        """Raises ValueError for a stale command. A zero stamp means now.

        Under simulated time the sender may keep to either clock, so both are tried.
        """
        allowed = max(self._timeout, now - self._ticks[0][1] if self._ticks else 0.0)
        if not stamp or abs(now - stamp) <= allowed or abs(time.time() - stamp) <= self._timeout:
            return
        raise ValueError(
            f'a command is stamped {abs(now - stamp):.3g} s {"ago" if stamp < now else "ahead"}, '
            'which is beyond command_timeout. The cause may be a bag that is being played, or '
            'clock skew between hosts (if their clocks cannot agree, set cage.check_command_age '
            'to false)'
        )
