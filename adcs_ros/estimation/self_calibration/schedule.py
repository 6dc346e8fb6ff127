"""When the loop stops for a fit, and what that fit is for."""

import math
from typing import NamedTuple

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import CONFIRMING_SAMPLES
from adcs_ros.estimation.faults.trigger import FEWEST_OBSERVATIONS
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.self_calibration.changes import SETTLING_SAMPLES
from adcs_ros.estimation.self_calibration.fit import FRUITLESS_GROWTH, Fit
from adcs_ros.estimation.self_calibration.history import FIT_PERIOD, History, KeptSamples
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.sensors.photodiodes import Photodiodes

TRIGGER_GROWTH = 1.1
"""[1] The samples must have grown by this factor before a trigger can ask for a fit."""
ROUTINE_GROWTH = 3.0
"""[1] Of the run's age from one routine fit to the next, which together cost 1.5 times the last."""
PIVOT_TRIAL_TIME = 10.0
"""[s] After which an accelerometer is first tested for being on a table."""
PROCESS_TRIAL_TIME = 300.0
"""[s] After which the dynamics are first tried: long enough for the inertia to show."""
SNAPSHOT_PERIOD = 2.0
"""[s] A gyro that is logged more rarely may give its rate at the stamp, and not the mean."""


class Purpose(NamedTuple):
    seeks_errors: bool
    tries_process: bool


