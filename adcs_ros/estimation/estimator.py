"""The estimator as Python sees it. It takes stamped samples and never reads a clock."""

import copy
import functools
import math
from collections.abc import Callable, Generator, Mapping
from typing import Any, TypeVar

import numpy as np

from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.baselines import search_window
from adcs_ros.estimation.baselines.magnetometer_batch import MagnetometerBatch
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.state import BLOCKS, covariance
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.filters import smoother
from adcs_ros.estimation.health import HealthLog
from adcs_ros.estimation.planning.build import build
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.results import (
    INNOVATION,
    ROW,
    Estimates,
    Finding,
    Innovations,
    SensorHealth,
)
from adcs_ros.estimation.runtime.look_ahead import LookAhead
from adcs_ros.estimation.runtime.queue import SampleQueue
from adcs_ros.estimation.self_calibration import adoption
from adcs_ros.estimation.self_calibration.adoption import SmootherPrior
from adcs_ros.estimation.self_calibration.calibrator import Calibrator
from adcs_ros.estimation.self_calibration.findings import Findings
from adcs_ros.estimation.settings import Setup
from adcs_ros.estimation.step import loop
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import SparseCopy, telling_if_compiled
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.infrared import arrays_among
from adcs_ros.sensors.magnetometer import Magnetometer

Outcome = TypeVar('Outcome')
Pausing = Generator[Callable[[], 'EstimatorCore'], None, Outcome]
"""Work that pauses before each fit, and then offers to make a stand-in for the estimator."""


def complete(work: Pausing[Outcome]) -> Outcome:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


