"""Eq. 8.7 without c, for many priors. A fit tries thousands, so this is compiled.

With J + Λ = L Lᵀ over the free parameters:   cost = Σ ln(Lᵢᵢ² / Λᵢᵢ) − |L⁻¹ d|²
"""

import math

import numpy as np

from adcs_ros.compiled import entry_point
from adcs_ros.samples import Array


def costs_of_subsets(d: Array, J: Array, priors: Array, free: Array) -> Array:
    """Each row of `priors` is a diagonal Λ. The parameters that are not `free` are left out."""
    costs, n = np.zeros(len(priors)), len(d)
    _eliminate(d, J, priors, free, np.empty(n, np.uintp), np.empty((n, n + 1)), costs)
    if not np.isfinite(costs).all():
        raise np.linalg.LinAlgError('the information is not positive definite')
    return costs


@entry_point
def _eliminate(
    d: Array, J: Array, priors: Array, free: Array, at: Array, A: Array, costs: Array
) -> None:
    """Gaussian elimination on the upper triangle of A = [J + Λ, d]."""
    for row in range(len(priors)):
        n = 0
        for i in range(len(d)):
            at[n] = i
            n += free[row, i]
        for i in range(n):
            for j in range(i, n):
                A[i, j] = J[at[i], at[j]]
            A[i, i] += priors[row, at[i]]
            A[i, n] = d[at[i]]
        for i in range(n):
            costs[row] += math.log(A[i, i] / priors[row, at[i]]) - A[i, n] ** 2 / A[i, i]
            for k in range(i + 1, n):
                factor, source, target = A[i, k] / A[i, i], A[i, k : n + 1], A[k, k : n + 1]
                for j in range(len(target)):
                    target[j] -= factor * source[j]