class Schedule:
    """It sets the loop's `Trigger`. Each method is given the plan that the filter now follows."""

    def __init__(
        self, setup: FilterSetup, history: History, estimator: EstimatorState, plan: Plan
    ) -> None:
        self._setup, self._history = setup, history
        self._fault_wait, self._first_t = FEWEST_OBSERVATIONS, math.nan
        self._observing = np.array([kind.is_observation for kind in setup.kinds])
        # Some errors leave no trace in the residuals of the configured model, so they are sought.
        diodes = any(map(setup.keeps_diodes, setup.indexed(Photodiodes).values()))
        self._hides_errors = diodes or bool(setup.learnt_arrays)
        self._routine_age = self._next_routine_age(estimator, plan, 0.0)
        trigger = estimator.trigger
        trigger.has_calibrator = trigger.may_stop = True
        trigger.allowed_at = trigger.fault_allowed_at = FEWEST_OBSERVATIONS
        estimator.sensors.fits_before_isolating = setup.calibrates
        trigger.scheduled_at = math.inf
        trigger.scheduled_t = -math.inf if self._routine_age < math.inf else math.inf

    def purpose(
        self, estimator: EstimatorState, plan: Plan, kept: KeptSamples, forced: bool
    ) -> Purpose:
        """Of the stop that has just come."""
        if self._history.is_whole:
            self._first_t = kept.rows[0, columns.T]
        trigger, is_routine = estimator.trigger, self._is_routine(estimator)
        ages = self._trial_ages(estimator, plan)
        seeks, tries = (is_routine and estimator.t >= self._first_t + age for age in ages)
        asked = forced or trigger.raised or trigger.observations >= trigger.scheduled_at
        return Purpose(self._setup.calibrates and (asked or seeks or bool(plan.learnt)), tries)

    def after_fit(
        self,
        estimator: EstimatorState,
        plan: Plan,
        kept: KeptSamples,
        taken: Fit | None,
        before: Fit | None,
    ) -> None:
        """Set how many observations must come before each cause may ask for the next fit."""
        trigger, count = estimator.trigger, estimator.trigger.observations
        fewest = int(FEWEST_OBSERVATIONS * max(FIT_PERIOD / kept.periods[self._observing].min(), 1))
        explained = taken and taken.leaves_white_residuals
        is_news = not (taken and before and taken.choice.found == before.choice.found)
        trigger.fault_allowed_at = count + fewest
        if estimator.sensors.fault_pending:  # a fit has now been tried for it
            # Outliers that keep asking for fits, which find no change, must not take all the time.
            old = before and before.problem.model.changes
            has_changed = taken and taken.problem.model.changes != old
            self._fault_wait = fewest if has_changed else 2 * self._fault_wait
            trigger.fault_allowed_at = count + min(self._fault_wait, count // 2 + fewest)
            estimator.sensors.fits_before_isolating = bool(explained) or is_early(plan, count)
        span, is_ambiguous = min(count, self._history.limit), estimator.ambiguity_variance > 0
        is_fruitless = not explained or (trigger.raised and (is_ambiguous or not is_news))
        growth = FRUITLESS_GROWTH if is_fruitless else TRIGGER_GROWTH
        wait = (growth - 1) * span
        # The first fit with a single attitude is still a rough one, so another follows that too.
        is_rough = is_ambiguous or (before and before.ambiguity_variance)
        again = (FRUITLESS_GROWTH - 1) * span if is_rough else math.inf
        if taken and (young := _observations_since_change(taken)) < span / ROUTINE_GROWTH:
            again = min(again, ROUTINE_GROWTH * young)
        trigger.allowed_at = count + int(max(min(wait, again), fewest))
        trigger.gap_allowed_at = count + int((TRIGGER_GROWTH - 1) * span)
        trigger.scheduled_at = count + again

    def resume(self, estimator: EstimatorState, plan: Plan) -> None:
        """Call at the end of every stop."""
        age = self._next_routine_age(estimator, plan, estimator.t - self._first_t)
        self._routine_age = age if self._is_routine(estimator) else min(age, self._routine_age)
        trigger = estimator.trigger
        trigger.raised = trigger.due = estimator.sensors.fault_pending = False
        trigger.scheduled_t = self._first_t + self._routine_age

    def _is_routine(self, estimator: EstimatorState) -> bool:
        return bool(estimator.t >= self._first_t + self._routine_age)

    def _trial_ages(self, estimator: EstimatorState, plan: Plan) -> tuple[float, float]:
        """From when on errors are sought, and the dynamics tried. Infinity means never."""
        structure, seeking = plan.structure, math.inf
        if self._setup.may_be_on_table and not structure.on_table:
            seeking = PIVOT_TRIAL_TIME
        elif self._hides_errors and not plan.by_diodes:
            seeking = PROCESS_TRIAL_TIME
        # A sparse gyro's few samples take long to show whether they are means or snapshots.
        is_open = self._setup.chooses_process and (not structure.dynamics or is_sparse(estimator))
        return seeking, PROCESS_TRIAL_TIME if is_open else math.inf

    def _next_routine_age(self, estimator: EstimatorState, plan: Plan, age: float) -> float:
        """Routine fits make those trials, and let a calibrated filter drop or add groups."""
        first = 0.0 if plan.learnt else min(self._trial_ages(estimator, plan))
        if first == math.inf or (age >= first and not self._history.is_whole):
            return math.inf
        after = max(age * TRIGGER_GROWTH, first / TRIGGER_GROWTH, PIVOT_TRIAL_TIME)
        steps = math.ceil(math.log(after / PROCESS_TRIAL_TIME, ROUTINE_GROWTH))
        return float(PROCESS_TRIAL_TIME * ROUTINE_GROWTH**steps)


def is_early(plan: Plan, observations: int) -> bool:
    """A fit may then fail for want of samples, which is no reason to blame a sensor."""
    return observations < (SETTLING_SAMPLES if plan.learnt else CONFIRMING_SAMPLES)


def is_sparse(estimator: EstimatorState) -> bool:
    return bool(estimator.sensors.each[estimator.sensors.gyro].period >= SNAPSHOT_PERIOD)


def _observations_since_change(fit: Fit) -> float:
    model, t = fit.problem.model, fit.last_pass.innovations['t']
    young = [change.t for change in model.changes if change.t not in model.settled]
    return float(np.count_nonzero(t > young[-1])) if young else math.inf
