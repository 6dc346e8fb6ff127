"""One pass of the filter over the history, with every candidate error among its states.

The pass starts from a narrow prior round a guess, which keeps it linear. That prior is then taken
out again: what is left is the samples' own likelihood (Eq. 8.6), as in a step of Gauss and Newton.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation import loop
from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.build import build, configured_priors
from adcs_ros.estimation.estimator_state import EstimatorState
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.filters.smoother import NO_NODES
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.plan import Plan, Structure, known_values
from adcs_ros.estimation.references import References
from adcs_ros.estimation.results import INNOVATION, ROW
from adcs_ros.estimation.self_calibration.candidates import (
    ATTITUDE,
    CLOCK,
    OF_THE_PROCESS,
    Candidates,
)
from adcs_ros.estimation.self_calibration.evidence import Likelihood
from adcs_ros.estimation.sensor_status import NOBODY, Reason
from adcs_ros.estimation.state import Key, Prior
from adcs_ros.samples import Array

_DRIFTING = 'attitude', 'gyro_bias', 'mag_bias', 'rate', 'dipole'
_FIRST_VALUES: Key = ('first_values', NOBODY)


@dataclass(frozen=True)
class Guess:
    q: Array
    """The first attitude, from which z's first three elements count."""
    z: Array
    information: Array


@dataclass(frozen=True)
class Pass:
    guess: Guess
    cost: float
    q: Array
    x: Array
    covariance: Array
    """The filter at the end."""
    z: Array
    memory: Array
    innovations: Array
    knocks: int
    """How often the dynamics were found wanting."""

    @property
    def estimator(self) -> EstimatorState:
        return self.memory[0]


class Trial:
    def __init__(
        self, setup: FilterSetup, structure: Structure, rows: Array, full: bool, clock: float
    ) -> None:
        self.setup, self.structure = setup, structure
        self.candidates = candidates = Candidates(setup, structure, rows, full)
        self.known = candidates.known.copy()
        """The prior's mean as the states have it, for which the clock counts from the plan's."""
        if CLOCK in candidates.slices:
            self.known[candidates.slices[CLOCK]] -= clock
        copied = [at for key, at in candidates.slices.items() if key[0] in _DRIFTING]
        self.plan = self._plan(sum(at.stop - at.start for at in copied), full, clock)
        self._template, self.layout = build(setup, self.plan, is_trial=True)
        self.rows = References(setup, self.plan).renewed(rows)
        self.first_t = float(rows[0, columns.T])
        self._out = np.empty(len(rows), ROW)
        observed = np.array([kind.is_observation for kind in setup.kinds])
        self._observed_stamps = rows[observed[rows[:, columns.SENSOR].astype(int)], columns.T]

        # Where each parameter acts in the state, and where its first value can be read at the end.
        slices = {ATTITUDE: slice(0, 3)} | self.layout.slices
        self.live = np.concatenate([np.r_[slices[key]] for key in candidates.slices])
        self.first = self.live.copy()
        self.first[np.r_[tuple(copied)]] = np.r_[slices[_FIRST_VALUES]]
        estimator: EstimatorState = self._template[0]
        estimator.seeded = True
        main = estimator.bank.filters[banks.MAIN]
        main.q_scale_bias_walk = main.q_scale_drift = 1.0
        estimator.dynamics.record.failed_at = estimator.dynamics.record.suspended_until = -math.inf
        estimator.dynamics.spare_steps = tuning.TRIAL_SPARE_STEPS
        for link in estimator.housekeeping.links[: estimator.housekeeping.count]:
            if link.bias == estimator.bank.model.index.gyro_bias:
                link.value = candidates.first_channels[link.source, link.channel]
        self._variance = estimator.bank.model.initial_variance[: self.layout.states].copy()
        self._initial = estimator.bank.model.initial[: self.layout.states].copy()

    def _plan(self, copies: int, full: bool, clock: float) -> Plan:
        candidates, learnt = self.candidates, {_FIRST_VALUES: Prior(np.ones(copies), 0.0)}
        configured = configured_priors(self.setup, self.structure)
        for key, at in candidates.slices.items():
            sigma = candidates.sigma[at]
            if key in OF_THE_PROCESS:
                learnt[key] = replace(configured[key], sigma=sigma)
            elif key != ATTITUDE:
                learnt[key] = Prior(sigma, tuning.HARD_IRON_WALK * (key[0] == 'mag_bias'))
            if key[0] == 'mag_bias':
                learnt['mag_sensitivity', key[1]] = Prior(0.0, tuning.SENSITIVITY_WALK)
        unit_is_wrong = frozenset(candidates.direction_only)
        return Plan(self.structure, learnt, known_values(self.setup), full, unit_is_wrong, clock)

    @property
    def has_one_direction(self) -> bool:
        return sum(kind.is_observation for kind in self.setup.kinds) == 1

    @property
    def observations(self) -> int:
        return len(self._observed_stamps)

    def run(self, guess: Guess, observations: int | None = None) -> Pass:
        """Over the first so many observations, or over all."""
        memory = self._template.view(np.uint8).copy().view(self._template.dtype)
        estimator: EstimatorState = memory[0]
        sigma, x, P = self.candidates.sigma, self._initial.copy(), np.diag(self._variance)
        covariance = np.linalg.inv(guess.information) * np.outer(sigma, sigma)
        for rows in self.live, self.first:
            x[rows] = self.known + guess.z * sigma
            for others in self.live, self.first:
                P[np.ix_(rows, others)] = covariance
        banks.start_from_fit(estimator.bank, guess.q, x[3:], P)

        count = len(self.rows)
        if observations and observations < self.observations:
            end = self._observed_stamps[observations]
            count = int(np.searchsorted(self.rows[:, columns.T], end, 'right'))
        order, innovations = np.arange(count), np.empty(count, INNOVATION)
        taken = logged = knocks = 0
        while taken < count:
            step, _, new, _ = loop.run(
                memory,
                self.rows,
                order[taken:],
                math.inf,
                self._out,
                innovations[logged:],
                NO_NODES,
            )
            reasons = estimator.sensors.event_log['reason'][: estimator.sensors.entries]  # type: ignore[call-overload]
            knocks += int(np.isin(reasons, (Reason.KNOCKED, Reason.MODEL_WRONG)).sum())
            taken, logged, estimator.sensors.entries = taken + step, logged + new, 0
        q, x, P = banks.main_estimate(estimator.bank)
        z = (x[self.first] - self.known) / sigma
        finite = np.isfinite(P).all() and math.isfinite(estimator.cost)
        cost = estimator.cost if finite and estimator.dynamics.spare_steps >= 0 else math.inf
        return Pass(guess, cost, q, x, P, z, memory, innovations[:logged], knocks)

    def release_samples(self) -> None:
        """After the last pass. A fit is kept for long, and these are most of its memory."""
        self.rows, self._out = self.rows[:0].copy(), self._out[:0].copy()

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
