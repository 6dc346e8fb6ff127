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

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models.diode_currents import LIT_LEVEL
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.runtime.references import References, widened
from adcs_ros.estimation.settings import Setup
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gps import positions_itrs
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.world.surroundings import Space

MOST_HELD = 1000
"""[samples] That wait for each thermal array and GPS receiver. It bounds their memory."""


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
    def __init__(self, setup: Setup, inner: FilterSetup, plan: Plan) -> None:
        self._setup, self._world = inner, inner.world
        self._references = References(inner, plan)
        self._gps = self._world.gps if isinstance(self._world, Space) else None
        self._sensors = setup.sensors
        self._waiting: dict[str, list[Samples]] = defaultdict(list)
        self.tallies = {name: Tally() for name in setup.sensors if name not in inner.sensors}
        diodes = any(map(inner.keeps_diodes, inner.indexed(Photodiodes).values()))
        has_channels = diodes or any(inner.models[name].kind.is_input for name in inner.sensors)
        width = columns.FULL if has_channels else self._references.width
        if inner.learnt_arrays:
            width = max(width, columns.CHANNELS + 9 * len(inner.learnt_arrays))
        self.table = np.empty((0, width))

    def follow_plan(self, plan: Plan) -> None:
        before, self._references = self._references, References(self._setup, plan)
        if self._references.recipe != before.recipe:
            self.table = self._references.renewed(self.table)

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
        if self._gps in raw:
            assert isinstance(self._world, Space)
            if fixes := positions_itrs(self._sensors[self._gps].read(raw[self._gps], self._world)):
                self._world.add_fixes(fixes)
        self.enter(due)
        if self._gps:
            self._references.add_surroundings(self.table)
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

    def enter(self, batches: Mapping[str, Samples], channels: Mapping[str, Array] = {}) -> None:
        """Put samples in the table at once. Those from thermal frames come with `channels`."""
        parts = [self._as_rows(n, one, channels.get(n)) for n, one in batches.items() if one]
        if parts:
            width = max(part.shape[1] for part in parts)
            self.table = np.concatenate([widened(part, width) for part in (self.table, *parts)])

    def _as_rows(self, name: str, raw: Samples, channels: Array | None) -> Array:
        sensor, samples = self._setup.sensors.get(name), raw
        unsolved = np.zeros(len(raw), bool)
        if isinstance(sensor, Photodiodes) and self._setup.keeps_diodes(sensor):
            samples, solved = sensor.directions(raw, self._world)
            channels = sensor.light(raw.values)
            kept = solved | (channels > LIT_LEVEL).any(axis=1)
            samples, channels, unsolved = samples[kept], channels[kept], ~solved[kept]
        elif self._setup.models[name].kind == Kind.HOUSEKEEPING:
            samples = Samples(raw.t, raw.values[:, :0])
        elif sensor:
            samples = sensor.read(raw, self._world)
        if sensor and self._setup.models[name].kind.is_input:
            channels = sensor.in_effect(raw.values)
        own_noise = samples.covariance is not None
        rows = np.zeros((len(samples), max(self.table.shape[1], columns.WIDE * own_noise)))
        if not samples:
            return rows
        rows[:, columns.T] = samples.t
        rows[:, columns.SENSOR] = list(self._setup.models).index(name)
        rows[:, columns.VALUE : columns.VALUE + samples.values.shape[1]] = samples.values
        if samples.covariance is not None:
            rows[:, columns.NOISE : columns.WIDE] = samples.covariance.reshape(-1, 9)
        if channels is not None:
            rows[:, columns.UNSOLVED] = unsolved
            rows[:, columns.CHANNELS : columns.CHANNELS + channels.shape[1]] = channels
        self._references.add(rows, name)
        return rows
