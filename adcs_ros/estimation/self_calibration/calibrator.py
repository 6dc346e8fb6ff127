"""Under which structure a fit is made, and whether the filter takes it."""

import sys
from dataclasses import replace

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.alignment.rivals import angle_between
from adcs_ros.estimation.alignment.signs import has_reversed_direction
from adcs_ros.estimation.core.sensor_status import CONFIRMING_SAMPLES, Isolation
from adcs_ros.estimation.core.state import has_large_angle
from adcs_ros.estimation.faults.isolation import NOISY_SCALE
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.monitors import whiteness
from adcs_ros.estimation.planning.plan import Plan, Structure
from adcs_ros.estimation.planning.state_layout import StateLayout, TooManyStates
from adcs_ros.estimation.runtime.references import References
from adcs_ros.estimation.self_calibration import adoption, process_choice
from adcs_ros.estimation.self_calibration.changes import SETTLING_SAMPLES
from adcs_ros.estimation.self_calibration.error_model import Change, ErrorModel
from adcs_ros.estimation.self_calibration.fit import Fit, Start, best_fit
from adcs_ros.estimation.self_calibration.history import History, KeptSamples
from adcs_ros.estimation.self_calibration.possible_errors import CLOCK
from adcs_ros.estimation.self_calibration.problem import Allowance, Problem
from adcs_ros.estimation.self_calibration.schedule import Schedule, is_early, is_sparse
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor

CLOCK_STEP = 20.0
"""[s] Between the dates for which references are made. Eq. 8.1 is good to 1e-5 within it."""
STEP_ALLOWANCE = 200_000, 300
"""[steps, steps for each observation] For all fits by the dynamics, where the gyro could lead
instead: a few seconds, and then some milliseconds for each observation."""
HISTORY_SAMPLES = 100_000
"""[samples] The most that are kept. It bounds the memory, and the time that a fit takes."""
PIVOT_ANGLE = 0.01
"""[rad] An accelerometer whose lasting residual is smaller does not travel."""


