"""Samples that are not fused yet, as rows of the event table with their references."""

import math
from collections.abc import Mapping

import numpy as np

from adcs_ros.estimation import events as columns
from adcs_ros.estimation.settings import Setup
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.model import Kind, Model
from adcs_ros.world.surroundings import Space


class Pending:
    def __init__(self, setup: Setup, models: Mapping[str, Model]) -> None:
        self._setup = setup
        self._world = setup.world()
        self._models = models
        self._dynamics = setup.estimator.process == 'dynamics'
        self._by_gps = isinstance(self._world, Space) and bool(self._world.gps)
        self._unread: list[tuple[str, Samples]] = []
        self.table = np.empty((0, columns.WIDE if self._dynamics else columns.NARROW))

    def __len__(self) -> int:
        return len(self.table) + len(self._unread)

    def add(self, batches: Mapping[str, Samples]) -> None:
        self._unread += batches.items()
        self._read(-math.inf if self._by_gps else math.inf)

    def locate(self, until: float) -> None:
        """Under GPS, an observation cannot be read before the position at its stamp has settled."""
        if self._by_gps:
            self._read(until)
            self._surround(self.table)

    def order(self, until: float) -> Array:
        """The rows stamped up to `until`, by stamp."""
        t = self.table[:, columns.T]
        order = np.argsort(t, kind='stable')
        return order[: np.searchsorted(t, until, 'right', order)]

    def remove(self, rows: Array) -> None:
        whole = len(rows) == len(self.table)
        self.table = self.table[:0].copy() if whole else np.delete(self.table, rows, axis=0)

    def drop_after(self, t: float) -> Array:
        """Returns how many samples of each source were dropped."""
        self._read(math.inf)
        future = np.flatnonzero(self.table[:, columns.T] > t)
        counts = np.bincount(self.table[future, columns.SOURCE].astype(int))
        self.remove(future)
        return counts

    def _read(self, until: float) -> None:
        waiting, self._unread, due = self._unread, [], []
        for name, samples in waiting:
            ripe = samples.t <= until
            if self._models[name].kind > Kind.RATE and not ripe.all():
                self._unread.append((name, samples[~ripe]))
                samples = samples[ripe]
            if samples and name in self._setup.sensors:
                samples = self._setup.sensors[name].read(samples, self._world)
            if samples:
                due.append((name, samples))
        if not due:
            return
        count, width = self.table.shape
        own_noise = any(samples.covariance is not None for _, samples in due)
        added = sum(len(samples) for _, samples in due)
        table = np.zeros((count + added, columns.WIDE if own_noise else width))
        table[:count, :width] = self.table
        for name, samples in due:
            self._fill(table[count : count + len(samples)], name, samples)
            count += len(samples)
        self.table = table

    def _fill(self, rows: Array, name: str, samples: Samples) -> None:
        model, t = self._models[name], samples.t
        rows[:, columns.T] = t
        rows[:, columns.SOURCE] = list(self._models).index(name)
        rows[:, columns.VALUE : columns.VALUE + samples.values.shape[1]] = samples.values
        if model.kind > Kind.ATTITUDE and not model.caged:
            reference = self._setup.sensors[name].reference(t, self._world)
            rows[:, columns.REFERENCE : columns.NARROW] = reference
        if samples.covariance is not None:
            rows[:, columns.NOISE :] = samples.covariance.reshape(-1, 9)
        self._surround(rows)

    def _surround(self, rows: Array) -> None:
        """The position and the field that the dynamics need; zero while they are unknown."""
        t, craft = rows[:, columns.T], self._setup.spacecraft
        if not self._dynamics or not len(t):
            return
        if isinstance(self._world, Space):
            rows[:, columns.POSITION : columns.FIELD] = np.nan_to_num(self._world.position(t))
        if craft.dipole_sigma or any(craft.dipole):
            rows[:, columns.FIELD : columns.NOISE] = np.nan_to_num(self._world.field(t))
