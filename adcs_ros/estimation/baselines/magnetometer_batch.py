"""Starting from a magnetometer alone, as in Mello's (2023) §5.2.

One field vector at a time is too little for a filter to find both attitude and rate. So a window of
samples is fitted first: the bias from the field's strength, the motion by differential evolution,
and then everything together by least squares over a growing span. The fit seeds the filter.
"""

import math

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.baselines.search_window import SearchWindow
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import SensorSpec, SensorStatus
from adcs_ros.estimation.core.state import FilterModel, State
from adcs_ros.estimation.faults.screening import ABSURD_VALUE
from adcs_ros.estimation.models import dynamics
from adcs_ros.estimation.models.dynamics import Forcing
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
BATCH_AMBIGUITY = 20.0
"""[χ²] By which the best fit must beat any other attitude: odds of 20,000 to 1."""
BATCH_DISTINCT_ANGLE = 0.3
"""[rad] Fits that are closer count as the same attitude."""
BATCH_PRUNING = 3.0, 200.0
"""[1, χ²] A start is dropped once its cost is above this factor of the best, plus this much."""
BATCH_GROWTH = 1.5
"""[1] Of the fitted span at each stage, so that the last fit predicts well enough to start from."""
BATCH_FIRST_TURN = 4.0
"""[rad] The first span, at one rate_sigma. Over more, the cost has too many minima to search."""
BATCH_RATE_REACH = 3.0
"""[rate_sigma] Faster rates are not searched."""
BATCH_SEEDS = 5
"""[runs] Of differential evolution, which may each settle in another minimum."""
BATCH_TWISTS = 6
"""[starts] Round the field for each run, since a short span hardly shows that angle."""
BATCH_LEAST_INFORMATION = 0.1
"""[prior σ⁻²] Keeps the fit's covariance finite along what the samples do not show."""
BATCH_INFLATION = 2.0
"""[1] Of that covariance: the fit is no more linear than the filter, and has no torque noise."""
BATCH_WORST_VARIANCE = 0.2**2
"""[rad²] A fit that leaves more is no start for a linear filter."""
BATCH_MOST_STEPS = 1000
"""[steps] Between two samples. A trial that needs more spins too fast to be the answer."""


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
        size = np.linalg.norm(rows[:, columns.VALUE : columns.REFERENCE], axis=1)
        rows = rows[(size > 0) & (size < ABSURD_VALUE) & np.isfinite(rows[:, columns.REFERENCE])]
        spread = np.linspace(0, len(rows) - 1, min(len(rows), BATCH_MOST_SAMPLES))
        self._rows = np.ascontiguousarray(rows[spread.round().astype(int)])
        self.first_state: tuple[float, Array, Array, Array] | None = None
        self._reference = self._rows[:, columns.REFERENCE : columns.NARROW]
        self._measured = self._rows[:, columns.VALUE : columns.VALUE + 3] @ sensor.to_body.T
        if not self._bias_at:
            self._measured = unit(self._measured) * np.linalg.norm(
                self._reference, axis=1, keepdims=True
            )
        self._noise = math.sqrt(np.trace(sensor.noise) / 3)
        self._n = self._model.index.states
        self._sigma = np.concatenate(
            [np.ones(3), np.sqrt(self._model.initial_variance[3 : self._n])]
        )
        self._state, self._forcing = record(State), record(Forcing)

    def _fly(self, q: Array, unknowns: Array, count: int) -> tuple[Array, Array]:
        """For each row of unknowns: the first samples' residuals, and the state after them."""
        states = np.column_stack([
            multiply(from_rotation_vector(unknowns[:, :3]), q),
            self._model.initial[3 : self._n] + (unknowns * self._sigma)[:, 3:],
        ])  # fmt: skip
        fields = np.empty((len(states), count, 3))
        _predict_fields(
            np.ascontiguousarray(states),
            self._rows[:count],
            self._model,
            self._bias_at,
            self._state,
            self._forcing,
            fields,
            ends := np.empty(states.shape),
        )
        residuals = ((fields - self._measured[:count]) / self._noise).reshape(len(states), -1)
        return np.nan_to_num(np.column_stack([residuals, unknowns[:, 3:]]), nan=1e6), ends

    def _bias(self) -> Array:
        """The unknowns, with only the bias fitted: |m − b| must be the model's strength."""
        from scipy.optimize import least_squares

        unknowns = np.zeros(self._n)
        at = self._bias_at
        strength = np.linalg.norm(self._reference, axis=1)

        def residuals(bias: Array) -> Array:
            excess = np.linalg.norm(self._measured - bias * self._sigma[at], axis=1) - strength
            return np.concatenate([excess / self._noise, bias])

        if at:
            unknowns[at : at + 3] = least_squares(residuals, np.zeros(3)).x
        return unknowns

    def _starts(self, count: int) -> list[tuple[Array, Array]]:
        """The first sample leaves a twist about the field. Evolve that and the rate."""
        from scipy.optimize import differential_evolution

        index = self._model.index
        base = self._bias()
        axis = unit(self._reference[0])
        bias = (base * self._sigma)[self._bias_at :][:3] if self._bias_at else 0.0
        seen = unit(self._measured[0] - bias)
        q = unit(np.append(np.cross(seen, axis), 1 + seen @ axis + 1e-12))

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
                lambda genes: np.square(self._fly(q, unknowns(genes), count)[0]).sum(axis=1),
                bounds, strategy='rand1bin', popsize=20, maxiter=60, seed=seed, polish=False,
                vectorized=True, updating='deferred',
            ).x  # fmt: skip
            for twist in best[0] + np.arange(BATCH_TWISTS) * 2 * np.pi / BATCH_TWISTS:
                start = unknowns(np.array([0.0, *best[1:]])[:, None])[0]
                starts.append((multiply(from_rotation_vector(twist * axis), q), start))
        return starts

    def _slopes(self, q: Array, unknowns: Array, count: int) -> tuple[Array, Array]:
        """Of the residuals and of the last state's error, by forward differences."""
        step = 1e-6
        residuals, ends = self._fly(
            q, np.vstack([unknowns, unknowns + step * np.eye(self._n)]), count
        )
        turn = to_rotation_vector(multiply(ends[1:, :4], conjugate(ends[0, :4])))
        return (residuals[1:] - residuals[0]).T / step, np.column_stack(
            [turn, ends[1:, 4:] - ends[0, 4:]]
        ).T / step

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
        return (
            2 * fit.cost,
            multiply(from_rotation_vector(fit.x[:3]), q),
            np.append(np.zeros(3), fit.x[3:]),
        )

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
            factor, margin = BATCH_PRUNING
            fits = [fit for fit in fits if fit[0] < factor * fits[0][0] + margin]
            count = min(math.ceil(BATCH_GROWTH * count), total)
        cost, q, unknowns = fits[0]
        misfit = max(cost / (3 * total), 1.0)
        others = [
            fit
            for fit in fits
            if fit[0] < cost + BATCH_AMBIGUITY * misfit
            and abs(fit[1] @ q) < math.cos(BATCH_DISTINCT_ANGLE / 2)
        ]
        residual_slopes, end_slopes = self._slopes(q, unknowns, total)
        information = residual_slopes.T @ residual_slopes + BATCH_LEAST_INFORMATION * np.eye(
            self._n
        )
        covariance = (
            BATCH_INFLATION * misfit * end_slopes @ np.linalg.solve(information, end_slopes.T)
        )
        if misfit > tolerance or others or not np.trace(covariance[:3, :3]) < BATCH_WORST_VARIANCE:
            return False
        end = self._fly(q, unknowns[None], total)[1][0]
        banks.start_from_fit(self._bank, end[:4], end[4:], covariance)
        # For a pass that smooths. It is as wide as stays linear, so that no sample counts twice.
        prior = np.append(np.full(3, 3 / BATCH_WORST_VARIANCE), np.ones(self._n - 3))
        wide = np.linalg.inv(information / SMOOTHING_INFLATION + np.diag(prior))
        x = self._model.initial[3 : self._n] + (unknowns * self._sigma)[3:]
        self.first_state = t[0], q, x, wide * np.outer(self._sigma, self._sigma)
        return True


