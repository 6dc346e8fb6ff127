"""The Sun's place, and the Earth's shadow."""

import erfa
import numpy as np

from adcs_ros.geometry.frames import terrestrial_time
from adcs_ros.geometry.time import SlowlyVarying
from adcs_ros.numerics.samples import Array
from adcs_ros.world.orbit import EARTH_RADIUS

SUN_RADIUS = 6.957e8


def _apparent_sun(t: float) -> Array:
    earth, _ = erfa.epv00(*terrestrial_time(t))
    light_days = np.linalg.norm(earth['p']) / erfa.DC
    return np.asarray((earth['v'] * light_days - earth['p']) * erfa.DAU)


sun_position_gcrs = SlowlyVarying(_apparent_sun, 3600)
"""(n, 3) metres from the Earth's centre, with aberration."""


def sunlit_fraction(position: Array, sun_position: Array) -> Array:
    """The share of the Sun's disc that the Earth leaves in view: 0 in the umbra, 1 by day."""
    to_sun = sun_position - position
    distance = np.linalg.norm(to_sun, axis=1)
    radius = np.linalg.norm(position, axis=1)
    separation = np.arccos(np.clip(-(to_sun * position).sum(axis=1) / (distance * radius), -1, 1))
    # The Earth looks so much larger than the Sun that its limb is a straight edge.
    edge = (separation - np.arcsin(np.minimum(EARTH_RADIUS / radius, 1))) * distance / SUN_RADIUS
    edge = np.clip(edge, -1, 1)
    return np.asarray(0.5 + (np.arcsin(edge) + edge * np.sqrt(1 - edge**2)) / np.pi)
