"""From the arrays' frames to the directions of the Sun and of nadir, in body axes."""

from collections.abc import Mapping

import numpy as np

from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.infrared import NADIR, SUN, InfraredArray
from adcs_ros.sensors.infrared.limb import find_nadir
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS, radiance
from adcs_ros.sensors.infrared.sun_spot import UNKNOWNS, find_sun
from adcs_ros.world.surroundings import Space, Surroundings

_VALID = (-273.0, 2000.0)  # °C; drivers mark a bad pixel with −273.15


class FrameReader:
    def __init__(self, arrays: Mapping[str, InfraredArray], world: Surroundings) -> None:
        self._names, self._world = sorted(arrays), world
        looks = [
            rotate(unit(arrays[name].mount), arrays[name].optics.pixel_directions())
            for name in self._names
        ]
        self._directions = np.ascontiguousarray(np.reshape(looks, (-1, ROWS, COLUMNS, 3)))
        self._points = np.empty((200 * len(arrays), 6))
        self._work = np.empty((3, UNKNOWNS, UNKNOWNS))
        self._read_set(np.zeros((1, ROWS * COLUMNS)), np.zeros(1, int), 1.0)  # compiles

    def read(self, frames: Mapping[str, Samples]) -> dict[str, Samples]:
        """Frames with one stamp are read together. Where nothing is seen there is no sample."""
        present = [
            (index, frames[name]) for index, name in enumerate(self._names) if frames.get(name)
        ]
        if not present:
            return {}
        every = Samples.join([samples for _, samples in present])
        array = np.concatenate([np.full(len(samples), index) for index, samples in present])
        order = np.argsort(every.t, kind='stable')
        stamps, starts = np.unique(every.t[order], return_index=True)
        limbs = self._world.limb_angle(stamps) if self._world.shows_limb else np.zeros(len(stamps))
        found: dict[str, list[tuple[float, Array, Array]]] = {SUN: [], NADIR: []}
        for t, rows, limb in zip(stamps, np.split(order, starts[1:]), limbs, strict=True):
            for name, (direction, covariance) in self._read_set(
                every.values[rows], array[rows], limb
            ).items():
                found[name].append((t, direction, covariance))
        return {
            name: Samples(*map(np.array, zip(*rows, strict=True)))
            for name, rows in found.items()
            if rows
        }

    def _read_set(
        self, celsius: Array, arrays: Array, expected_limb: float
    ) -> dict[str, tuple[Array, Array]]:
        valid = (celsius > _VALID[0]) & (celsius < _VALID[1])
        light = radiance(np.where(valid, celsius, np.nan).astype(float)).reshape(-1, ROWS, COLUMNS)
        if not isinstance(self._world, Space) and valid.any():
            light -= np.nanpercentile(light, 10)  # the room
        directions, found = self._directions[arrays], {}
        nadir, limb = (0.0, 0.0, 0.0), 0.0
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
