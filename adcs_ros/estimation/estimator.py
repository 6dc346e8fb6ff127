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
from adcs_ros.estimation.results import RATE, ROW_WIDTH, Estimates, Innovations, Q, SensorHealth
from adcs_ros.estimation.search import Search
from adcs_ros.estimation.settings import Setup
from adcs_ros.estimation.state import UNKNOWN_VARIANCE
from adcs_ros.geometry.kernels import NO_TURN
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Space

_ONLY = np.zeros(1, np.intp)


class Estimator:
    """Fuses samples in stamp order. How they are cut into batches does not change the result."""

    def __init__(self, setup: Setup, smoothing: bool = False) -> None:
        self.detections: dict[str, Samples] = {}
        """The directions that the last `settle` found in thermal frames."""
        self._setup = FilterSetup.of(setup)
        self._intake, self._world = Intake(setup, self._setup), self._setup.world()
        setup = self._setup
        self._models = models(setup, self._world)
        self.names = list(self._models)
        self._cores = assemble(setup, self._world, smoothing)
        self.core: fusion.Core = self._cores[0]
        self.chronicle = Chronicle(setup, self._world, self.names)
        self.settled_until = -math.inf
        self._search = Search(self.core.search_window) if self.core.search_window else None
        self._dynamics = setup.estimator.process == 'dynamics'
        self._pending = np.empty((0, columns.WIDE if self._dynamics else columns.NARROW))
        rows, self._checks, self._no_nodes = self._allocate(0)
        self._nodes: list[Array] = []
        self._rows_so_far = 0
        self._unread: list[dict[str, Samples]] = []

        self._ahead = self._cores.copy()
        self._ahead_event = np.zeros((1, self._pending.shape[1]))
        self._ahead_row, self._ahead_check = (
            np.zeros((1, ROW_WIDTH)),
            np.zeros((1, fusion.CHECK_WIDTH)),
        )
        self._ahead_row[0, Q:RATE] = *NO_TURN, *np.eye(3).ravel() * UNKNOWN_VARIANCE
        with telling_if_slow('Compiling the filters, once; it takes about 40 s.'):
            self._run(self._ahead, self._pending, _ONLY[:0], math.inf, rows, self._checks)

    @property
    def pending(self) -> int:
        return len(self._pending) + len(self._unread)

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
        self._unread.append(timely)
        if not self._intake.gps:
            self._read(math.inf)

    def _read(self, until: float) -> None:
        """Under GPS, only the gyro can be read before the position at its stamp has settled."""
        due: dict[str, list[Samples]] = {}
        waiting, self._unread = self._unread, []
        for name, samples in (item for batches in waiting for item in batches.items()):
            ripe = samples.t <= until
            if not ripe.all() and self._models[name].kind > Kind.RATE:
                self._unread.append({name: samples[~ripe]})
                samples = samples[ripe]
            if samples:
                sensor = self._setup.sensors.get(name)
                due.setdefault(name, []).append(
                    sensor.read(samples, self._world) if sensor else samples
                )
        self._queue(
            {
                name: parts[0] if len(parts) == 1 else Samples.join(parts)
                for name, parts in due.items()
            }
        )

    def _queue(self, timely: Mapping[str, Samples]) -> None:
        timely = {name: samples for name, samples in timely.items() if samples}
        if not timely:
            return
        own_noise = any(samples.covariance is not None for samples in timely.values())
        count, width = self._pending.shape
        table = np.zeros(
            (count + sum(map(len, timely.values())), columns.WIDE if own_noise else width)
        )
        table[:count, :width] = self._pending
        for name, samples in timely.items():
            self._fill(table[count : count + len(samples)], name, samples)
            count += len(samples)
        self._pending = table

    def _fill(self, rows: Array, name: str, samples: Samples) -> None:
        model, t = self._models[name], samples.t
        rows[:, columns.T], rows[:, columns.SOURCE] = t, self.names.index(name)
        rows[:, columns.VALUE : columns.VALUE + samples.values.shape[1]] = samples.values
        if model.kind > Kind.ATTITUDE and not model.caged:
            rows[:, columns.REFERENCE : columns.NARROW] = self._setup.sensors[name].reference(
                t, self._world
            )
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

    def _order(self, until: float) -> Array:
        t = self._pending[:, columns.T]
        order = np.argsort(t, kind='stable')
        return order[: np.searchsorted(t, until, 'right', order)]

    def _allocate(self, events: int) -> tuple[Array, Array, Array]:
        n, nodes = (
            self.core.engine.constants.layout.states,
            events if self.core.engine.smoothing else 0,
        )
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
        self._queue(self.detections)
        if self._intake.gps:
            self._read(until)
            self._surround(self._pending)
        order = self._order(until)
        rows, checks, nodes = self._allocate(len(order))
        taken = row = check = 0
        while taken < len(order):
            batch = order[taken:]
            step, new_rows, new_checks, new_nodes = self._run(
                self._cores, self._pending, batch, until, rows[row:], checks[check:], nodes
            )
            if self._search:
                next_t = self._pending[batch[step], columns.T] if step < len(batch) else -math.inf
                self._search.follow(self.core, self._pending[batch[:step]], next_t)
            if new_nodes:
                self._nodes.append(smoother.renumbered(nodes[:new_nodes], self._rows_so_far + row))
            self.chronicle.collect(self.core)
            if not step and not self._search:  # it waits for the gyro
                break
            taken, row, check = taken + step, row + new_rows, check + new_checks
        keep = np.ones(len(self._pending), bool)
        keep[order[:taken]] = False
        self._pending, self._checks = self._pending[keep], checks[:check]
        self._rows_so_far += row
        self.settled_until = max(self.settled_until, until)
        return Estimates(rows[:row])

    def drop_after(self, t: float) -> None:
        """Give up on samples from the future."""
        future = self._pending[:, columns.T] > t
        for index, count in enumerate(
            np.bincount(self._pending[future, columns.SOURCE].astype(int))
        ):
            self.chronicle.skip(self.names[index], 'late', int(count))
        self._pending, self._unread = self._pending[~future], []

    def look_ahead(self, until: float) -> Estimates:
        """Run a copy of the filter through the unsettled samples, as if no more were to come."""
        order = self._order(until)
        rows, checks, _ = self._allocate(len(order))
        self._ahead.view(np.uint8)[:] = self._cores.view(np.uint8)
        count = self._run(self._ahead, self._pending, order, math.inf, rows, checks)[1]
        if count:
            self._ahead_row[:] = rows[count - 1]
            self._ahead_event = np.zeros((1, self._pending.shape[1]))
            self._ahead_event[0, columns.POSITION :] = self._pending[order[-1], columns.POSITION :]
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
            found[name] = Innovations(t, nis, fused > 0)
        return found

    def smooth(self, rows: Array) -> None:
        """Correct all the rows so far, in place, with all the samples so far."""
        layout = self.core.engine.constants.layout
        if self._nodes:
            scratch = np.zeros((4, max(layout.states, 4), max(layout.states, 4)))
            smoother.smooth(rows, np.concatenate(self._nodes), layout, scratch)