class Calibrator:
    def __init__(
        self, setup: FilterSetup, estimator: EstimatorState, plan: Plan, keeps_all: bool
    ) -> None:
        self._setup, self.plan = setup, plan
        lags = {index: -sensor.time_offset for index, sensor in setup.indexed(Sensor).items()}
        channels = {i: setup.channels_of(s) for i, s in setup.indexed(DependentSensor).items()}
        limit = sys.maxsize if keeps_all else HISTORY_SAMPLES
        self.history = History(setup.kinds, lags, limit, channels)
        self.fit: Fit | None = None
        """The last one that the filter took."""
        self.whole_fit: Fit | None = None
        """The last of those that began with the first sample."""
        self._starts: dict[Structure, Start] = {}
        self._model = ErrorModel()
        """That of the last fit which was taken, or which explained the samples."""
        self._allowance, self._observations = Allowance(STEP_ALLOWANCE[0]), 0
        self._proven = False
        """Whether a fit has explained many samples. One of few may have fitted a mistake."""
        self._told: tuple[Change, ...] = ()
        self._schedule = Schedule(setup, self.history, estimator, plan)

    def constant_parts(self) -> list[object]:
        """What is replaced and never changed, and so need not be copied."""
        return [self.plan, self.fit, self.whole_fit, self._starts, self._model, self.history.parts]

    @np.errstate(all='ignore')  # absurd samples end as a cost that is not finite
    def review(
        self, estimator: EstimatorState, isolations: list[Isolation], forced: bool
    ) -> StateLayout | None:
        """Call when the loop has stopped for a fit. Returns the new layout, if there is one."""
        # A fit may explain a magnetometer's step, or that an accelerometer has left the table.
        # Any other sensor's fault would only mislead it.
        explicable = self._setup.indexed(Magnetometer) | self._setup.indexed(Accelerometer)
        faults = [one for one in isolations if one.sensor not in explicable]
        trigger, recording = estimator.trigger, self.history.for_fit(faults)
        self._allowance.steps += STEP_ALLOWANCE[1] * (trigger.observations - self._observations)
        self._observations = trigger.observations
        full, tries = self._schedule.purpose(estimator, self.plan, recording, forced)
        layout, before = None, self.fit
        if full or tries:
            fit = self._choose_structure(estimator, recording, full, tries)
            if fit and full and fit.leaves_white_residuals and not fit.shows_a_fault:
                self._model = fit.problem.model
            is_reversed = bool(full and fit and self._hides_a_reversal(fit, recording))
            if fit and not is_reversed and self._is_better(fit, estimator):
                news = self._untold_changes(fit)
                self.fit, self.plan, self._model = fit, adoption.plan_of(fit), fit.problem.model
                self.whole_fit = fit if self.history.is_whole else self.whole_fit
                layout = adoption.adopt(estimator, fit, self.plan, news)
                long = fit.problem.observations >= CONFIRMING_SAMPLES
                self._proven = self._proven or (long and fit.leaves_white_residuals)
            elif is_reversed or (fit and self.fit and not self._proven and _refutes(fit, self.fit)):
                self._proven = False
                self.fit, self.whole_fit, self.plan = None, None, Plan.configured(self._setup)
                layout = adoption.abandon(estimator, self._setup, self.plan)
            taken = self.fit if layout else None
            self._schedule.after_fit(estimator, self.plan, recording, taken, before)
        self._schedule.resume(estimator, self.plan)
        return layout

    def _hides_a_reversal(self, fit: Fit, recording: KeptSamples) -> bool:
        """Constant errors that explain the samples are believed, since a large iron looks alike."""
        explains = fit.leaves_white_residuals and not fit.shows_a_fault
        if explains and not fit.problem.model.blames_a_sensor:
            return False
        references = References(self._setup, Plan.configured(self._setup))  # with no learnt clock
        return has_reversed_direction(self._setup, references.renewed(recording.rows))

    def _untold_changes(self, fit: Fit) -> list[Change]:
        """An early step is mostly an error that new motion has shown, so the news of it waits."""
        if is_early(self.plan, fit.problem.observations):
            return []
        before, self._told = self._told, fit.problem.model.changes
        return [change for change in self._told if change.sigmas and change not in before]

    def _fit(
        self, structure: Structure, recording: KeptSamples, full: bool, like: Fit | None = None
    ) -> Fit | None:
        """With the error model of the fit `like`, if that is given, and otherwise the likeliest."""
        start, clock = self._starts.get(structure), 0.0
        if full and self.fit and CLOCK in self.plan.learnt:
            z = self.fit.choice.z[self.fit.problem.candidates.slices[CLOCK]][0]
            clock = CLOCK_STEP * round(TERMS['clock'].sigma * z / CLOCK_STEP)
        is_optional = structure.dynamics and self._setup.chooses_process
        allowance = self._allowance if is_optional else Allowance()
        try:
            model = like.problem.model if like and not like.shows_a_fault else self._model
            problem = Problem(self._setup, structure, recording, full, clock, model, allowance)
            fit = best_fit(problem, start, full and not like)
        except (TooManyStates, np.linalg.LinAlgError):  # the filter goes on as it was
            return None
        if not fit:
            return None
        fit.problem.release_samples()
        if not fit.shows_a_fault:
            self._starts = self._starts | {structure: fit.start()}
        return fit

    def _choose_structure(
        self, estimator: EstimatorState, recording: KeptSamples, full: bool, tries: bool
    ) -> Fit | None:
        structure = self.plan.structure
        fit = None
        if full and self._setup.may_be_on_table:
            fit = self._fit(replace(structure, on_table=True), recording, full)
            if fit and not self._stays_on_table(fit):
                fit = None
            structure = replace(structure, on_table=bool(fit))
            settled = not self.plan.structure.on_table and not tries
            if not fit and settled and not estimator.trigger.raised and not self.plan.learnt:
                return None
        fit = fit or self._fit(structure, recording, full)
        if not self._setup.chooses_process:
            return fit

        sparse = is_sparse(estimator)
        in_doubt = structure.dynamics and process_choice.is_in_doubt(fit, self.fit)
        if not (in_doubt or tries or (sparse and not structure.dynamics)):
            return fit
        fits = [
            fit if option == structure else self._fit(option, recording, full, fit)
            for option in process_choice.options(structure, sparse)
        ]
        return process_choice.choose(fits, structure)

    def _stays_on_table(self, fit: Fit) -> bool:
        """Whether the accelerometer only turns about a pivot. If not, it is an IMU in a room."""
        index, estimator = self._setup.kinds.index(Kind.SPECIFIC_FORCE), fit.last_pass.estimator
        lasting = whiteness.lasting_variance(estimator.bank.whiteness[index])
        lasting += (fit.problem.noise(index).wander / estimator.bank.model.gravity) ** 2
        quiet = estimator.sensors.each[index].noise_scale < NOISY_SCALE
        # Another sensor's fault is no reason to leave the table, but no proof of being on it.
        misfits = fit.misfits(index) if self.plan.structure.on_table else fit.shows_a_fault
        return quiet and lasting < PIVOT_ANGLE**2 and not misfits

    def _is_better(self, fit: Fit, estimator: EstimatorState) -> bool:
        left_the_table = self.plan.structure.on_table and not fit.problem.structure.on_table
        confirmed = estimator.trigger.longest_quiet >= CONFIRMING_SAMPLES
        # Wander and steps can half explain a mistake in the set-up, so at first they must do more.
        must_explain = confirmed or not (fit.problem.model.is_plain or self._proven)
        if fit.shows_a_fault or (must_explain and not fit.leaves_white_residuals):
            return left_the_table
        if estimator.search.searching:
            return fit.leaves_white_residuals
        # A sensor that was sound for long has not always wandered. It has a fault that is small.
        is_late = estimator.trigger.longest_quiet > SETTLING_SAMPLES
        model, is_blamed = fit.problem.model, is_late and estimator.sensors.fault_pending
        explains = bool(model.changed()) if is_blamed else not model.is_plain
        richer = fit.choice.found or (fit.leaves_white_residuals and explains)
        is_fitted = self.plan.learnt or estimator.ambiguity_variance
        if richer or is_fitted or fit.problem.structure != self.plan.structure:
            return True
        # With nothing found, the fit may still have reached a solution that the filter has missed.
        (q, _, P), (fitted_q, _, fitted_P) = banks.main_estimate(estimator.bank), fit.at_end()
        variance = np.trace(P[:3, :3]) + np.trace(fitted_P[:3, :3])
        stalled = has_large_angle(estimator.bank.filters[banks.MAIN]) and any(
            model.bias_sigma for model in self._setup.models.values()
        )
        lost = stalled or estimator.backup_test.unresolved or fit.ambiguity_variance > 0
        gate = estimator.bank.model.gate
        return not confirmed and (lost or angle_between(q, fitted_q) ** 2 > gate * variance)


def _refutes(fit: Fit, early: Fit) -> bool:
    """A few steps can explain a short log with wrong axes, but not a longer one."""
    is_long = fit.problem.observations >= CONFIRMING_SAMPLES
    had_steps = bool(early.problem.model.changes)
    return fit.is_implausible or (had_steps and is_long and fit.shows_a_fault)
