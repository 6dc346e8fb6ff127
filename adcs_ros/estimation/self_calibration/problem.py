"""One pass of the filter over the history, with every candidate error among its states.

The pass starts from a narrow prior round a guess, which keeps it linear. That prior is then taken
out again: what is left is the samples' own likelihood (Eq. 8.6), as in a step of Gauss and Newton.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sample_clock import BURST_SHARE
from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import Key, Prior
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.filters.smoother import NO_NODES
from adcs_ros.estimation.models import smoothing
from adcs_ros.estimation.planning.build import build, configured_priors
from adcs_ros.estimation.planning.plan import Plan, Structure, known_values
from adcs_ros.estimation.results import INNOVATION, ROW
from adcs_ros.estimation.runtime.references import References
from adcs_ros.estimation.self_calibration.error_model import ErrorModel, Noise
from adcs_ros.estimation.self_calibration.evidence import Likelihood
from adcs_ros.estimation.self_calibration.history import KeptSamples
from adcs_ros.estimation.self_calibration.possible_errors import (
    ATTITUDE,
    CLOCK,
    DRAG,
    OF_THE_PROCESS,
    PossibleErrors,
)
from adcs_ros.estimation.step import loop
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.numerics.compiled import SparseCopy
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor

HARD_IRON_WALK = 5e-9
"""[T/√s] A quarter of a microtesla in half an orbit. With more, a calm orbit shows too little."""
SENSITIVITY_WALK = 5e-4
"""[1/√s] A magnetoresistive chip loses 0.3 % for each kelvin, and half an orbit is about 10 K."""
DRAG_WALK = 5e-3
"""[prior σ/√s] The area that meets the air changes as it tumbles, and so does the density."""
PASS_STEPS_PER_STAMP = 200
"""[steps] Of the dynamics, on average: three turns. A pass that needs more has run away."""
PASS_SPARE_STEPS = 10_000
"""[steps] Allowed on top of those, for gaps at the start of a log."""

DRIFTING = 'attitude', 'gyro_bias', 'mag_bias', 'field_offset', 'rate', 'dipole', 'drag_arm'
_NO_ROWS = np.empty(0, ROW)
_FIRST_VALUES: Key = ('first_values', NOBODY)


@dataclass(frozen=True)
class LinearisationPoint:
    q: Array
    """The first attitude, from which z's first three elements count."""
    z: Array
    information: Array


@dataclass(frozen=True)
class Pass:
    guess: LinearisationPoint
    cost: float
    q: Array
    x: Array
    covariance: Array
    """The filter at the end."""
    z: Array
    memory: Array
    innovations: Array

    @property
    def estimator(self) -> EstimatorState:
        return self.memory[0]


@dataclass
class Allowance:
    """Steps of the dynamics that passes may still take, beyond one for each stamp."""

    steps: float = math.inf


def _states_of(model: ErrorModel) -> object:
    """What of an error model needs another filter to be built."""
    copied = {key for key in model.changed() if key[0] not in DRIFTING}
    return model.noises, model.stepping, model.has_drag, copied