@entry_point
def _predict_fields(
    starts: Array,
    rows: Array,
    model: FilterModel,
    bias_at: int,
    state: State,
    forcing: Forcing,
    fields: Array,
    ends: Array,
) -> None:
    """A start or an end is a quaternion, then the additive states."""
    index = model.index
    for k in range(len(starts)):
        g.put(state.q, g.quat(starts[k]))
        for i in range(3, index.states):
            state.x[i] = starts[k, i + 1]
        for row in range(len(rows)):
            before, now = rows[max(row - 1, 0)], rows[row]
            dt = now[columns.T] - before[columns.T]
            steps = dt / (2 * dynamics.longest_step(state, model, forcing))
            count = 1 + int(steps) if steps < BATCH_MOST_STEPS else 1
            for step in range(count):
                dynamics.interpolate_forcing(
                    forcing,
                    before[columns.POSITION :],
                    now[columns.POSITION :],
                    (step + 0.5) / count,
                )
                dynamics.propagate(state, model, forcing, dt / count)
            field = g.rotate(g.conjugate(g.quat(state.q)), g.vec(now, columns.REFERENCE))
            g.put(
                fields[k, row],
                g.add(field, g.vec(state.x, bias_at)) if bias_at else field,
            )
        g.put(ends[k], g.quat(state.q))
        for i in range(3, index.states):
            ends[k, i + 1] = state.x[i]
