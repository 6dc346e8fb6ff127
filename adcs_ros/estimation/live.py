"""The estimator for samples that arrive one at a time, late and out of order.

Estimates settle behind a horizon, in stamp order, exactly as in a replay. A copy of the filter is
run ahead of the horizon, so that each gyro sample gets an estimate at once.

A fit can take seconds. It is then made on another thread, while a stand-in that makes no fits keeps
the prompt estimates coming. The settled ones wait for the fit, and so are still those of a replay.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future

import numpy as np

from adcs_ros.estimation.core.sensor_status import SILENT_TIME, patience
from adcs_ros.estimation.estimator import EstimatorCore, complete
from adcs_ros.estimation.results import (
    Condition,
    Estimates,
    Event,
    Finding,
    Innovations,
    SensorHealth,
)
from adcs_ros.estimation.settings import CLOCK_JUMP, Setup
from adcs_ros.host.processes import return_free_memory
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gyro import Gyro

MOST_PENDING = 100_000
"""[samples] With more waiting, those from the future are dropped to bound the memory."""
CLOCK_JUMP_SAMPLES = 3
"""[samples] Stamps that go back so many times in a row mean a looping bag or a reset clock."""
STRANDED_SAMPLES = 500
"""[samples] Late ones in a row, after which it is the horizon that is taken to be wrong."""
LEISURELY_PERIOD = 0.05
"""[s] A gyro that is slower leaves time to take in all other samples before each answer."""
LONGEST_COAST = 0.1
"""[s] Of stamps, on the gyro alone. Refreshes are as frequent, except in a fast replay."""
UNHEARD_TIME = 2.0
"""[s] The least time without a message, on the host's clock, that counts as silence."""
CLOCK_SKEW = 5.0
"""[s] Stamps that are further from the others' are no latency, but another clock."""


@dataclasses.dataclass
class _Arrivals:
    newest: float = -math.inf
    heard: float = -math.inf
    """On the caller's clock."""
    backward: int = 0
    late: int = 0


@dataclasses.dataclass
class _Fitting:
    """The estimator that is busy with a fit, and the samples that it has yet to be given."""

    estimator: EstimatorCore
    settled: Future[Estimates]
    backlog: list[Mapping[str, Samples]]


