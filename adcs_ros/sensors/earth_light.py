"""How much of the Earth a flat detector sees."""

from typing import Any

import numpy as np

FACES = (
    (1.0, 0.0, 0.0),
    (-1.0, 0.0, 0.0),
    (0.0, 1.0, 0.0),
    (0.0, -1.0, 0.0),
    (0.0, 0.0, 1.0),
    (0.0, 0.0, -1.0),
)


def earth_view(cosine: Any, limb_angle: Any) -> Any:
    """The view factor of a sphere from a plate whose normal has this cosine with nadir."""
    radius, rim = np.sin(limb_angle), np.cos(limb_angle)
    sine = np.sqrt(np.maximum(1 - cosine**2, 1e-18))
    # Clipping turns the formula for a cut disc into those for a whole one, and for none.
    cut = np.arccos(np.minimum(np.maximum(-rim * cosine / (radius * sine), -1), 1))
    chord = np.sqrt(np.maximum(radius**2 - cosine**2, 0))
    return (radius**2 * cosine * cut - rim * chord + np.arctan2(chord, rim)) / np.pi