class EstimatorCore:
    """Fuses samples in stamp order. How they are cut into batches does not change the result."""

    def __init__(
        self,
        setup: Setup,
        smoothing: bool = False,
        known: SmootherPrior | None = None,
        keeps_all: bool = False,
    ) -> None:
        """`known` is what an earlier pass over the same samples has learnt.

        With `keeps_all`, fits use every sample, and the memory grows with the log.
        """
        inner = self._setup = FilterSetup(setup)
        self.names = list(inner.models)
        self.log = HealthLog(inner)
        self.settled_until = -math.inf
        self.detections: dict[str, Samples] = {}
        """The directions that the last `settle` found in thermal frames."""
        plan = known.plan if known else Plan.configured(inner)
        self._queue = SampleQueue(setup, inner, plan)
        self._thermal = None
        if arrays := arrays_among(setup.sensors):
            from adcs_ros.estimation.aiding.thermal_arrays import ThermalArrays  # few need it

            self._thermal = ThermalArrays(arrays, inner)
        self._memory, self._layout = build(inner, plan)
        self.state.bank.smoothing = smoothing
        self._first_state, self._calibrator = known, None
        self._changes = list(known.changes) if known else []
        if known:
            adoption.prepare(self.state, known)
        elif inner.calibrates or inner.chooses_process:
            self._calibrator = Calibrator(inner, self.state, plan, keeps_all)
        self.has_fitted = False
        """Whether a fit has ever taken the place of the configured model."""
        self._announced: set[tuple[str, ...]] = set()
        self._batch = MagnetometerBatch() if self.state.search.length else None
        self._innovations = np.empty(0, INNOVATION)
        self._nodes: list[Array] = []
        self._rows_so_far = 0

        with telling_if_compiled('Compiling the filters, once; it takes about a minute.'):
            self.ahead = LookAhead(self._memory, self._queue.table.shape[1])

    @property
    def state(self) -> EstimatorState:
        return self._memory[0]

    @property
    def pending(self) -> int:
        return len(self._queue)

    @property
    def awaits_a_burst(self) -> bool:
        """Whether a gyro sample could not settle, since others may arrive right behind it."""
        table = self._queue.table
        stamps = table[table[:, columns.SENSOR] == self.state.sensors.gyro, columns.T]
        return bool((stamps <= self.settled_until).any())

    def period(self, name: str) -> float:
        if name in self._queue.tallies:
            return self._queue.tallies[name].period
        return float(self.state.sensors.each[self.names.index(name)].period)

    def add(self, batches: Mapping[str, Samples]) -> None:
        """Queue samples by sensor name. Those that are too late to be fused are counted."""
        timely = {}
        for name, samples in batches.items():
            late = samples.t <= self.settled_until
            if late.any():
                self.log.skip(name, 'late', int(late.sum()))
                samples = samples[~late]
            if samples:
                timely[name] = samples
        self._queue.add(timely)

    def _allocate(self, samples: int) -> tuple[Array, Array, Array]:
        bank = self.state.bank
        n, nodes = bank.model.index.states, samples if bank.smoothing else 0
        return (
            np.empty(samples, ROW),
            np.empty(samples, INNOVATION),
            np.empty((nodes, smoother.NODE_PARTS, n, n)),
        )

    def settle(self, until: float = math.inf) -> Estimates:
        """Fuse for good what is stamped up to `until`: nothing older can be added afterwards."""
        return complete(self.settling(until))

    def settling(self, until: float) -> Pausing[Estimates]:
        """`settle`, for a caller who cannot wait for a fit. Call nothing else until it ends."""
        raw, parts, seen = self._queue.release(until), [], []
        if (known := self._first_state) and until >= known.t and known.t < math.inf:
            parts.append((yield from self._fuse(math.nextafter(known.t, -math.inf))))
            adoption.start_again(self.state, known)
            self._first_state = None
        while self._changes and self._changes[0].t < until:
            parts.append((yield from self._fuse(self._changes[0].t)))
            self._changes.pop(0).apply(self.state, self._layout)
        if self._thermal:
            sound = {}
            for name, noisy in self._thermal.find_noisy(raw).items():
                self.log.note_frames(name, raw[name].t, noisy)
                sound[name] = raw[name][np.flatnonzero(~noisy)]
            for frames, limb_angle in self._thermal.group(sound):
                if not frames.is_simultaneous:  # it takes the rates up to its last stamp
                    seen.append(self._enter_directions())
                    parts.append((yield from self._fuse(math.nextafter(frames.t, -math.inf))))
                self._thermal.read(frames, limb_angle, self.state.bank)
            seen.append(self._enter_directions())
        parts.append((yield from self._fuse(until)))
        rows, self._innovations = parts[0]
        if len(parts) > 1:
            rows, self._innovations = map(np.concatenate, zip(*parts, strict=True))
        self.detections = {
            name: Samples.join([part[name] for part in seen if name in part])
            for name in sorted({name for part in seen for name in part})
        }
        self.settled_until = max(self.settled_until, until)
        return Estimates.of(rows)

    def _enter_directions(self) -> dict[str, Samples]:
        assert self._thermal
        directions, responses = self._thermal.take_directions()
        self._queue.enter(directions, responses)
        return directions

    def _fuse(self, until: float) -> Pausing[tuple[Array, Array]]:
        """Returns the rows and the innovations."""
        state, table, order = self.state, self._queue.table, self._queue.order(until)
        rows, innovations, nodes = self._allocate(len(order))
        taken = row = logged = 0
        while taken < len(order):
            batch = order[taken:]
            step, new_rows, new_innovations, new_nodes = loop.run(
                self._memory, table, batch, until, rows[row:], innovations[logged:], nodes
            )
            if new_nodes:
                self._nodes.append(smoother.renumbered(nodes[:new_nodes], self._rows_so_far + row))
            self.log.collect(state.sensors)
            stand_in = functools.partial(self._stand_in, order[: taken + step])
            if self._calibrator:
                self._calibrator.history.add(table[batch[:step]])
                if state.trigger.due:
                    yield stand_in
                    self.fit_calibration(forced=False)
            if self._batch:
                next_t = table[batch[step], columns.T] if step < len(batch) else -math.inf
                magnetometer = state.sensors.each[min(self._setup.indexed(Magnetometer))]
                self._batch.keep(magnetometer, state.search, table[batch[:step]])
                if search_window.is_due(state.search, next_t):
                    yield stand_in
                    self.fit_calibration()  # Mello's batch is slower, and is for when this fails
                    self._batch.fit(state.bank, magnetometer, state.search, next_t)
            table = self._queue.table  # a fit may have renewed its references
            if not step and not self._batch:  # it waits for the gyro
                break
            taken, row, logged = taken + step, row + new_rows, logged + new_innovations
        self._queue.remove(order[:taken])
        self._rows_so_far += row
        if self._thermal:
            self._thermal.follow(Estimates.of(rows[:row]))
        return rows[:row], innovations[:logged]

    def _stand_in(self, fused: Array) -> 'EstimatorCore':
        """A copy that goes on without the fit that is due, and makes none."""
        other = self.fork()
        other._queue.remove(fused)
        other._batch, other.state.search.end = None, math.inf
        other.state.trigger.due = other.state.trigger.may_stop = False
        return other

    def fit_calibration(self, forced: bool = True) -> None:
        """Fit the samples so far, and go on with the result if it explains them."""
        calibrator, state = self._calibrator, self.state
        if not calibrator or not state.trigger.observations:
            return
        before = calibrator.plan.structure
        if layout := calibrator.review(state, self.log.isolations, forced):
            self._layout, self.has_fitted, state.bank.smoothing = layout, True, False
            if not calibrator.fit:
                self._announced = set()
                self.log.announce(state.t, 'no calibration explains the samples after all')
            self._queue.follow_plan(calibrator.plan)
            if calibrator.plan.structure.dynamics and not before.dynamics:
                self.log.announce(state.t, 'the motion fits spacecraft.inertia; the dynamics lead')
            noises = calibrator.fit.problem.model.noises if calibrator.fit else {}
            self.log.wandering = [
                i for i, noise in noises.items() if noise.systematic == 'field_wander'
            ]
            self.log.orbit_time_offset = 0.0
            for finding in self.findings():
                if (finding.sensor, finding.kind) == ('orbit', 'time_offset'):
                    self.log.orbit_time_offset = float(np.asarray(finding.value))
                if (topic := (finding.sensor, finding.kind, finding.unit)) not in self._announced:
                    self._announced.add(topic)
                    self.log.announce(state.t, f'found that {finding}')
            self.log.collect(state.sensors)

    def _findings(self) -> Findings | None:
        if self._calibrator and self._calibrator.fit:
            return Findings(self.state, self._calibrator.plan, self._layout, self._calibrator.fit)
        return None

    def findings(self) -> list[Finding]:
        return findings.all() if (findings := self._findings()) else []

    def calibration(self) -> tuple[str, dict[str, Any]]:
        """The sensor that defines the body's axes, and the findings as a layer of configuration."""
        findings = self._findings()
        return (findings.body_axes(), findings.as_configuration()) if findings else ('', {})

    def smoother_prior(self) -> SmootherPrior | None:
        """What a second pass should start from, if it would do better than this one."""
        calibrator, configured = self._calibrator, Plan.configured(self._setup)
        if not calibrator or not calibrator.fit:
            if self._batch and self._batch.first_state:
                t, q, x, P = self._batch.first_state
                return SmootherPrior(configured, t=t, q=q, x=x, covariance=P)
            return SmootherPrior(configured) if self.has_fitted else None
        fit, whole = calibrator.whole_fit or calibrator.fit, bool(calibrator.whole_fit)
        model = calibrator.fit.problem.model
        return adoption.smoother_prior(self.state, calibrator.plan, self._layout, fit, model, whole)

    def fork(self) -> 'EstimatorCore':
        """A copy that can be given samples of its own."""
        shared = [self._layout, self.ahead.memory, *self._setup.constant_parts()]
        shared += self._calibrator.constant_parts() if self._calibrator else []
        memory = SparseCopy(self._memory).restore()
        return copy.deepcopy(self, {id(part): part for part in shared} | {id(self._memory): memory})

    def drop_after(self, t: float) -> None:
        """Give up on samples from the future."""
        for index, count in enumerate(self._queue.drop_after(t)):
            self.log.skip(self.names[index], 'late', int(count))

    def look_ahead(self, until: float) -> Estimates:
        """Run `ahead` through the samples that have not settled."""
        return self.ahead.restart(self._memory, self._queue.table, self._queue.order(until))

    def health(self) -> list[SensorHealth]:
        state = self.state
        return [
            *map(self.log.of_sensor, state.sensors.each[: len(self.names)]),
            *(self.log.of_tally(*item, state.t) for item in self._queue.tallies.items()),
        ]

    def warnings(self) -> list[str]:
        return self.log.warnings(self.state)

    def learnt(self) -> dict[str, list[float]]:
        """The present value of each parameter that the filter estimates."""
        bank, found = self.state.bank, {}
        for key, prior in self._layout.priors.items():
            if name := BLOCKS[key[0]].learnt_as:
                values = prior.to_learnt(bank.filters[MAIN].state.x[self._layout.slices[key]])
                found[name] = np.ravel(values).tolist()
        return found

    def rate_covariance(self) -> Array:
        """Of the published rate, in body axes: the state's, or the gyro's noise and its bias's."""
        model, main = self.state.bank.model, self.state.bank.filters[MAIN]
        at = model.index.rate if model.uses_dynamics else model.index.gyro_bias
        known = np.reshape(covariance(main, at), (3, 3)) * bool(at)
        gyros = {name: s for name, s in self._setup.sensors.items() if isinstance(s, Gyro)}
        if not gyros or (model.uses_dynamics and known.any()):
            return known
        name, gyro = next(iter(gyros.items()))
        noise = (
            max(main.q_scale_white, 1)
            * gyro.noise_density**2
            / (self.period(name) or 1 / gyro.rate)
        )
        return (known if known.any() else gyro.bias_sigma**2 * np.eye(3)) + noise * np.eye(3)

    def innovations(self) -> dict[str, Innovations]:
        """Of the samples that the last `settle` fused or rejected."""
        found = {}
        for index, name in enumerate(self.names):
            own = self._innovations['sensor'] == index
            found[name] = Innovations(
                *(self._innovations[key][own] for key in ('t', 'nis', 'fused'))
            )
        return found

    def smooth(self, estimates: Estimates) -> None:
        """Correct all the rows so far, in place, with all the samples so far."""
        index = self.state.bank.model.index
        if self._nodes:
            scratch = np.zeros((4, *[lanes.padded(index.states)] * 2))
            smoother.smooth(estimates.records, np.concatenate(self._nodes), index, scratch)
