"""Thermal frames and GPS fixes, which the filter does not take as they are.

Both wait until their stamps settle. Frames are then read as sets, into directions; fixes become the
orbit from which every reference is worked out.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from adcs_ros.estimation.results import Condition, SensorHealth
from adcs_ros.estimation.settings import EstimatorSettings, Setup
from adcs_ros.estimation.sources import patience
from adcs_ros.samples import Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.gps import Gps, positions_itrs
from adcs_ros.sensors.infrared import arrays_among, observers
from adcs_ros.world.settings import SpacecraftSettings, TableSettings
from adcs_ros.world.surroundings import Space, Surroundings

_MOST_HELD = 1000  # samples of one sensor, if its stamps are in the future


@dataclasses.dataclass(frozen=True)
class FilterSetup:
    """A set-up as the filter has it, with those sensors replaced by what they give."""

    sensors: Mapping[str, Sensor]
    estimator: EstimatorSettings
    spacecraft: SpacecraftSettings
    table: TableSettings
    surroundings: Surroundings

    @staticmethod
    def of(setup: Setup) -> 'FilterSetup':
        world = setup.world()
        if isinstance(world, Space) and world.gps:
            world = world.by_gps()
        sensors = {
            name: s for name, s in observers(setup.sensors, world).items() if not isinstance(s, Gps)
        }
        return FilterSetup(sensors, setup.estimator, setup.spacecraft, setup.table, world)

    def world(self) -> Surroundings:
        return self.surroundings


@dataclasses.dataclass
class _Queue:
    held: list[Samples] = dataclasses.field(default_factory=list)
    last: Samples | None = None
    first_t: float = np.nan
    received: int = 0
    read: int = 0

    @property
    def period(self) -> float:
        return (
            float(self.last.t[0] - self.first_t) / (self.read - 1)
            if self.last and self.read > 1
            else 0.0
        )


class Intake:
    def __init__(self, setup: Setup, inner: FilterSetup) -> None:
        self._world, arrays = inner.world(), arrays_among(setup.sensors)
        self.queues = {name: _Queue() for name in setup.sensors if name not in inner.sensors}
        self.gps = self._world.gps if isinstance(self._world, Space) else None
        self._reader = None
        if arrays:
            from adcs_ros.sensors.infrared.reading import FrameReader  # few testbeds need it

            self._reader = FrameReader(arrays, self._world)

    def release(self, until: float) -> dict[str, Samples]:
        """Take in what is stamped up to `until`. Returns the directions found in the frames."""
        due = {}
        for name, queue in self.queues.items():
            if queue.held:
                samples = Samples.join(queue.held)
                ripe = samples.t <= until
                queue.held = [] if ripe.all() else [samples[~ripe][-_MOST_HELD:]]
                due[name] = _fresh(queue, samples[ripe])
        if (
            self.gps in due
            and isinstance(self._world, Space)
            and (fixes := positions_itrs(due[self.gps]))
        ):
            self._world.add_fixes(fixes)
        return self._reader.read(due) if self._reader else {}

    def health(self, name: str, now: float, counts: dict[str, int]) -> SensorHealth:
        """`counts` has what never got this far."""
        queue, condition, reason = self.queues[name], Condition.WAITING, ''
        if queue.last:
            age = now - queue.last.t[0]
            silent = queue.period and age > patience(queue.period)
            condition, reason = (
                (Condition.SILENT, f'no new sample for {age:.3g} s')
                if silent
                else (Condition.OK, '')
            )
        counts = counts | {
            'received': counts['received'] + queue.received,
            'fused': queue.read,
            'repeated': queue.received - queue.read,
        }
        since = float(queue.last.t[0] if reason and queue.last else np.nan_to_num(queue.first_t))
        return SensorHealth(
            name,
            condition,
            False,
            since,
            reason,
            1 / queue.period if queue.period else 0.0,
            1.0,
            counts,
        )


def _fresh(queue: _Queue, samples: Samples) -> Samples:
    """Without repeated stamps, or samples that are the one before over again."""
    queue.received += len(samples)
    samples = samples[np.unique(samples.t, return_index=True)[1]]
    if not samples:
        return samples
    values = np.nan_to_num(samples.values)
    before = np.concatenate(
        [np.nan_to_num(queue.last.values) if queue.last else values[:1] + 1, values[:-1]]
    )
    samples = samples[np.flatnonzero((values != before).any(axis=1))]
    if samples:
        queue.first_t = queue.first_t if queue.last else samples.t[0]
        queue.last, queue.read = samples[-1:], queue.read + len(samples)
    return samples
