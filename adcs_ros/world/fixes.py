"""An orbit known only from GPS fixes."""

import numpy as np

from adcs_ros.geometry.quaternions import from_rotation_vector, rotate, unit
from adcs_ros.numerics.samples import Array, Samples

_BASELINE, _LONGEST_BASELINE = 30.0, 1500.0  # s between the two fixes that give the orbit's plane
_LONGEST_COAST = 1800.0


class FixOrbit:
    """Carries the last fix on round a circle. It uses no later fix, so live equals replay."""

    epoch = None

    def __init__(self) -> None:
        self._fixes = Samples(np.array([-np.inf]), np.full((1, 3), np.nan))

    def add(self, positions_gcrs: Samples) -> None:
        """The new fixes must be later than the old ones, of which only the recent are kept."""
        recent = self._fixes.t > self._fixes.t[-1] - 2 * (_LONGEST_COAST + _LONGEST_BASELINE)
        recent[0] = True
        self._fixes = Samples.join([self._fixes[recent], positions_gcrs])

    @np.errstate(invalid='ignore')
    def position_gcrs(self, t: Array, ahead: float = 0.0) -> Array:
        """NaN before the second fix, and long after the last. `ahead` extrapolates further."""
        times, positions = self._fixes.t, self._fixes.values
        last = np.searchsorted(times, t, 'right') - 1
        earlier = np.maximum(
            np.minimum(np.searchsorted(times, times[last] - _BASELINE), last - 1), 0
        )
        baseline, age = times[last] - times[earlier], t - times[last]
        start, end = unit(positions[earlier]), unit(positions[last])
        angle = 2 * np.arcsin(np.linalg.norm(end - start, axis=1) / 2)
        turn = unit(np.cross(start, end)) * (angle * (age + ahead) / baseline)[:, None]
        known = (baseline < _LONGEST_BASELINE) & (age < _LONGEST_COAST)
        return np.where(known[:, None], rotate(from_rotation_vector(turn), positions[last]), np.nan)
