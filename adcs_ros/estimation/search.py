"""Starting from a magnetometer alone, as in Mello's §5.2.

One field vector at a time is too little for a filter to find both attitude and rate. So a window of
samples is fitted first: the bias from the field's strength, the motion by differential evolution,
and then everything together by least squares over a growing span. The fit seeds the filter.
"""

import math

import numpy as np

from adcs_ros.compiled import entry_point, record
from adcs_ros.estimation import dynamics_process, events
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.dynamics_process import Forcing
from adcs_ros.estimation.fusion import Core
from adcs_ros.estimation.state import Constants, State, clear_interval
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.quaternions import (
    conjugate,
    from_rotation_vector,
    multiply,
    to_rotation_vector,
    unit,
)
from adcs_ros.samples import Array

_MOST_SAMPLES, _FEWEST_SAMPLES = 150, 6
_LONGEST = 4  # windows; beyond that the oldest samples are dropped
# Mean squares of the residuals over the noise's. A poor fit is taken once the window is longest.
_GOOD_FIT, _POOR_FIT = 1.3, 9.0
_AMBIGUOUS = 20.0  # χ² by which the best fit must beat any other attitude
_TWISTS = 6


class Search:
    def __init__(self, window: float) -> None:
        self._window = window
        self._events = np.empty((0, events.WIDE))

    def follow(self, core: Core, taken: Array, next_t: float) -> None:
        """Keep the events that the core took while searching, and fit them once the window ends."""
        if not (core.searching or core.checking):
            return
        both = np.concatenate([self._events, taken])
        oldest = max(core.search_start, core.search_end - _LONGEST * self._window)
        self._events = both[both[:, events.T] >= oldest]
        if next_t > core.search_end and core.checking:  # if nothing fits, the model is to blame
            _Fit(core, self._events).seed(_GOOD_FIT)
            core.checking = False
        elif next_t > core.search_end:
            core.searching = not _Fit(core, self._events).seed(
                _POOR_FIT if oldest > core.search_start else _GOOD_FIT
            )
            core.search_end = next_t + self._window / 2


