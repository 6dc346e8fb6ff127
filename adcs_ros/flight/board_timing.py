"""How promptly a board answers its steps, and how far its clock is from ours."""

import math
from collections import deque
from dataclasses import dataclass

_ECHO = 6e-4  # s: a step's stamp is still recognised if the board writes it to the millisecond
_GIVE_UP = 2.0  # s after which a step counts as missed, unless its period is longer
_REMEMBERED = 1000  # steps that were given up, whose answers may still come
_SAME_CLOCK = 0.25  # s; a board that keeps the time of the steps is nearer to ours than this
_DRIFT = 5e-3  # the relative drift of a ceramic resonator
_RESET = 0.5  # s by which a board's stamps go back only when it has started again


@dataclass
class _Sent:
    t: float
    at: float
    period: float
    answered: float = math.nan


class RoundTrips:
    """A step is answered by lines that have its stamp, or by `done`. Times are monotonic.

    Nothing counts before the first step that is answered, however late, since a board may take
    seconds to start.
    """

    def __init__(self) -> None:
        self._waiting: deque[_Sent] = deque()
        self._open: _Sent | None = None  # its answer has begun
        self.answered = self.missed = self.slow = 0
        self.total = self.longest = 0.0
        self._uncounted: deque[float] = deque(maxlen=_REMEMBERED)  # stamps, until the first answer

    def sent(self, t: float, period: float, real: float) -> None:
        self._waiting.append(_Sent(t, real, period))
        while real - self._waiting[0].at > max(_GIVE_UP, self._waiting[0].period):
            self._close()
            self.miss(self._waiting.popleft().t)

    def miss(self, t: float) -> None:
        if self.answered or self.missed:
            self.missed += 1
        else:
            self._uncounted.append(t)

    def lost(self) -> None:
        """The connection is gone, so every step that awaits an answer is missed."""
        self._close()
        while self._waiting:
            self.miss(self._waiting.popleft().t)

    def stamped(self, t: float, real: float) -> None:
        if self._open and abs(self._open.t - t) < _ECHO:
            self._open.answered = real
        elif step := next((one for one in self._waiting if abs(one.t - t) < _ECHO), None):
            self._begin(step, real)
        elif not (self.answered or self.missed) and (late := [u - t for u in self._uncounted]):
            self.missed = sum(d > -_ECHO for d in late) * any(abs(d) < _ECHO for d in late)

    def done(self, real: float) -> None:
        """`done` has no stamp. Alone, it answers the oldest step not overdue, or the newest."""
        if not self._open and self._waiting:
            timely = (one for one in self._waiting if real - one.at <= one.period)
            self._begin(next(timely, self._waiting[-1]), real)
        if self._open:
            self._open.answered = real
            self._close()

    def _begin(self, step: _Sent, real: float) -> None:
        self._close()
        while (passed := self._waiting.popleft()) is not step:
            self.miss(passed.t)
        self._open, step.answered = step, real

    def _close(self) -> None:
        if step := self._open:
            trip, self._open = step.answered - step.at, None
            self.answered += 1
            self.slow += trip > step.period
            self.total, self.longest = self.total + trip, max(self.longest, trip)


class BoardClock:
    """The sample that took the least time to come shows the offset from a board's clock to ours."""

    def __init__(self) -> None:
        self._least = math.inf
        self._latest = self._heard = -math.inf

    @property
    def offset(self) -> float:
        """Zero while the board keeps our time, so that its stamps stay as they are."""
        return self._least if _SAME_CLOCK < abs(self._least) < math.inf else 0.0

    def note(self, t: float, now: float) -> None:
        drifted = self._least + _DRIFT * abs(now - self._heard)
        self._least = now - t if t < self._latest - _RESET else min(drifted, now - t)
        self._latest, self._heard = t, now

    def ours(self, t: float, now: float) -> float:
        """A board with its own clock may still stamp an attitude with the time of a step."""
        return min(t, t + self.offset, key=lambda stamp: abs(now - stamp))
