"""A satellite's position from its TLE or its OMM, by SGP4."""

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from adcs_ros.geometry.frames import teme_to_gcrs, transform
from adcs_ros.geometry.time import DAY, UNIX_EPOCH_JD, iso
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import InputError
from adcs_ros.world.omm import OmmSettings

EARTH_RADIUS = 6378137.0
EARTH_GM = 3.986004418e14


class TleOrbit:
    def __init__(self, tle: tuple[str, str] | OmmSettings) -> None:
        if isinstance(tle, OmmSettings):
            self.form, self._satellite = 'OMM', tle.satellite()
        else:
            self.form, self._satellite = 'TLE', Satrec.twoline2rv(*tle)
        days = self._satellite.jdsatepoch - UNIX_EPOCH_JD + self._satellite.jdsatepochF
        self.epoch: float = days * DAY

    def position_gcrs(self, t: Array) -> Array:
        """(n, 3) metres."""
        days, seconds = np.divmod(t, DAY)
        errors, position_teme, _ = self._satellite.sgp4_array(UNIX_EPOCH_JD + days, seconds / DAY)
        # Long after a decay, SGP4 stops saying so and flings the satellite far out instead.
        satellite = self._satellite
        flung = ~(
            np.linalg.norm(position_teme, axis=1)
            < 1.5 * (1 + satellite.alta) * satellite.radiusearthkm
        )
        if errors.any() or flung.any():
            first = np.argmax((errors > 0) | flung)
            cause = SGP4_ERRORS.get(errors[first], 'the satellite has decayed')
            raise InputError(
                f'The {self.form} of {iso(self.epoch)} gives no orbit at the stamp '
                f'{t[first]:.0f}, {(t[first] - self.epoch) / DAY:+.0f} days away: {cause}. '
                'Use elements of that date, and stamps in Unix seconds.'
            )
        return transform(teme_to_gcrs(t), position_teme * 1e3)
