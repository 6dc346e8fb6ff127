"""An albedo that differs from place to place on the Earth."""

import numpy as np

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array

_WAVES = 24
_WAVE_NUMBERS = (4.0, 40.0)  # to the radian: from continents to weather systems 1,000 km long
_ALBEDO_RANGE = (0.05, 0.8)  # from open sea to thick cloud


class Clouds:
    """A fixed map: a sum of plane waves, of which the Earth's surface is a cut."""

    def __init__(self, sigma: float, rng: np.random.Generator) -> None:
        sizes = np.geomspace(*_WAVE_NUMBERS, _WAVES)[:, None]
        self._waves = unit(rng.normal(size=(_WAVES, 3))) * sizes
        self._phases = rng.uniform(0, 2 * np.pi, _WAVES)
        self._amplitude = sigma * np.sqrt(2 / _WAVES)

    def albedo(self, mean: float, places_itrs: Array) -> Array:
        """The albedo at places that are given as unit vectors from the Earth's centre."""
        waves = np.cos(places_itrs @ self._waves.T + self._phases).sum(axis=-1)
        return np.asarray(np.clip(mean + self._amplitude * waves, *_ALBEDO_RANGE))
