"""From the arrays' frames to the directions of the Sun and of nadir, in body axes."""

from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.geometry.quaternions import rotate, to_matrix, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.infrared import NADIR, SUN, InfraredArray
from adcs_ros.sensors.infrared.frame_sets import FrameGrouper, FrameSet
from adcs_ros.sensors.infrared.limb import WARM, find_nadir
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS, radiance
from adcs_ros.sensors.infrared.sun_spot import UNKNOWNS, find_sun
from adcs_ros.world.surroundings import Space, Surroundings

_VALID = (-273.0, 2000.0)  # °C; drivers mark a bad pixel with −273.15
_WORST_TURN_VARIANCE = 0.03**2  # rad²; the cone's fit ignores points that are further off
_WORST_GRAIN = 1.5 * WARM  # more noise makes false edges, which spoil the fit of every array's limb

Sighting = tuple[str, float, Array, Array]
"""What was seen, when, its direction, and that direction's covariance."""


class FrameReader:
    def __init__(self, arrays: Mapping[str, InfraredArray], world: Surroundings) -> None:
        self._world = world
        self._directions_body = {
            name: rotate(unit(array.mount), array.optics.pixel_directions())
            for name, array in arrays.items()
        }
        self._points = np.empty((200 * len(arrays), 6))
        self._work = np.empty((3, UNKNOWNS, UNKNOWNS))
        blank = np.zeros((1, ROWS * COLUMNS))
        self._find(blank, next(iter(self._directions_body.values())), 1.0)  # compiles

    def read(self, frames: Mapping[str, Samples]) -> dict[str, Samples]:
        """Frames with one stamp are read together. Where nothing is seen there is no sample."""
        names = [name for name in self._directions_body if name in frames]
        sets = FrameGrouper(names, across_stamps=False).add({name: frames[name] for name in names})
        limbs = self.limb_angles(sets)
        return as_samples([s for pair in zip(sets, limbs, strict=True) for s in self.sight(*pair)])

    def limb_angles(self, sets: Sequence[FrameSet]) -> Array:
        if sets and self._world.shows_limb:
            return self._world.limb_angle(np.array([frames.t for frames in sets]))
        return np.zeros(len(sets))

    def sight(
        self, frames: FrameSet, limb_angle: float, turns: tuple[Array, Array] | None = None
    ) -> list[Sighting]:
        """What a set shows, in the body's axes at its last stamp.

        `turns` has, for each frame, the quaternion from the body's axes at its stamp to those at
        the last stamp, and its variance. Without `turns` the frames are taken as simultaneous.
        """
        directions = np.array([self._directions_body[name] for name in frames.names])
        celsius, turn_variance = frames.celsius, 0.0
        if turns:
            known = turns[1] < _WORST_TURN_VARIANCE
            directions = directions[known] @ to_matrix(turns[0][known]).transpose(0, 2, 1)
            celsius, turn_variance = celsius[known], turns[1][known].mean()
        return [
            (name, frames.t, direction, covariance + turn_variance * np.eye(3))
            for name, (direction, covariance) in self._find(celsius, directions, limb_angle).items()
        ]

    def _find(
        self, celsius: Array, directions: Array, expected_limb: float
    ) -> dict[str, tuple[Array, Array]]:
        valid = (celsius > _VALID[0]) & (celsius < _VALID[1])
        light = radiance(np.where(valid, celsius, np.nan).astype(float)).reshape(-1, ROWS, COLUMNS)
        if not isinstance(self._world, Space) and valid.any():
            light -= np.nanpercentile(light, 10)  # the room
        directions = np.ascontiguousarray(directions.reshape(-1, ROWS, COLUMNS, 3))
        nadir, limb, found = (0.0, 0.0, 0.0), 0.0, {}
        if expected_limb > 0:
            nadir, limb, covariance = find_nadir(
                light, directions, float(expected_limb), self._points
            )
            if limb:
                found[NADIR] = np.array(nadir), np.array(covariance)
        sun, variance = find_sun(light, directions, nadir, limb, self._work)
        if variance < np.inf:
            found[SUN] = np.array(sun), variance * np.eye(3)
        return found


def is_too_noisy(celsius: Array) -> Array:
    """For each frame. Edges are too few to move the upper quartile of the steps between pixels."""
    valid = (celsius > _VALID[0]) & (celsius < _VALID[1])
    light = radiance(np.where(valid, celsius, _VALID[0]).astype(float)).reshape(-1, ROWS, COLUMNS)
    return np.asarray(np.percentile(np.abs(np.diff(light)), 75, axis=(1, 2)) > _WORST_GRAIN)


def as_samples(sightings: Sequence[Sighting]) -> dict[str, Samples]:
    rows = {name: [row[1:] for row in sightings if row[0] == name] for name in (SUN, NADIR)}
    return {
        name: Samples(*map(np.array, zip(*seen, strict=True)))
        for name, seen in rows.items()
        if seen
    }
