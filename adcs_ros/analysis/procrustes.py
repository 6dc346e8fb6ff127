"""The rotation that best maps one set of vectors onto another (Wahba's problem)."""

import numpy as np

from adcs_ros.numerics.samples import Array


def nearest_rotation(matrices: Array) -> Array:
    """For one 3 × 3 matrix or a stack. Given Σ a bᵀ, it is the R that best makes a = R b."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right