class _Fit:
    """The unknowns are the error state at the first sample, in units of its prior's sigma."""

    def __init__(self, core: Core, rows: Array) -> None:
        self._core = core
        self._constants = core.engine.constants
        source = core.sources.each[0]
        size = np.linalg.norm(rows[:, events.VALUE : events.REFERENCE], axis=1)
        rows = rows[(size > 0) & (size < 1e12) & np.isfinite(rows[:, events.REFERENCE])]
        stride = max(len(rows) // _MOST_SAMPLES, 1)
        self._rows = np.ascontiguousarray(rows[(len(rows) - 1) % stride :: stride])
        self._reference = self._rows[:, events.REFERENCE : events.NARROW]
        self._measured = self._rows[:, events.VALUE : events.VALUE + 3] @ source.to_body.T
        if not source.learns_bias:
            self._measured = unit(self._measured) * np.linalg.norm(
                self._reference, axis=1, keepdims=True
            )
        self._noise = math.sqrt(np.trace(source.noise) / 3)
        self._n = self._constants.layout.states
        self._sigma = np.concatenate([np.ones(3), np.sqrt(self._constants.prior[3 : self._n])])
        self._state, self._forcing = record(State), record(Forcing)

    def _fly(self, q: Array, unknowns: Array, count: int) -> tuple[Array, Array]:
        """For each row of unknowns: the first samples' residuals, and the state after them."""
        states = np.column_stack([
            multiply(from_rotation_vector(unknowns[:, :3]), q),
            self._constants.initial[3 : self._n] + (unknowns * self._sigma)[:, 3:],
        ])  # fmt: skip
        fields = np.empty((len(states), count, 3))
        _predict_fields(
            np.ascontiguousarray(states),
            self._rows[:count],
            self._constants,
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
        at = self._constants.layout.field_bias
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

        layout = self._constants.layout
        base = self._bias()
        axis = unit(self._reference[0])
        bias = (base * self._sigma)[layout.field_bias :][:3] if layout.field_bias else 0.0
        seen = unit(self._measured[0] - bias)
        q = unit(np.append(np.cross(seen, axis), 1 + seen @ axis + 1e-12))

        def unknowns(genes: Array) -> Array:
            rows = np.tile(base, (genes.shape[1], 1))
            rows[:, :3] = np.outer(genes[0], axis)
            rows[:, layout.rate : layout.rate + 3] = genes[1:].T
            return rows

        unaliased = np.pi / np.median(np.diff(self._rows[:, events.T])) / self._sigma[layout.rate]
        bounds = [(-np.pi, np.pi), *[(-min(3, unaliased), min(3, unaliased))] * 3]
        starts = []
        for seed in range(5):
            best = differential_evolution(
                lambda genes: np.square(self._fly(q, unknowns(genes), count)[0]).sum(axis=1),
                bounds, strategy='rand1bin', popsize=20, maxiter=60, seed=seed, polish=False,
                vectorized=True, updating='deferred',
            ).x  # fmt: skip
            for twist in best[0] + np.arange(_TWISTS) * 2 * np.pi / _TWISTS:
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
        """Put the fit in the filter, unless it is poor or has a rival."""
        total, t = len(self._rows), self._rows[:, events.T]
        if total < _FEWEST_SAMPLES:
            return False
        few_turns = t[0] + 4 / self._sigma[self._constants.layout.rate]
        count = max(int(np.searchsorted(t, few_turns)), _FEWEST_SAMPLES)
        fits = [(0.0, *start) for start in self._starts(count)]
        while True:
            fits = sorted((self._refine(q, x, count) for _, q, x in fits), key=lambda fit: fit[0])
            if count == total:
                break
            fits = [fit for fit in fits if fit[0] < 3 * fits[0][0] + 10 * _AMBIGUOUS]
            count = min(math.ceil(1.5 * count), total)
        cost, q, unknowns = fits[0]
        misfit = max(cost / (3 * total), 1.0)
        rivals = [
            fit
            for fit in fits
            if fit[0] < cost + _AMBIGUOUS * misfit and abs(fit[1] @ q) < math.cos(0.15)
        ]
        residual_slopes, end_slopes = self._slopes(q, unknowns, total)
        information = residual_slopes.T @ residual_slopes + 0.1 * np.eye(self._n)
        # Doubled, since the fit is no more linear than the filter, and has no torque noise.
        covariance = 2 * misfit * end_slopes @ np.linalg.solve(information, end_slopes.T)
        if misfit > tolerance or rivals or not np.trace(covariance[:3, :3]) < 0.2**2:
            return False
        engine = self._core.engine
        end = self._fly(q, unknowns[None], total)[1][0]
        engine.belief.state.q[:], engine.belief.state.x[3 : self._n] = end[:4], end[4:]
        engine.belief.covariance[: self._n, : self._n] = (covariance + covariance.T) / 2
        engine.belief.drive_scale, engine.observed = 1.0, True
        clear_interval(engine.belief.interval)
        engines.break_with_past(engine)
        return True


@entry_point
def _predict_fields(
    starts: Array,
    rows: Array,
    constants: Constants,
    state: State,
    forcing: Forcing,
    fields: Array,
    ends: Array,
) -> None:
    """A start or an end is a quaternion, then the additive states."""
    layout = constants.layout
    for k in range(len(starts)):
        g.put(state.q, g.quat(starts[k]))
        for i in range(3, layout.states):
            state.x[i] = starts[k, i + 1]
        for row in range(len(rows)):
            before, now = rows[max(row - 1, 0)], rows[row]
            dt = now[events.T] - before[events.T]
            steps = dt / (2 * dynamics_process.longest_step(state, constants, forcing))
            count = 1 + int(steps) if steps < 1000 else 1
            for step in range(count):
                dynamics_process.surround(
                    forcing, before[events.POSITION :], now[events.POSITION :], (step + 0.5) / count
                )
                dynamics_process.carry(state, constants, forcing, dt / count)
            field = g.rotate(g.conjugate(g.quat(state.q)), g.vec(now, events.REFERENCE))
            g.put(
                fields[k, row],
                g.add(field, g.vec(state.x, layout.field_bias)) if layout.field_bias else field,
            )
        g.put(ends[k], g.quat(state.q))
        for i in range(3, layout.states):
            ends[k, i + 1] = state.x[i]