class LiveEstimator:
    """Each method takes `now` from a steady clock, which serves only to notice silence."""

    def __init__(
        self,
        setup: Setup,
        watch: Callable[[Mapping[str, Samples]], None] | None = None,
        fitter: Executor | None = None,
    ) -> None:
        """`watch` is shown each batch of samples, on the gyro's clock. `fitter` makes the fits."""
        self._setup, self._watch, self._fitter = setup, watch, fitter
        self.gyro = next((name for name, s in setup.sensors.items() if isinstance(s, Gyro)), None)
        self._offsets = {name: sensor.time_offset for name, sensor in setup.sensors.items()}
        self._events: list[Event] = []
        self.reset()

    def reset(self) -> None:
        self._estimator = EstimatorCore(self._setup)
        self._fitting: _Fitting | None = None
        self._inbox: dict[str, list[tuple[float, Sequence[float]]]] = {}
        self._arrivals = {
            name: _Arrivals() for name in [*self._estimator.names, *self._setup.sensors]
        }
        self._shown = self._looked = -math.inf

    def add(self, name: str, t: float, value: Sequence[float], now: float) -> Estimates | None:
        """Take a sample. A gyro's gets the best estimate so far for its stamp, unless repeated."""
        t += self._offsets.get(name, 0.0)
        if self._clock_jumped(name, t):
            self.reset()
            self._events.append(
                Event(t, '', Condition.OK, False, f'restarted: the stamps of {name} jumped back')
            )
        arrivals = self._arrivals[name]
        before = arrivals.newest
        arrivals.newest = max(arrivals.newest, t)
        arrivals.heard = now
        self._inbox.setdefault(name, []).append((t, value))
        if before == -math.inf:  # a sensor's first sample is taken in at once
            self._looked = -math.inf
        if name != self.gyro or t == before:
            return None
        if t - self._looked > LONGEST_COAST or t - before > LEISURELY_PERIOD:
            self._empty_inbox()
            self._look_ahead(now)
        elif t > before:
            self._estimator.ahead.step(t, value)
        self._shown = max(self._shown, t)
        return self._estimator.ahead.latest(t)

    def _clock_jumped(self, name: str, t: float) -> bool:
        if self.gyro not in (name, None):
            return False
        arrivals = self._arrivals[name]
        arrivals.backward = (
            arrivals.backward + 1
            if t < arrivals.newest - max(CLOCK_JUMP, self._setup.estimator.max_delay)
            else 0
        )
        arrivals.late = arrivals.late + 1 if t <= self._estimator.settled_until else 0
        return arrivals.backward >= CLOCK_JUMP_SAMPLES or (
            name == self.gyro and arrivals.late >= STRANDED_SAMPLES
        )

    def _empty_inbox(self) -> None:
        batches = {
            name: Samples(*map(np.array, zip(*rows, strict=True)))
            for name, rows in self._inbox.items()
        }
        self._inbox = {}
        if self._watch:
            self._watch(batches)
        self._estimator.add(batches)
        if self._fitting and batches:
            self._fitting.backlog.append(batches)

    def _settle(self, until: float) -> tuple[Estimates, bool]:
        """The rows, and whether they are final and not a stand-in's."""
        if self._fitting and self._fitting.settled.done():
            return self._end_fitting(self._fitting), True
        work = self._estimator.settling(until)
        if self._fitting or not self._fitter:
            return complete(work), not self._fitting
        try:
            stand_in = next(work)()
        except StopIteration as end:
            return end.value, True
        self._events += self._estimator.log.take_events()
        self._fitting = _Fitting(self._estimator, self._fitter.submit(complete, work), [])
        self._fitter.submit(return_free_memory)
        self._estimator = stand_in
        return stand_in.settle(until), False

    def _end_fitting(self, fitting: _Fitting) -> Estimates:
        settled = fitting.settled.result()
        self._estimator, self._fitting = fitting.estimator, None
        self._estimator.add({
            name: Samples.join([batches[name] for batches in fitting.backlog if name in batches])
            for name in dict.fromkeys(name for batches in fitting.backlog for name in batches)
        })  # fmt: skip
        return settled

    def _is_heard(self, name: str, now: float) -> bool:
        period = self._estimator.period(name)
        return now - self._arrivals[name].heard < max(patience(period), UNHEARD_TIME)

    def _newest(self, now: float) -> float:
        """The present, as the stamps have it. The gyro's count, so another's skew does no harm."""
        if self.gyro and self._is_heard(self.gyro, now):
            return self._arrivals[self.gyro].newest
        return max(arrivals.newest for arrivals in self._arrivals.values())

    def _look_ahead(self, now: float) -> Estimates:
        self._looked = self._newest(now)
        return self._estimator.look_ahead(self._looked)

    def refresh(self, now: float) -> tuple[Estimates, Estimates]:
        """Call several times a second. Returns what has settled, and new rows that no gyro led."""
        self._empty_inbox()
        settled, final = self._settle(self._newest(now) - self._setup.estimator.max_delay)
        if self._estimator.pending > MOST_PENDING:
            self._estimator.drop_after(self._newest(now))
        rows = np.concatenate([settled.rows, self._look_ahead(now).rows])
        fresh = Estimates(rows[rows[:, 0] > self._shown])
        self._shown = max([self._shown, *fresh.t])
        return settled if final else Estimates(settled.rows[:0]), fresh

    def finish(self) -> Estimates:
        """Settle everything."""
        self._empty_inbox()
        waited = [self._end_fitting(self._fitting).rows] if self._fitting else []
        return Estimates(np.concatenate([*waited, self._estimator.settle().rows]))

    @property
    def detections(self) -> dict[str, Samples]:
        """The directions in the thermal frames that settled last."""
        return {} if self._fitting else self._estimator.detections

    def innovations(self) -> dict[str, Innovations]:
        """Of the samples that settled last."""
        return {} if self._fitting else self._estimator.innovations()

    def rate_covariance(self) -> Array:
        """As far as the settled samples show it. Zeros mean that it is unknown."""
        return self._estimator.rate_covariance()

    def findings(self) -> list[Finding]:
        """The sensors' errors that the settled samples have shown."""
        return self._estimator.findings()

    def body_axes(self) -> str:
        """The sensor that defines them, once errors have been fitted."""
        return self._estimator.calibration()[0]

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events if self._fitting else events + self._estimator.log.take_events()

    def health(self, now: float) -> list[SensorHealth]:
        """When every sensor stops, so do the stamps; only the caller's clock can tell."""
        found = []
        for health in self._estimator.health():
            heard = self._arrivals[health.name].heard
            speaks = health.condition not in (
                Condition.WAITING,
                Condition.SILENT,
                Condition.ECLIPSED,
            )
            if (
                speaks
                and health.rate
                and heard > -math.inf
                and not self._is_heard(health.name, now)
            ):
                reason = f'nothing has arrived for {now - heard:.0f} s'
                health = dataclasses.replace(health, condition=Condition.SILENT, reason=reason)
            elif health.condition == Condition.WAITING and heard > -math.inf:
                verb = 'been usable' if health.counts['received'] else 'settled'
                reason = f'messages arrive, but none has {verb} yet'
                health = dataclasses.replace(health, reason=reason)
            found.append(health)
        return found

    def warnings(self, now: float) -> list[str]:
        found = self._estimator.warnings()
        for name, arrivals in self._arrivals.items():
            skew = arrivals.newest - self._newest(now)
            allowed = CLOCK_SKEW + 2 * self._estimator.period(self.gyro or name)
            if now - arrivals.heard < SILENT_TIME and abs(skew) > allowed:
                found.append(
                    f"{name}'s stamps are far {'ahead of' if skew > 0 else 'behind'} the others'; "
                    'check its clock.'
                )
        return found
