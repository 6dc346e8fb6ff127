"""Starting from a magnetometer alone, as in Mello's (2023) §5.2.

One field vector at a time is too little for a filter to find both attitude and rate. So a window of
samples is fitted first: the bias from the field's strength, the motion by differential evolution,
and then everything together by least squares over a growing span. The fit seeds the filter.
"""

import math

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.alignment.field_strength import FieldSamples
from adcs_ros.estimation.alignment.rivals import SAME_ATTITUDE, angle_between, twists
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.baselines.search_window import SearchWindow
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.odds import DECISIVE, OVERWHELMING
from adcs_ros.estimation.core.sensor_status import SensorSpec, SensorStatus
from adcs_ros.estimation.core.state import LARGE_ANGLE_VARIANCE, FilterModel, State
from adcs_ros.estimation.filters.q_method import LEAST_INFORMATION
from adcs_ros.estimation.models import dynamics
from adcs_ros.estimation.models.dynamics import MOST_STEPS, Forcing
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.quaternions import (
    conjugate,
    from_rotation_vector,
    multiply,
    to_rotation_vector,
    unit,
)
from adcs_ros.numerics.compiled import entry_point, record
from adcs_ros.numerics.samples import Array

SMOOTHING_INFLATION = 100.0
"""[1] Of the first state's covariance in the smoothing pass, so that no sample counts twice."""
BATCH_MOST_SAMPLES = 150
"""[samples] More would slow the fit and hardly improve it."""
BATCH_FEWEST_SAMPLES = 6
"""[samples] Their 18 numbers are the fewest that can fix the 12 to 18 unknowns."""
BATCH_LONGEST = 4
"""[search windows] Older samples are dropped, since unknown torques make them misfit."""
BATCH_GOOD_FIT = 1.3
"""[χ² for each degree of freedom] A right fit of 150 samples is under it by 4σ."""
BATCH_POOR_FIT = 9.0
"""[χ² for each degree of freedom] Is accepted at the longest window: the noise may be set low."""
BATCH_GROWTH = 1.5
"""[1] Of the fitted span at each stage, so that the last fit predicts well enough to start from."""
BATCH_FIRST_TURN = 4.0
"""[rad] The first span, at one rate_sigma. Over more, the cost has too many minima to search."""
BATCH_PRUNING = 3.0
"""[1] A start is dropped once its cost is overwhelmingly above this factor of the best."""
BATCH_RATE_REACH = 3.0
"""[rate_sigma] Faster rates are not searched."""
BATCH_SEEDS = 5
"""[runs] Of differential evolution, which may each settle in another minimum."""


class MagnetometerBatch:
    def __init__(self) -> None:
        self._rows = np.empty((0, columns.WIDE))
        self.first_state: tuple[float, Array, Array, Array] | None = None
        """Where the first fit that was taken began: t, q, the additive states and a covariance."""

    def keep(self, sensor: SensorStatus, window: SearchWindow, taken: Array) -> None:
        """The samples that the loop took during the window."""
        if not (window.searching or window.checking):
            return
        both = np.concatenate(
            [self._rows, taken[taken[:, columns.SENSOR] == sensor.index, : columns.WIDE]]
        )
        oldest = max(window.start, window.end - BATCH_LONGEST * window.length)
        self._rows = both[both[:, columns.T] >= oldest]

    def fit(self, bank: Bank, sensor: SensorStatus, window: SearchWindow, next_t: float) -> None:
        """Call once the window has ended."""
        fit = _Fit(bank, sensor.spec, self._rows)
        if window.checking:  # if nothing fits, the model is to blame
            fit.seed(BATCH_GOOD_FIT)
            window.checking = False
        elif window.searching:
            longest = window.end - BATCH_LONGEST * window.length > window.start
            tolerance = BATCH_POOR_FIT if longest else BATCH_GOOD_FIT
            window.searching = not fit.seed(tolerance)
            window.end = next_t + window.length / 2
            self.first_state = self.first_state or fit.first_state


