"""The estimator as Python sees it. It takes stamped samples and never reads a clock."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.compiled import telling_if_slow
from adcs_ros.estimation import events as columns
from adcs_ros.estimation import fusion, smoother
from adcs_ros.estimation.assembly import assemble, models
from adcs_ros.estimation.chronicle import Chronicle
from adcs_ros.estimation.intake import FilterSetup, Intake
from adcs_ros.estimation.pending import Pending
from adcs_ros.estimation.results import RATE, ROW_WIDTH, Estimates, Innovations, Q, SensorHealth
from adcs_ros.estimation.search import Search
from adcs_ros.estimation.settings import Setup
from adcs_ros.estimation.state import UNKNOWN_VARIANCE
from adcs_ros.geometry.kernels import NO_TURN
from adcs_ros.samples import Array, Samples

_ONLY = np.zeros(1, np.intp)


class Estimator:
    """Fuses samples in stamp order. How they are cut into batches does not change the result."""

    def __init__(self, setup: Setup, smoothing: bool = False) -> None:
        self.detections: dict[str, Samples] = {}
        """The directions that the last `settle` found in thermal frames."""
        inner = FilterSetup.of(setup)
        world = inner.world()
        sources = models(inner, world)
        self.names = list(sources)
        self._intake = Intake(setup, inner)
        self._pending = Pending(inner, sources)
        self._cores = assemble(inner, world, smoothing)
        self.core: fusion.Core = self._cores[0]
        self.chronicle = Chronicle(inner, world, self.names)
        self.settled_until = -math.inf
        self._search = Search(self.core.search_window) if self.core.search_window else None
        rows, self._checks, self._no_nodes = self._allocate(0)
        self._nodes: list[Array] = []
        self._rows_so_far = 0

        self._ahead = self._cores.copy()
        self._ahead_event = np.zeros((1, self._pending.table.shape[1]))
        self._ahead_row = np.zeros((1, ROW_WIDTH))
        self._ahead_check = np.zeros((1, fusion.CHECK_WIDTH))
        self._ahead_row[0, Q:RATE] = *NO_TURN, *np.eye(3).ravel() * UNKNOWN_VARIANCE
        with telling_if_slow('Compiling the filters, once; it takes about a minute.'):
            self._run(self._ahead, self._pending.table, _ONLY[:0], math.inf, rows, self._checks)

    @property
    def pending(self) -> int:
        return len(self._pending)

    def period(self, name: str) -> float:
        if name in self._intake.queues:
            return self._intake.queues[name].period
        return float(self.core.sources.each[self.names.index(name)].stream.period)

    def health(self) -> list[SensorHealth]:
        arrays = [
            self._intake.health(name, self.core.t, self.chronicle.skipped(name))
            for name in self._intake.queues
        ]
        return self.chronicle.health(self.core) + arrays

    def add(self, batches: Mapping[str, Samples]) -> None:
        """Queue samples by source name. Those that are too late to be fused are counted."""
        timely = {}
        for name, samples in batches.items():
            late = samples.t <= self.settled_until
            if late.any():
                self.chronicle.skip(name, 'late', int(late.sum()))
                samples = samples[~late]
            if name in self._intake.queues:
                self._intake.queues[name].held.append(samples)
            elif len(samples):
                timely[name] = samples
        self._pending.add(timely)

    def _allocate(self, events: int) -> tuple[Array, Array, Array]:
        n = self.core.engine.constants.layout.states
        nodes = events if self.core.engine.smoothing else 0
        return (
            np.empty((events, ROW_WIDTH)),
            np.empty((events, fusion.CHECK_WIDTH)),
            np.empty((nodes, smoother.NODE_PARTS, n, n)),
        )

    def _run(
        self,
        cores: Array,
        events: Array,
        order: Array,
        until: float,
        rows: Array,
        checks: Array,
        nodes: Array | None = None,
    ) -> tuple[int, int, int, int]:
        return fusion.run(
            cores, events, order, until, rows, checks, self._no_nodes if nodes is None else nodes
        )

    def settle(self, until: float = math.inf) -> Estimates:
        """Fuse for good what is stamped up to `until`: nothing older can be added afterwards."""
        self.detections = self._intake.release(until)
        self._pending.add(self.detections)
        self._pending.locate(until)
        table, order = self._pending.table, self._pending.order(until)
        rows, checks, nodes = self._allocate(len(order))
        taken = row = check = 0
        while taken < len(order):
            batch = order[taken:]
            step, new_rows, new_checks, new_nodes = self._run(
                self._cores, table, batch, until, rows[row:], checks[check:], nodes
            )
            if self._search:
                next_t = table[batch[step], columns.T] if step < len(batch) else -math.inf
                self._search.follow(self.core, table[batch[:step]], next_t)
            if new_nodes:
                self._nodes.append(smoother.renumbered(nodes[:new_nodes], self._rows_so_far + row))
            self.chronicle.collect(self.core)
            if not step and not self._search:  # it waits for the gyro
                break
            taken, row, check = taken + step, row + new_rows, check + new_checks
        self._pending.remove(order[:taken])
        self._checks = checks[:check]
        self._rows_so_far += row
        self.settled_until = max(self.settled_until, until)
        return Estimates(rows[:row])

    def drop_after(self, t: float) -> None:
        """Give up on samples from the future."""
        for index, count in enumerate(self._pending.drop_after(t)):
            self.chronicle.skip(self.names[index], 'late', int(count))

    def look_ahead(self, until: float) -> Estimates:
        """Run a copy of the filter through the unsettled samples, as if no more were to come."""
        table, order = self._pending.table, self._pending.order(until)
        rows, checks, _ = self._allocate(len(order))
        self._ahead.view(np.uint8)[:] = self._cores.view(np.uint8)
        count = self._run(self._ahead, table, order, math.inf, rows, checks)[1]
        if count:
            self._ahead_row[:] = rows[count - 1]
            self._ahead_event = np.zeros((1, table.shape[1]))
            self._ahead_event[0, columns.POSITION :] = table[order[-1], columns.POSITION :]
            self._ahead_event[0, columns.SOURCE] = self.core.sources.gyro
        return Estimates(rows[:count])

    def step_ahead(self, t: float, rate: Sequence[float]) -> None:
        """Give that copy one more gyro sample."""
        self._ahead_event[0, columns.T] = t
        self._ahead_event[0, columns.VALUE : columns.VALUE + 3] = rate
        self._run(
            self._ahead, self._ahead_event, _ONLY, math.inf, self._ahead_row, self._ahead_check
        )

    def latest_ahead(self, t: float) -> Estimates:
        """That copy's last row, given the stamp t."""
        row = self._ahead_row.copy()
        row[0, 0] = t
        return Estimates(row)

    def innovations(self) -> dict[str, Innovations]:
        """Of the samples that the last `settle` fused or rejected."""
        found = {}
        for index, name in enumerate(self.names):
            t, _, nis, fused = self._checks[self._checks[:, 1] == index].T
            found[name] = Innovations(t.copy(), nis.copy(), fused > 0)
        return found

    def smooth(self, rows: Array) -> None:
        """Correct all the rows so far, in place, with all the samples so far."""
        layout = self.core.engine.constants.layout
        if self._nodes:
            scratch = np.zeros((4, max(layout.states, 4), max(layout.states, 4)))
            smoother.smooth(rows, np.concatenate(self._nodes), layout, scratch)
