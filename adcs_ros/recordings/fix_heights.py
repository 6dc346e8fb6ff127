"""The height of GPS fixes that have only a latitude and a longitude."""

import erfa
import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gps import ORBIT_HEIGHTS, WGS84, Gps
from adcs_ros.validation.errors import InputError
from adcs_ros.world.orbit import EARTH_GM, EARTH_RADIUS
from adcs_ros.world.surroundings import EARTH_RATE

_BASELINE = 600.0  # s between two fixes, so that stamps in whole seconds cost only a few km
_BASELINES = (60.0, 1500.0)  # s; the longest is well short of half an orbit
_MOST_SPREAD = 0.04  # of the rate; an eccentricity of 0.01 gives that, and 70 km up and down
_ROUNDS = 3  # the height turns a geodetic latitude only a little, so each round gains two digits


def with_heights(name: str, sensor: Gps, fixes: Samples) -> tuple[Samples, str | None]:
    """If no fix has a height, that of `altitude` or of a circular orbit, and a note of which."""
    latitude, longitude, height = fixes.values.T
    locked = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360) & np.isfinite(fixes.t)
    locked &= (latitude != 0) | (longitude != 0)
    if np.isfinite(height[locked]).any() or not locked.any():
        return fixes, None
    heights, note = np.full(len(fixes), np.nan), None
    if sensor.altitude:
        heights[locked] = sensor.altitude
    else:
        heights[locked] = _from_period(name, fixes[locked])
        note = (
            f'a height of about {np.nanmean(heights) / 1e3:.0f} km for {name}, from the period of '
            f'its orbit (sensors.{name}.altitude)'
        )
    values = np.column_stack([latitude, longitude, heights / sensor.to_metres[2]])
    return Samples(fixes.t, values), note


def _from_period(name: str, fixes: Samples) -> Array:
    """By Kepler's third law, from how fast the satellite goes round against the stars."""
    t = fixes.t - fixes.t.min()
    latitude, longitude = np.radians(fixes.values[:, :2]).T
    order = np.argsort(t, kind='stable')
    # A receiver that has lost its lock may repeat its last fix.
    fresh = order[np.diff(fixes.values[order, :2], axis=0, prepend=np.nan).any(axis=1)]
    later = fresh[np.minimum(np.searchsorted(t[fresh], t[fresh] + _BASELINE), len(fresh) - 1)]
    seconds = t[later] - t[fresh]
    usable = (seconds >= max(_BASELINES[0], min(t.max(), _BASELINE) / 2)) & (
        seconds <= _BASELINES[1]
    )

    def refusal(cause: str) -> InputError:
        return InputError(
            f'{name} gives no height, and {cause}; set sensors.{name}.altitude to the height of '
            'the orbit, in metres, or log the height too'
        )

    if not usable.any():
        raise refusal("its fixes are too few to show the orbit's period")
    heights = np.zeros(len(t))
    for _ in range(_ROUNDS):
        places = erfa.gd2gc(WGS84, longitude + EARTH_RATE * t, latitude, heights)
        start, end = places[fresh[usable]], places[later[usable]]
        angles = np.arctan2(np.linalg.norm(np.cross(start, end), axis=1), (start * end).sum(axis=1))
        low, rate, high = np.percentile(angles / seconds[usable], [10, 50, 90])
        radius = (EARTH_GM / max(rate, 1e-9) ** 2) ** (1 / 3)
        # What stands still on the ground goes round once a day, as if it were 36,000 km up.
        if not ORBIT_HEIGHTS[0] < radius - EARTH_RADIUS < ORBIT_HEIGHTS[1] or rate < 4 * EARTH_RATE:
            raise refusal('its latitude and longitude, in degrees, do not move as in a low orbit')
        heights += radius - np.linalg.norm(places, axis=1)
    if high - low > _MOST_SPREAD * rate:
        raise refusal('its speed is too uneven for a circular orbit')
    return heights