class _Fit:
    """The unknowns are the error state at the first sample, in units of its prior's sigma."""

    def __init__(self, bank: Bank, sensor: SensorSpec, rows: Array) -> None:
        self._bank, self._model = bank, bank.model
        self._bias_at = max(bank.model.index.mag_bias)
        rows = FieldSamples(sensor.to_body, rows).rows
        spread = np.linspace(0, len(rows) - 1, min(len(rows), BATCH_MOST_SAMPLES))
        self._samples = FieldSamples(sensor.to_body, rows[spread.round().astype(int)])
        self._rows, self._measured = self._samples.rows, self._samples.measured_body
        self.first_state: tuple[float, Array, Array, Array] | None = None
        if not self._bias_at:  # only its direction counts
            strength = np.linalg.norm(self._samples.field_ref, axis=1, keepdims=True)
            self._measured = unit(self._measured) * strength
        self._noise = math.sqrt(np.trace(sensor.noise) / 3)
        self._n = self._model.index.states
        self._sigma = np.append(np.ones(3), np.sqrt(self._model.initial_variance[3 : self._n]))
        self._state, self._forcing = record(State), record(Forcing)

    def _fly(self, q: Array, unknowns: Array, count: int) -> tuple[Array, Array]:
        """For each row of unknowns: the first samples' residuals, and the state after them."""
        states = np.column_stack([
            multiply(from_rotation_vector(unknowns[:, :3]), q),
            self._model.initial[3 : self._n] + (unknowns * self._sigma)[:, 3:],
        ])  # fmt: skip
        states = np.ascontiguousarray(states)
        fields, rows = np.empty((len(states), count, 3)), self._rows[:count]
        _predict_fields(states, rows, self._model, self._state, self._forcing, fields)
        if at := self._bias_at:
            fields += states[:, None, at + 1 : at + 4]
        residuals = ((fields - self._measured[:count]) / self._noise).reshape(len(states), -1)
        return np.nan_to_num(np.column_stack([residuals, unknowns[:, 3:]]), nan=1e6), states

    def _starts(self, count: int) -> list[tuple[Array, Array]]:
        """The first sample leaves a twist about the field. Evolve that and the rate."""
        from scipy.optimize import differential_evolution

        index, base, at = self._model.index, np.zeros(self._n), self._bias_at
        seen, axis = self._measured[0], unit(self._samples.field_ref[0])
        if at:
            base[at : at + 3] = self._samples.fit_bias(self._sigma[at]).z[:3]
            seen = seen - (base * self._sigma)[at : at + 3]
        circle = twists(seen, axis)

        def unknowns(genes: Array) -> Array:
            rows = np.tile(base, (genes.shape[1], 1))
            rows[:, :3] = np.outer(genes[0], axis)
            rows[:, index.rate : index.rate + 3] = genes[1:].T
            return rows

        unaliased = np.pi / np.median(np.diff(self._rows[:, columns.T])) / self._sigma[index.rate]
        reach = min(BATCH_RATE_REACH, unaliased)
        bounds = [(-np.pi, np.pi), *[(-reach, reach)] * 3]
        starts = []
        for seed in range(BATCH_SEEDS):
            best = differential_evolution(
                lambda genes: np.square(self._fly(circle[0], unknowns(genes), count)[0]).sum(1),
                bounds, strategy='rand1bin', popsize=20, maxiter=60, seed=seed, polish=False,
                vectorized=True, updating='deferred',
            ).x  # fmt: skip
            start = unknowns(np.array([0.0, *best[1:]])[:, None])[0]
            starts += [(q, start) for q in multiply(from_rotation_vector(best[0] * axis), circle)]
        return starts

    def _slopes(self, q: Array, unknowns: Array, count: int) -> tuple[Array, Array]:
        """Of the residuals and of the last state's error, by forward differences."""
        step = 1e-6
        nudged = np.vstack([unknowns, unknowns + step * np.eye(self._n)])
        residuals, ends = self._fly(q, nudged, count)
        turn = to_rotation_vector(multiply(ends[1:, :4], conjugate(ends[0, :4])))
        errors = np.column_stack([turn, ends[1:, 4:] - ends[0, 4:]])
        return (residuals[1:] - residuals[0]).T / step, errors.T / step

    def _refine(self, q: Array, unknowns: Array, count: int) -> tuple[float, Array, Array]:
        from scipy.optimize import least_squares

        fit = least_squares(
            lambda x: self._fly(q, x[None], count)[0][0],
            unknowns,
            lambda x: self._slopes(q, x, count)[0],
            method='lm',
            max_nfev=25,
            ftol=1e-4,
        )
        q = multiply(from_rotation_vector(fit.x[:3]), q)
        return 2 * fit.cost, q, np.append(np.zeros(3), fit.x[3:])

    def seed(self, tolerance: float) -> bool:
        """Put the fit in the filter, unless it is poor or another is as good."""
        total, t = len(self._rows), self._rows[:, columns.T]
        if total < BATCH_FEWEST_SAMPLES:
            return False
        few_turns = t[0] + BATCH_FIRST_TURN / self._sigma[self._model.index.rate]
        count = max(int(np.searchsorted(t, few_turns)), BATCH_FEWEST_SAMPLES)
        fits = [(0.0, *start) for start in self._starts(count)]
        while True:
            fits = sorted((self._refine(q, x, count) for _, q, x in fits), key=lambda fit: fit[0])
            if count == total:
                break
            fits = [fit for fit in fits if fit[0] < BATCH_PRUNING * (fits[0][0] + OVERWHELMING)]
            count = min(math.ceil(BATCH_GROWTH * count), total)
        cost, q, unknowns = fits[0]
        misfit = max(cost / (3 * total), 1.0)
        rivals = [other for their_cost, other, _ in fits if their_cost < cost + DECISIVE * misfit]
        others = any(angle_between(other, q) > 2 * SAME_ATTITUDE for other in rivals)
        slopes, end_slopes = self._slopes(q, unknowns, total)
        information = slopes.T @ slopes + LEAST_INFORMATION * np.eye(self._n)
        # Doubled, since the fit is no more linear than the filter, and has no torque noise.
        covariance = 2 * misfit * end_slopes @ np.linalg.solve(information, end_slopes.T)
        if misfit > tolerance or others or not np.trace(covariance[:3, :3]) < LARGE_ANGLE_VARIANCE:
            return False
        end = self._fly(q, unknowns[None], total)[1][0]
        banks.start_from_fit(self._bank, end[:4], end[4:], covariance)
        # For a pass that smooths. It is as wide as stays linear, so that no sample counts twice.
        prior = np.append(np.full(3, 3 / LARGE_ANGLE_VARIANCE), np.ones(self._n - 3))
        wide = np.linalg.inv(information / SMOOTHING_INFLATION + np.diag(prior))
        x = self._model.initial[3 : self._n] + (unknowns * self._sigma)[3:]
        self.first_state = t[0], q, x, wide * np.outer(self._sigma, self._sigma)
        return True


@entry_point
def _predict_fields(
    states: Array, rows: Array, model: FilterModel, state: State, forcing: Forcing, fields: Array
) -> None:
    """Each of the `states` is a quaternion and the additive states, and is left at the last row."""
    for k in range(len(states)):
        g.put(state.q, g.quat(states[k]))
        for i in range(3, model.index.states):
            state.x[i] = states[k, i + 1]
        for row in range(len(rows)):
            before, now = rows[max(row - 1, 0), columns.POSITION :], rows[row, columns.POSITION :]
            dt = rows[row, columns.T] - rows[max(row - 1, 0), columns.T]
            steps = dt / (2 * dynamics.longest_step(state, model, forcing))
            count = 1 + int(steps) if 2 * steps < MOST_STEPS else 1
            for step in range(count):
                dynamics.interpolate_forcing(forcing, before, now, (step + 0.5) / count)
                dynamics.propagate(state, model, forcing, dt / count)
            reference = g.vec(rows[row], columns.REFERENCE)
            g.put(fields[k, row], g.rotate(g.conjugate(g.quat(state.q)), reference))
        g.put(states[k], g.quat(state.q))
        g.put(states[k], g.vec(state.x, model.index.rate), model.index.rate + 1)
