"""From what a motion capture system or a camera reports to the table's attitude."""

import math

import numpy as np

from adcs_ros.geometry.quaternions import conjugate, multiply, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.world.world_settings import TruthSettings

_Y_TO_Z = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))


class Mocap:
    """Takes poses in order, all at once or one by one, with the same result."""

    def __init__(self, truth: TruthSettings) -> None:
        settings = truth.mocap
        upright = _Y_TO_Z if settings.up == 'y' else (0.0, 0.0, 0.0, 1.0)
        self._to_lab = multiply(unit(settings.world), upright)
        self._from_body = conjugate(multiply(unit(settings.mount), upright))
        self._is_inverse = settings.inverse
        self._time_offset = truth.time_offset
        self._last: Array | None = None
        self._has_moved = False

    @np.errstate(all='ignore')
    def attitudes(self, poses: Samples) -> Samples:
        """Body to laboratory, with no sign flips. A body that is out of sight gives none."""
        poses = poses[np.abs(np.linalg.norm(poses.values, axis=1) - 1) < 0.1]
        if not poses:
            return poses
        first = poses.values[:1] if self._last is None else self._last
        before = np.concatenate([first, poses.values[:-1]])
        q = poses.values * np.cumprod(np.copysign(1, (poses.values * before).sum(axis=1)))[:, None]
        # Some systems repeat the last pose of a hidden body, whereas a seen one always jitters.
        moved = (np.abs(poses.values) != np.abs(before)).any(axis=1)
        seen = moved | ~(self._has_moved | np.logical_or.accumulate(moved))
        self._last = q[-1:]
        self._has_moved = self._has_moved or bool(moved.any())
        q = conjugate(unit(q)) if self._is_inverse else unit(q)
        aligned = multiply(multiply(self._to_lab, q), self._from_body)
        return Samples(poses.t + self._time_offset, aligned)[seen]
