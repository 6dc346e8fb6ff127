"""Thermal frames, with the Sun and the limb that the estimator found in them."""

from collections import deque
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import KnownAttitude
from adcs_ros.configuration.schema import Config
from adcs_ros.console.recent import Recent
from adcs_ros.geometry.quaternions import conjugate, interpolate, multiply, rotate, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.reports.frame_plots import marks_at
from adcs_ros.sensors.infrared import NADIR, SUN, arrays_among
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS

_MARGIN = 0.4  # s beyond max_delay, for a frame to be read and its directions to get here
_MOST_KEPT = 64
_BORDER = 3  # pixels around a frame, so that a line leaves it cleanly


class ThermalFrames:
    """A frame is held back until the estimator has read it, so that its marks belong to it."""

    def __init__(self, config: Config) -> None:
        self.arrays, self.world = arrays_among(config.sensors), config.world()
        self._hold = config.estimator.max_delay + _MARGIN
        self._waiting = {
            name: deque[tuple[float, Samples]](maxlen=_MOST_KEPT) for name in self.arrays
        }
        self._shown = {name: Recent[dict[str, Any]]() for name in self.arrays}
        self._found = {name: deque[Samples](maxlen=_MOST_KEPT) for name in (SUN, NADIR)}

    def add_frame(self, name: str, frame: Samples, now: float) -> None:
        self._waiting[name].append((now, frame))

    def add_direction(self, name: str, direction_body: Samples) -> None:
        self._found[name].append(direction_body)

    def view(self, ours: KnownAttitude | None, now: float) -> dict[str, Any]:
        for name, waiting in self._waiting.items():
            frame = None
            while waiting and now - waiting[0][0] >= self._hold:
                frame = waiting.popleft()[1]
            if frame:
                picture = {'celsius': frame.values[0].round(1), **self._marks(name, frame, ours)}
                self._shown[name].put(picture, now)
        return {name: shown.get(now) for name, shown in self._shown.items()}

    def _marks(self, name: str, frame: Samples, ours: KnownAttitude | None) -> dict[str, Array]:
        """The column and row of each point; NaN where it is out of sight."""
        array = self.arrays[name]
        seen_at = frame.t[0] + array.time_offset
        found = {key: Samples.join(kept) for key, kept in self._found.items() if kept}
        stamps = np.concatenate([[np.inf], *(one.t for one in found.values())])
        t = stamps[np.abs(stamps - seen_at).argmin()]
        if not ours or abs(t - seen_at) > 0.75 / array.rate:
            return {}
        # A free-running array took its frame at another moment than the marks', so turn them.
        known = ours.samples
        marked, seen = interpolate(np.array([t, seen_at]), known.t, unit(known.values))
        marks = {}
        for label, directions in marks_at(self.world, found, t).items():
            turned = rotate(multiply(conjugate(seen), marked), directions)
            rows, columns = array.optics.project(array.in_sensor_axes(turned))
            points = np.column_stack([columns, rows]).round(2)
            points[((points < -_BORDER) | (points > np.add((COLUMNS, ROWS), _BORDER))).any(1)] = (
                np.nan
            )
            marks[label.lower()] = points
        return marks
