"""The mistakes of convention, mounting and timing that would explain an error.

With Q(t) the given attitude as a matrix and T(t) the truth, the model is

    T(t − delay) = A · Q(t) · B

where A is a constant turn of the reference axes and B one of the body axes. For an error of angle
θ, 3 − tr(Tᵀ A Q B) = 4 sin²(θ/2) ≈ θ². The mean of that trace is Σ A_ik B_lj K_ijkl, with
K_ijkl = mean(T_ij Q_kl), so each turn is an orthogonal Procrustes problem on K. The delay is
searched for. All of it is tried for each way of misreading a quaternion, and the explanation is the
simplest model that leaves nothing for another to explain.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import ROUNDING_DEG, KnownAttitude, degrees, rms_deg
from adcs_ros.analysis.procrustes import nearest_rotation
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples

_EXPLAINS = 3.0  # times by which an explanation must cut the RMS error: 89 % of its square
_AS_GOOD = 1.5  # times the least residual: a model within this cannot be told from the best
_FEWEST_ROWS = 10  # or seven fitted numbers could explain anything
_FITTED_ROWS = 200  # spread over the run; what is found is then checked on every row
_DELAY_STEP = math.radians(15)  # that the body turns from one trial delay to the next
_DELAY_STEPS = 100  # to each side of zero
_REFINEMENTS = 6  # of the delay, each to a quarter of the step
_ALTERNATIONS = 4  # between the two turns, from a start that is already near

_READINGS = {
    'w_first': 'the quaternions were read with w first (w x y z, where ours are x y z w)',
    'truth_w_first': "the truth's quaternions were read with w first (ours are x y z w)",
    'inverse': 'each rotation were replaced by its inverse (ours take body axes to reference axes)',
}
_MISREADINGS = ((), ('inverse',), ('w_first',), ('w_first', 'inverse'), ('truth_w_first',))
_TURNS = ((), ('body_turn',), ('reference_turn',), ('body_turn', 'reference_turn'))


@dataclass(frozen=True)
class Explanation:
    kinds: tuple[str, ...]
    delay: float
    """Seconds by which the attitudes lag the truth."""
    reference_turn: Array
    body_turn: Array
    """Quaternions: truth = reference_turn ⊗ attitude ⊗ body_turn."""
    rms_deg: float
    """What would be left."""

    @property
    def complexity(self) -> tuple[int, bool]:
        """How many mistakes, and whether any is fitted, since that can imitate a misreading."""
        return len(self.kinds), any(kind not in _READINGS for kind in self.kinds)

    def residuals_deg(self, given: Samples, truth: KnownAttitude) -> Array:
        """The angle that is left in each row; NaN where the delay moves it off the truth."""
        rows, true_q = truth.at(given.t - self.delay)
        q, true_q = _as_read(self.kinds, given.values[rows], true_q)
        q = quat.multiply(quat.multiply(self.reference_turn, q), self.body_turn)
        angles = np.full(len(given), np.nan)
        angles[rows] = np.degrees(np.linalg.norm(quat.difference_body(q, true_q), axis=1))
        return angles

    def as_data(self) -> dict[str, Any]:
        data: dict[str, Any] = {'kinds': list(self.kinds), 'rms_deg': self.rms_deg}
        if 'delay' in self.kinds:
            data['delay_s'] = self.delay
        return data | {k: _axis_angle(getattr(self, k)) for k in self.kinds if k.endswith('turn')}

    def __str__(self) -> str:
        changes = ' and '.join(map(self._change, self.kinds))
        return f'{degrees(self.rms_deg)} if {changes}'

    def _change(self, kind: str) -> str:
        if kind == 'delay':
            how = 'lag' if self.delay > 0 else 'lead'
            return f'a delay of {self.delay:.4g} s were taken out (the attitudes {how} the truth)'
        if kind in _READINGS:
            return _READINGS[kind]
        turn = _axis_angle(getattr(self, kind))
        axis = ', '.join(f'{round(part, 2) + 0.0:g}' for part in turn['axis'])
        return (
            f'a constant turn of {degrees(turn["angle_deg"])} about ({axis}) in '
            f'{kind.removesuffix("_turn")} axes were applied'
        )


_NO_MISTAKE = Explanation((), 0.0, np.eye(4)[3], np.eye(4)[3], math.nan)


def _axis_angle(q: Array) -> dict[str, Any]:
    vector = quat.to_rotation_vector(q)
    angle = float(np.linalg.norm(vector))
    axis = (vector / angle).tolist() if angle else [0.0, 0.0, 1.0]
    return {'axis': axis, 'angle_deg': math.degrees(angle)}


def explanations(given: Samples, truth: KnownAttitude) -> list[Explanation]:
    """The simplest mistakes that explain the error. The truth must cover each given stamp."""
    error = _NO_MISTAKE.residuals_deg(given, truth)
    if len(given) < _FEWEST_ROWS or _rms(error) < ROUNDING_DEG:
        return []
    # The rows are drawn at random, since evenly spaced ones could alias with a spin.
    count = min(len(given), _FITTED_ROWS)
    drawn = np.sort(np.random.default_rng(0).choice(len(given), count, replace=False))
    fits = [
        (fit, fit.residuals_deg(given[drawn], truth)) for fit in _Search(given[drawn], truth).fits()
    ]
    fits = [(fit, left) for fit, left in fits if _beats(left, error[drawn], _EXPLAINS)]
    whole = _unbeaten(fits, _EXPLAINS)
    simplest = min((fit.complexity for fit in whole), default=None)
    fits = [(fit, fit.residuals_deg(given, truth)) for fit in whole if fit.complexity == simplest]
    fits = [
        (dataclasses.replace(fit, rms_deg=_rms(left)), left)
        for fit, left in fits
        if _beats(left, error, _EXPLAINS)
    ]
    return sorted(_unbeaten(fits, _AS_GOOD), key=lambda fit: fit.rms_deg)


def _unbeaten(fits: list[tuple[Explanation, Array]], factor: float) -> list[Explanation]:
    return [fit for fit, left in fits if not any(_beats(other, left, factor) for _, other in fits)]


def _beats(left: Array, error: Array, factor: float) -> bool:
    """Whether `left` is smaller by the factor. Only shared rows count, as a delay loses some."""
    rows = np.isfinite(left + error)
    return bool(rows.any()) and _rms(error[rows]) > max(factor * _rms(left[rows]), ROUNDING_DEG)


def _rms(values: Array) -> float:
    return math.sqrt(np.nanmean(np.square(values)))


def _as_read(kinds: tuple[str, ...], q: Array, true_q: Array) -> tuple[Array, Array]:
    q = np.roll(q, -1, axis=-1) if 'w_first' in kinds else q
    true_q = np.roll(true_q, -1, axis=-1) if 'truth_w_first' in kinds else true_q
    return quat.conjugate(q) if 'inverse' in kinds else q, true_q


class _Search:
    def __init__(self, given: Samples, truth: KnownAttitude) -> None:
        self._given, self._truth = given, truth
        known = truth.samples
        rows = np.searchsorted(known.t, given.t).clip(1, len(known) - 1)
        turns = quat.difference_body(*(quat.unit(known.values[i]) for i in (rows - 1, rows)))
        rates = turns / (known.t[rows] - known.t[rows - 1])[:, None]
        self._rate = math.radians(rms_deg(rates))
        reach = (given.t[-1] - given.t[0]) / 2
        self._step = min(reach / _DELAY_STEPS, _DELAY_STEP / max(self._rate, 1e-9))
        self._delays = np.arange(-_DELAY_STEPS, _DELAY_STEPS + 1) * self._step

    def fits(self) -> Iterator[Explanation]:
        """The best of each model."""
        for reading in _MISREADINGS:
            moments = self._moments(reading, self._delays)
            for turns, delayed in itertools.product(_TURNS, (False, True)):
                kinds = (*reading, *turns, *['delay'] * delayed)
                delay = self._best_delay(kinds, _fit(moments, kinds)[0]) if delayed else 0.0
                left, a, b = _fit(self._moments(kinds, np.array([delay])), kinds)
                yield Explanation(
                    kinds, delay, _quaternion(a[0]), _quaternion(b[0]), math.degrees(left[0])
                )

    def _moments(self, kinds: tuple[str, ...], delays: Array) -> Array:
        """K for each delay; zero where the truth then covers under half of the rows."""
        count = len(self._given)
        rows, true_q = self._truth.at((self._given.t - delays[:, None]).ravel())
        q, true_q = _as_read(kinds, self._given.values, true_q)
        truth = np.zeros((len(rows), 9))
        truth[rows] = quat.to_matrix(true_q).reshape(-1, 9)
        sums = truth.reshape(-1, count, 9).transpose(0, 2, 1) @ quat.to_matrix(q).reshape(-1, 9)
        covered = rows.reshape(-1, count).sum(axis=1)
        means = sums / np.where(2 * covered >= count, covered, np.inf)[:, None, None]
        return means.reshape(-1, 3, 3, 3, 3)

    def _best_delay(self, kinds: tuple[str, ...], residuals: Array) -> float:
        """A spin repeats itself, so the dip that is nearest to zero wins if it is about as deep."""
        padded = np.pad(residuals, 1, constant_values=np.inf)
        dips = (residuals <= padded[:-2]) & (residuals <= padded[2:])
        deep = self._delays[dips & (residuals <= residuals.min() + self._rate * self._step)]
        starts = dict.fromkeys([deep[np.abs(deep).argmin()], self._delays[residuals.argmin()]])
        found = [self._refined(kinds, start) for start in starts]
        (near, near_left), (best, best_left) = found[0], found[-1]
        return near if near_left <= max(_AS_GOOD * best_left, math.radians(ROUNDING_DEG)) else best

    def _refined(self, kinds: tuple[str, ...], delay: float) -> tuple[float, float]:
        """The delay, and the residual there."""
        for level in range(1, _REFINEMENTS + 1):
            delays = delay + np.arange(-3, 4) * self._step / 4**level
            residuals = _fit(self._moments(kinds, delays), kinds)[0]
            delay = float(delays[residuals.argmin()])
        return delay, float(residuals.min())


def _fit(moments: Array, kinds: tuple[str, ...]) -> tuple[Array, Array, Array]:
    """For each K: the RMS residual in radians, A and B."""
    a = b = np.broadcast_to(np.eye(3), (len(moments), 3, 3))
    both = 'body_turn' in kinds and 'reference_turn' in kinds
    if both:  # the trace is bilinear in A and B, so its first singular vectors are near them
        bilinear = moments.transpose(0, 1, 3, 4, 2).reshape(-1, 9, 9)
        first = np.linalg.svd(bilinear)[0][:, :, 0].reshape(-1, 3, 3)
        a = nearest_rotation(first * np.copysign(1, np.linalg.det(first))[:, None, None])
    for _ in range(_ALTERNATIONS if both else 1):
        if 'body_turn' in kinds:
            b = nearest_rotation(np.einsum('nijkl,nik->nlj', moments, a))
        if 'reference_turn' in kinds:
            a = nearest_rotation(np.einsum('nijkl,nlj->nik', moments, b))
    trace = np.einsum('nijkl,nik,nlj->n', moments, a, b)
    return 2 * np.arcsin(np.sqrt((3 - trace).clip(0, 4)) / 2), a, b


def _quaternion(matrix: Array) -> Array:
    from transforms3d.quaternions import mat2quat

    return np.roll(mat2quat(matrix), -1)
