"""An orbit from its elements, drifting as the Earth's bulge makes it."""

import math

import numpy as np

from adcs_ros.geometry.frames import teme_to_gcrs, transform
from adcs_ros.numerics.samples import Array
from adcs_ros.world.orbit import EARTH_GM, EARTH_RADIUS
from adcs_ros.world.world_settings import KeplerSettings

J2 = 1.08262668e-3


class KeplerOrbit:
    """The elements are mean ones, on the equator of date, as a TLE's are."""

    def __init__(self, elements: KeplerSettings) -> None:
        self._elements, self.epoch = elements, elements.epoch.timestamp()
        a, e = elements.semi_major_axis, elements.eccentricity
        motion = math.sqrt(EARTH_GM / a**3)
        cosine = math.cos(math.radians(elements.inclination_deg))
        drift = 0.75 * motion * J2 * (EARTH_RADIUS / (a * (1 - e * e))) ** 2 * elements.j2
        self._start = np.radians(
            [elements.raan_deg, elements.perigee_deg, elements.mean_anomaly_deg]
        )
        self._rates = np.array(
            [
                -2 * drift * cosine,
                drift * (5 * cosine**2 - 1),
                motion + drift * math.sqrt(1 - e * e) * (3 * cosine**2 - 1),
            ]
        )

    def position_gcrs(self, t: Array) -> Array:
        a, e = self._elements.semi_major_axis, self._elements.eccentricity
        node, perigee, mean = (self._start + np.outer(t - self.epoch, self._rates)).T % (2 * np.pi)
        eccentric = np.full(len(t), np.pi)  # Newton's method converges from here for any ellipse
        for _ in range(12):
            eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        in_plane = (
            a
            * (np.cos(eccentric) - e + 1j * math.sqrt(1 - e * e) * np.sin(eccentric))
            * np.exp(1j * perigee)
        )
        inclination = math.radians(self._elements.inclination_deg)
        equatorial = (in_plane.real + 1j * in_plane.imag * math.cos(inclination)) * np.exp(
            1j * node
        )
        return transform(
            teme_to_gcrs(t),
            np.column_stack(
                [equatorial.real, equatorial.imag, in_plane.imag * math.sin(inclination)]
            ),
        )