class Problem:
    def __init__(
        self,
        setup: FilterSetup,
        structure: Structure,
        recording: KeptSamples,
        full: bool,
        clock: float,
        model: ErrorModel,
        allowance: Allowance,
    ) -> None:
        self._allowance = allowance
        self.setup, self.structure, self.periods = setup, structure, recording.periods
        self.roughness, self.faulty = recording.roughness, recording.faulty
        self._changes, self._intervals = recording.changes, recording.intervals
        rows, self._full, self._clock = recording.rows, full, clock
        self.candidates = candidates = PossibleErrors(setup, structure, rows, full)
        self.known = candidates.known.copy()
        """The prior's mean as the states have it, for which the clock counts from the plan's."""
        if CLOCK in candidates.slices:
            self.known[candidates.slices[CLOCK]] -= clock
        self.first_t = float(rows[0, columns.T])
        observed = np.array([kind.is_observation for kind in setup.kinds])
        self._observed_stamps = rows[observed[rows[:, columns.SENSOR].astype(int)], columns.T]
        self.pauses = rows[:, columns.T].copy()
        """The stamps after which a pass can pause: the gyro's, but for those within a burst."""
        if setup.gyro:
            gyro = setup.kinds.index(Kind.RATE)
            t = self.pauses[rows[:, columns.SENSOR] == gyro]
            self.pauses = t[~(np.diff(t, append=np.inf) < BURST_SHARE * self.periods[gyro])]
        self._build(model)
        self._as_read = References(setup, self.plan).renewed(rows)
        self._undo_smoothing()

    def under(self, model: ErrorModel) -> 'Problem':
        """The same samples under another hypothesis."""
        other = copy.copy(self)
        other.model = model
        if _states_of(model) != _states_of(self.model):
            other._build(model)
            other._undo_smoothing()
        return other

    def noise(self, index: int) -> Noise:
        configured = self.setup.indexed(Sensor)[index].smoothing_time
        return self.model.noises.get(index, Noise(configured))

    def intervals(self, index: int) -> Array:
        return self._intervals[self.rows[:, columns.SENSOR] == index]

    def _undo_smoothing(self) -> None:
        """Not left to the loop, which does not see the samples that were thinned out."""
        self.rows, value = self._as_read, slice(columns.VALUE, columns.VALUE + 3)
        for index in self.setup.indexed(Sensor):
            if lag := self.noise(index).smoothing_time:
                self.rows = self.rows.copy() if self.rows is self._as_read else self.rows
                own = self.rows[:, columns.SENSOR] == index
                periods = lag / self._intervals[own]
                undone = smoothing.undo(self.rows[own, value].T, self._changes[own].T, periods)
                self.rows[own, value] = np.transpose(undone)

    def _build(self, model: ErrorModel) -> None:
        candidates = self.candidates
        noises = {i: n for i, n in model.noises.items() if i in candidates.white_sigmas}
        self.model = replace(model, noises=noises)
        copied = [
            at for k, at in candidates.slices.items() if k[0] in DRIFTING or k in model.changed()
        ]
        self.plan = self._plan(sum(at.stop - at.start for at in copied))
        memory, self.layout = build(self.setup, self.plan, is_fit_pass=True)

        # Where each parameter acts in the state, and where its first value can be read at the end.
        slices = {ATTITUDE: slice(0, 3)} | self.layout.slices
        self.live = np.concatenate([np.r_[slices[key]] for key in candidates.slices])
        self.first = self.live.copy()
        self.first[np.r_[tuple(copied)]] = np.r_[slices[_FIRST_VALUES]]
        estimator: EstimatorState = memory[0]
        estimator.seeded = True
        for index in self.setup.indexed(Sensor):
            estimator.sensors.each[index].spec.smoothing_time = 0.0  # see `_undo_smoothing`
        if self.setup.gyro and math.isfinite(period := self.periods[estimator.sensors.gyro]):
            estimator.clock.known_period = period
        estimator.dynamics.record.failed_at = estimator.dynamics.record.suspended_until = -math.inf
        for link in estimator.housekeeping.links[: estimator.housekeeping.count]:
            if link.bias == estimator.bank.model.index.gyro_bias:
                link.value = candidates.first_channels[link.source, link.channel]
        self._variance = estimator.bank.model.initial_variance[: self.layout.states].copy()
        self._initial = estimator.bank.model.initial[: self.layout.states].copy()
        self._template = SparseCopy(memory)

    def _plan(self, copies: int) -> Plan:
        candidates, learnt = self.candidates, {_FIRST_VALUES: Prior(np.ones(copies), 0.0)}
        configured = configured_priors(self.setup, self.structure)
        for key, at in candidates.slices.items():
            sigma = candidates.sigma[at]
            if key in OF_THE_PROCESS:
                learnt[key] = replace(configured[key], sigma=sigma)
            elif key != ATTITUDE:
                walk = DRAG_WALK * sigma if key == DRAG and self.model.has_drag else 0.0
                learnt[key] = Prior(sigma, HARD_IRON_WALK if key[0] == 'mag_bias' else walk)
            if key[0] == 'mag_bias':
                learnt['mag_sensitivity', key[1]] = Prior(0.0, SENSITIVITY_WALK)
        return Plan(
            self.structure,
            learnt | self.model.added_blocks(),
            known_values(self.setup),
            self._full,
            frozenset(candidates.direction_only),
            self._clock,
            self.model.smoothing_times(),
            self.model.stepping,
        )

    @property
    def adapts_process(self) -> bool:
        """Whether a pass may start with more process noise. Dynamics on trial must do without."""
        return not self.structure.dynamics or bool(
            self.setup.gyro and self.setup.starts_with_dynamics
        )

    @property
    def has_one_direction(self) -> bool:
        return sum(kind.is_observation for kind in self.setup.kinds) == 1

    @property
    def observations(self) -> int:
        return len(self._observed_stamps)

    def observations_before(self, t: float) -> int:
        return int(np.searchsorted(self._observed_stamps, t))

    def run(self, guess: LinearisationPoint, observations: int | None = None) -> Pass:
        """Over the first so many observations, or over all."""
        memory = self._template.restore()
        estimator: EstimatorState = memory[0]
        sigma, x, P = self.candidates.sigma, self._initial.copy(), np.diag(self._variance)
        covariance = np.linalg.inv(guess.information) * np.outer(sigma, sigma)
        for rows in self.live, self.first:
            x[rows] = self.known + guess.z * sigma
            for others in self.live, self.first:
                P[np.ix_(rows, others)] = covariance
        estimator.bank.model.initial[3 : len(x)] = x[3:]
        banks.start_from_fit(estimator.bank, guess.q, x[3:], P)
        main, scales = estimator.bank.filters[banks.MAIN], self.model.gyro_scales
        main.q_scale_white, main.q_scale_bias_walk = scales if self.adapts_process else (1, 1)

        count = len(self.rows)
        if observations and observations < self.observations:
            end = self._observed_stamps[observations]
            count = int(np.searchsorted(self.rows[:, columns.T], end, 'right'))
        order, innovations = np.arange(count), np.empty(count, INNOVATION)
        changes = {change.t: change for change in self.model.changes if change.t >= self.first_t}
        taken = logged = 0
        dynamics, is_limited = estimator.dynamics, self._allowance.steps < math.inf
        dynamics.steps_per_stamp = 1 if is_limited else PASS_STEPS_PER_STAMP
        spare = int(self._allowance.steps) if is_limited else PASS_SPARE_STEPS
        dynamics.spare_steps = spare
        for t in *changes, math.inf:
            stop = np.searchsorted(self.rows[:count, columns.T], t, 'right')
            rest, log = order[taken:stop], innovations[logged:]
            logged += loop.run(memory, self.rows, rest, math.inf, _NO_ROWS, log, NO_NODES)[2]
            taken = int(stop)
            if stop < count:
                changes[t].apply(estimator, self.layout)
        self._allowance.steps -= min(max(spare - dynamics.spare_steps, 0), spare)
        q, x, P = banks.main_estimate(estimator.bank)
        z = (x[self.first] - self.known) / sigma
        finite = np.isfinite(P).all() and math.isfinite(estimator.cost)
        cost = estimator.cost if finite and estimator.dynamics.spare_steps >= 0 else math.inf
        return Pass(guess, cost, q, x, P, z, memory, innovations[:logged])

    def release_samples(self) -> None:
        """After the last pass. A fit is kept for long, and these are most of its memory."""
        self.rows = self._as_read = self._changes = self._intervals = np.empty(0)

    def covariance(self, result: Pass) -> Array:
        """Of z, at the end of a pass."""
        sigma = self.candidates.sigma
        return result.covariance[np.ix_(self.first, self.first)] / np.outer(sigma, sigma)

    def likelihood(self, result: Pass) -> Likelihood:
        start, prior = result.guess.z, result.guess.information
        posterior = np.linalg.inv(self.covariance(result))
        values, vectors = np.linalg.eigh((posterior + posterior.T) / 2 - prior)
        J = vectors * np.maximum(values, 0) @ vectors.T
        step = result.z - start
        d = (J + prior) @ step
        c = result.cost + d @ step - np.linalg.slogdet(J + prior)[1] + np.linalg.slogdet(prior)[1]
        return Likelihood(c + start @ J @ start + 2 * d @ start, d + J @ start, J)
