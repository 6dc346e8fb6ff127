"""Samples that arrive in any order, gathered into steps like those of a lockstep run.

Each gyro sample makes a step, which waits briefly for the other samples that are due by its stamp.
With no gyro to send, or a silent one, a timer makes the steps.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adcs_ros.configuration.link_settings import LinkSettings
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.timeline import ROUNDING

_SILENT_PERIODS = 3  # after which a sensor is no longer waited for
_LEAST_SILENCE = 0.5  # s without a gyro sample before the timer steps in; a busy host stalls less
_LONGEST_HOLD = 1.0  # s for which a sample with a stamp in the future is kept back
_CLOCK_JUMP = 1.0  # s by which stamps must go back to count as a new start


class Waiting(NamedTuple):
    """A sample that waits for its step. These sort into the order in which they are sent."""

    due: float
    """Its stamp on the gyro's clock."""
    rank: int
    name: str
    t: float
    values: Sequence[float]
    arrived: float


class BoardStep(NamedTuple):
    t: float
    period: float
    """Seconds until the next step is expected."""
    samples: list[Waiting]


@dataclass
class _Rhythm:
    latest: float
    period: float = math.inf

    def owes(self, t: float) -> bool:
        """Whether the sensor's next sample should have a stamp up to t."""
        return self.period - ROUNDING <= t - self.latest <= _SILENT_PERIODS * self.period


class Pacer:
    """`now` is on the stamps' clock. `real` is monotonic, and runs even if simulated time stops."""

    def __init__(
        self, settings: LinkSettings, sensors: Mapping[str, Sensor], sets_clock: bool
    ) -> None:
        """`sets_clock` says that the board stamps samples of its own, by the time of the steps."""
        self._sensors, self._settings = sensors, settings
        self._ranks = {name: rank for rank, name in enumerate(sensors)}
        self._gyro = next((name for name, s in sensors.items() if s.type == 'gyro'), None)
        self._lag = settings.max_wait if sensors and not sets_clock else 0.0
        self._rhythms: dict[str, _Rhythm] = {}
        self._samples: list[Waiting] = []
        self._steps: deque[tuple[float, float]] = deque()  # stamp, and when its wait ends
        self._last = -math.inf
        self._gyro_offset = 0.0  # the timer keeps to the gyro's clock, which may be another host's
        # Software that is to be fed gets no step before its first sample.
        self._tick = math.inf if sensors and not sets_clock else -math.inf
        self.late_samples = 0

    def add(self, name: str, t: float, values: Sequence[float], real: float) -> None:
        due = t + self._sensors[name].time_offset
        paces = name == self._gyro and (
            name not in self._rhythms or due != self._rhythms[name].latest
        )
        rhythm = self._rhythms.setdefault(name, _Rhythm(due))
        if due > rhythm.latest:
            rhythm.period = due - rhythm.latest
        if paces and due < rhythm.latest - _CLOCK_JUMP:
            self._last = -math.inf
        rhythm.latest = due
        self.late_samples += due <= self._last + ROUNDING
        self._samples.append(Waiting(due, self._ranks[name], name, t, values, real))
        if paces:
            self._steps.append((due, real + self._settings.max_wait))
        if paces or self._tick == math.inf:
            period = rhythm.period if math.isfinite(rhythm.period) else 0.0
            self._tick = real + max(_LEAST_SILENCE, min(_SILENT_PERIODS * period, 10.0))

    def deadline(self) -> float:
        """When `due` will have a step, if no more samples come."""
        return self._steps[0][1] if self._steps else self._tick

    def due(self, now: float, real: float) -> list[BoardStep]:
        steps = []
        while self._steps:
            t, deadline = self._steps[0]
            if real < deadline and any(rhythm.owes(t) for rhythm in self._rhythms.values()):
                break
            self._steps.popleft()
            assert self._gyro
            self._gyro_offset = t - now
            steps += self._step(t, self._rhythms[self._gyro].period, real)
        if not self._steps and real >= self._tick:
            if now + self._gyro_offset < self._last - _CLOCK_JUMP - self._lag:
                self._last = -math.inf
            period = 1 / self._settings.rate
            self._tick = self._tick + period if real < self._tick + period else real + period
            steps += self._step(now + self._gyro_offset - self._lag, period, real)
        return steps

    def _step(self, t: float, period: float, real: float) -> list[BoardStep]:
        """The steps' stamps must increase, so a repeated stamp gives no step."""
        if t <= self._last:
            return []
        self._last, ready, held = t, list[Waiting](), list[Waiting]()
        for sample in self._samples:
            is_ready = sample.due <= t + ROUNDING or real - sample.arrived > _LONGEST_HOLD
            (ready if is_ready else held).append(sample)
        self._samples = held
        return [BoardStep(t, period, sorted(ready, key=lambda one: (round(one.due, 5), one.rank)))]
