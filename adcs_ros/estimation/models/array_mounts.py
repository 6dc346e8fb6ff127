"""How the mounts of thermal arrays move the directions that they show together (Eq. 8.15).

    v′ = v + Σₐ Wₐ [v×] μₐ

μₐ is the error of array a's mount, and Wₐ is its share in the direction v. The arrays that have the
Sun in view share it equally. Nadir is the axis of a cone that is fitted to the limb, so each array
has a share in it along the direction in which its own stretch of the limb lies.
"""

import numpy as np

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models.measurement import Context
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

PIXEL_REACH = 0.045
"""[rad] Half the diagonal of a pixel of the wide array, which sees what is nearer than this."""
RADIUS_POINTS = 2.0
"""[points] What the limb's expected radius is worth in the cone's fit."""


def responses(direction_body: Array, pixels_body: Array, limb_angle: float) -> Array:
    """(arrays, 3, 3): each one's Wₐ [v×]. The limb's angle is 0 for the Sun."""
    cosines = np.clip(pixels_body @ direction_body, -1, 1)
    seen = np.abs(np.arccos(cosines) - limb_angle) < PIXEL_REACH
    turn = np.array(g.skew(tuple(direction_body)))
    if not limb_angle:
        has_sun = seen.any(axis=1)
        return np.multiply.outer(has_sun / max(has_sun.sum(), 1), turn)
    # A point of the limb moves with nadir across itself, and with the cone's radius along nadir.
    slopes = (pixels_body - cosines[..., None] * direction_body) / np.sin(limb_angle)
    slopes = seen[..., None] * (slopes + direction_body)
    information = slopes.transpose(0, 2, 1) @ slopes
    radius = RADIUS_POINTS * np.outer(direction_body, direction_body)
    return np.asarray(
        -turn @ turn @ np.linalg.pinv(information.sum(0) + radius) @ information @ turn
    )


@kernel
def shift(context: Context, state: State, index: StateIndex) -> Vec:
    """v′ − v."""
    total = g.ZERO
    for k in range(0, 3 * context.arrays, 3):
        mount = g.vec(state.x, index.array_mounts + k)
        total = g.add(total, g.apply(g.mat(context.array_responses, k), mount))
    return total
