"""A procedure in a simulation, which goes a leg at a time.

A leg is a run of stamps in which no phase can change, so it is computed at once. A phase with
`seconds` is one leg, and a phase with `until` has one for each second.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.replay import in_order
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.procedures.conductor import Conductor
from adcs_ros.procedures.effects import command_at, hand_at, lamp_wanted
from adcs_ros.world.hand import Hand
from adcs_ros.world.scene import Scene

_LOOK_PERIOD = 1.0  # s between two looks at a condition


def steps_in(seconds: float, rate: float) -> int:
    return max(math.ceil(seconds * rate - 1e-6), 1)


class Rehearsal:
    """Without a procedure, the whole run is one leg."""

    def __init__(self, config: Config, t: Array) -> None:
        self._config, self._t, self._rate = config, t, config.truth_rate()
        self.conductor = Conductor(config, is_attended=False)
        self.hand: Hand | None = None
        self.command: str | None = None
        """For the flight software, at the start of this leg."""
        self._waiting = {p.name for p in config.procedure if p.until and p.until.sigma_below_deg}
        self._estimator = EstimatorCore(config.for_estimator()) if self._waiting else None

    def legs(self) -> Iterator[slice]:
        first, count = 0, len(self._t)
        while first < count:
            end = min(first + self._conduct(first), count) if self._config.procedure else count
            self._switch_lamp(self._t[first:end])
            yield slice(first, end)
            first = count if self.conductor.is_over else end

    def observe(self, scene: Scene, streams: Mapping[str, Samples]) -> None:
        """Takes a leg's motion and samples, by which a phase's `until` is judged."""
        self.conductor.seen.add_rates(scene.t, scene.rate_body)
        if self._estimator and not all(map(self._config.timeline.ending, self._waiting)):
            fused = self._config.for_estimator()
            known = {*fused.sensors, *self._estimator.names}
            self._estimator.add(in_order({n: s for n, s in streams.items() if n in known}, fused))
            settled = self._estimator.settle(scene.t[-1] - fused.estimator.max_delay)
            self.conductor.seen.add_estimates(settled)

    def _conduct(self, row: int) -> int:
        """Returns how many stamps the leg that begins here has."""
        conductor, t = self.conductor, float(self._t[row])
        before = conductor.latest
        conductor.advance(t)
        latest, self.command = conductor.latest, None
        assert latest
        if latest != before:
            self.hand = hand_at(self._config, latest) or self.hand
            self.command = command_at(self._config, latest)
        if conductor.is_over:
            return 1
        left = steps_in(conductor.phase.longest, self._rate) - round((t - latest.t) * self._rate)
        return max(
            min(left, steps_in(_LOOK_PERIOD, self._rate)) if conductor.phase.until else left, 1
        )

    def _switch_lamp(self, t: Array) -> None:
        if self._config.switches_lamp():
            is_on = lamp_wanted(self._config, self._config.lamp_orbit(), t, self._t[0])
            for row in np.flatnonzero(np.diff(is_on, prepend=not is_on[0])):
                self._config.timeline.switch_lamp(float(t[row]), bool(is_on[row]))
