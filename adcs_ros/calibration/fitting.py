"""Least squares that withstands outliers, with a σ that allows for errors correlated in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array

SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
"""Indexes six unknowns into a symmetric matrix, with the diagonal first."""
_STRETCHES = 20  # into which a log is cut, to show errors that are correlated in time
OUTLIER = 5.0  # robust standard deviations, beyond which a residual counts for less and less


@dataclass(frozen=True)
class LeastSquaresFit:
    x: Array
    sigma: Array
    residuals: Array
    """A row for each sample."""
    scatter: float
    """The residuals' standard deviation, without the outliers."""
    excitation: float
    """How much the residuals move for a unit step in the parameters' weakest direction."""
    white: Array
    """What `sigma` would be if the residuals were white noise."""


def rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.square(values).mean(axis=axis))


def across(directions: Array) -> Array:
    """Two unit vectors perpendicular to each direction: one level, and one that points upward."""
    sideways = np.cross((0.0, 0.0, 1.0), directions)
    sideways = np.where(sideways.any(axis=-1, keepdims=True), sideways, (1.0, 0.0, 0.0))
    return unit(np.stack([sideways, np.cross(directions, sideways)], axis=-2))


def fit(
    residuals: Callable[[Array], Array], start: ArrayLike, prior: ArrayLike = np.inf
) -> LeastSquaresFit:
    """Parameters should be of order 1, and rows in order of time.

    `prior` is how far each parameter may be from its start, as a standard deviation.
    """
    first = x = np.array(start, float)
    pull = np.diag(np.broadcast_to(1 / np.asarray(prior), x.shape))
    missed = residuals(x)
    weights, scatter = np.ones(missed.size), _scatter(missed)

    def whitened(step: Array) -> Array:
        trial = x + step  # SciPy's first step is no longer than the start, unless that is zero
        return np.concatenate(
            [residuals(trial).ravel() * weights / scatter, pull @ (trial - first)]
        )

    for round_number in range(4):
        if round_number:
            scatter = _scatter(missed)
            weights = 1 / np.maximum(np.abs(missed.ravel()) / (OUTLIER * scatter), 1)
        solution = least_squares(whitened, np.zeros(len(x)), ftol=1e-6, max_nfev=40)
        x = x + solution.x
        missed = residuals(x)

    slopes = solution.jac[: missed.size]
    white = np.linalg.inv(solution.jac.T @ solution.jac + 1e-12 * np.eye(len(x)))
    # With correlated errors, each stretch of the log pulls the answer in a direction of its own.
    pulls = np.array([
        part.sum(axis=0)
        for part in np.array_split(slopes * solution.fun[: missed.size, None], _STRETCHES)
    ])  # fmt: skip
    lasting = np.square(pulls @ white).sum(axis=0) * _STRETCHES / (_STRETCHES - 1)
    weakest = np.linalg.svd(slopes, compute_uv=False)[-1] * scatter / np.sqrt(len(missed))
    variance = np.maximum(np.abs(np.diag(white)), lasting)
    return LeastSquaresFit(
        x, np.sqrt(variance), missed, scatter, float(weakest), np.sqrt(np.abs(np.diag(white)))
    )


def _scatter(residuals: Array) -> float:
    return max(1.48 * float(np.median(np.abs(residuals))), 1e-9)
