"""The samples that are not fused yet, on their way into the sample table.

Most are given their references at once. Thermal frames and GPS fixes wait until their stamps
settle: frames then go on to be read, and fixes become the orbit. Under GPS, every observation has
to wait with them.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.parameters.timing import MOST_HELD
from adcs_ros.estimation.settings import Setup
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.gps import positions_itrs
from adcs_ros.world.surroundings import Space


@dataclasses.dataclass
class Tally:
    """Of a sensor whose samples the compiled loop never sees."""

    received: int = 0
    read: int = 0
    first_t: float = math.nan
    last: Samples | None = None

    @property
    def period(self) -> float:
        if not self.last or self.read == 1:
            return 0.0
        return float(self.last.t[0] - self.first_t) / (self.read - 1)

    def fresh(self, samples: Samples) -> Samples:
        """Count them, and drop repeated stamps and samples that are the one before over again."""
        self.received += len(samples)
        samples = samples[np.unique(samples.t, return_index=True)[1]]
        values = np.nan_to_num(samples.values)
        before = np.nan_to_num(self.last.values) if self.last else values[:1] + 1
        changed = (values != np.concatenate([before, values[:-1]])).any(axis=1)
        if samples := samples[np.flatnonzero(changed)]:
            self.first_t = self.first_t if self.last else samples.t[0]
            self.last, self.read = samples[-1:], self.read + len(samples)
        return samples


class SampleQueue:
    def __init__(self, setup: Setup, inner: FilterSetup) -> None:
        self._setup, self._world = inner, inner.world
        self._dynamics = setup.estimator.process == 'dynamics'
        self._gps = self._world.gps if isinstance(self._world, Space) else None
        self._waiting: dict[str, list[Samples]] = defaultdict(list)
        self.tallies = {name: Tally() for name in setup.sensors if name not in inner.sensors}
        self.table = np.empty((0, columns.WIDE if self._dynamics else columns.NARROW))

    def __len__(self) -> int:
        return len(self.table) + sum(map(len, self._waiting.values()))

    def add(self, batches: Mapping[str, Samples]) -> None:
        ready = {}
        for name, samples in batches.items():
            if name in self.tallies or (self._gps and self._setup.models[name].kind.is_observation):
                self._waiting[name].append(samples)
            else:
                ready[name] = samples
        self.enter(ready)

    def release(self, until: float) -> dict[str, Samples]:
        """Enter what has waited, up to a stamp. Returns the frames and the fixes."""
        due = {}
        for name, parts in list(self._waiting.items()):
            samples = Samples.join(parts)
            ripe = samples.t <= until
            due[name] = samples[ripe]
            if ripe.all():
                del self._waiting[name]
            else:
                parts[:] = [samples[~ripe][-MOST_HELD if name in self.tallies else 0 :]]
        raw = {name: t.fresh(due.pop(name)) for name, t in self.tallies.items() if due.get(name)}
        if self._gps in raw and (fixes := positions_itrs(raw[self._gps])):
            assert isinstance(self._world, Space)
            self._world.add_fixes(fixes)
        self.enter(due)
        if self._gps:
            self._add_surroundings(self.table)
        return raw

    def order(self, until: float) -> Array:
        """The table's rows that are stamped up to `until`, by stamp."""
        t = self.table[:, columns.T]
        order = np.argsort(t, kind='stable')
        return order[: np.searchsorted(t, until, 'right', order)]

    def remove(self, rows: Array) -> None:
        whole = len(rows) == len(self.table)
        self.table = self.table[:0].copy() if whole else np.delete(self.table, rows, axis=0)

    def drop_after(self, t: float) -> Array:
        """Returns how many samples of each of the filter's sensors were dropped."""
        waiting = [name for name in self._waiting if name not in self.tallies]
        self.enter({name: Samples.join(self._waiting.pop(name)) for name in waiting})
        future = np.flatnonzero(self.table[:, columns.T] > t)
        counts = np.bincount(self.table[future, columns.SENSOR].astype(int))
        self.remove(future)
        return counts

    def enter(self, batches: Mapping[str, Samples]) -> None:
        """Put samples in the table at once."""
        sensors, due = self._setup.sensors, {}
        for name, samples in batches.items():
            if samples and name in sensors:
                samples = sensors[name].read(samples, self._world)
            if samples:
                due[name] = samples
        if not due:
            return
        count, width = self.table.shape
        own_noise = any(samples.covariance is not None for samples in due.values())
        table = np.zeros(
            (count + sum(map(len, due.values())), columns.WIDE if own_noise else width)
        )
        table[:count, :width] = self.table
        for name, samples in due.items():
            self._fill(table[count : count + len(samples)], name, samples)
            count += len(samples)
        self.table = table

    def _fill(self, rows: Array, name: str, samples: Samples) -> None:
        model = self._setup.models[name]
        rows[:, columns.T] = samples.t
        rows[:, columns.SENSOR] = list(self._setup.models).index(name)
        rows[:, columns.VALUE : columns.VALUE + samples.values.shape[1]] = samples.values
        if model.kind.is_vector and not model.caged:
            reference = self._setup.sensors[name].reference(samples.t, self._world)
            rows[:, columns.REFERENCE : columns.NARROW] = reference
        if samples.covariance is not None:
            rows[:, columns.NOISE :] = samples.covariance.reshape(-1, 9)
        self._add_surroundings(rows)

    def _add_surroundings(self, rows: Array) -> None:
        """The position and the field that the dynamics need. They are zero while unknown."""
        t, craft = rows[:, columns.T], self._setup.spacecraft
        if not self._dynamics or not len(t):
            return
        if isinstance(self._world, Space):
            rows[:, columns.POSITION : columns.FIELD] = np.nan_to_num(self._world.position(t))
        if craft.dipole_sigma or any(craft.dipole):
            rows[:, columns.FIELD : columns.NOISE] = np.nan_to_num(self._world.field(t))
