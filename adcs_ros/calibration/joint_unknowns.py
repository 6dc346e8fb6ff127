"""The unknowns of the joint fit: where each lies in the vector x, its first value and its prior.

The priors are several times the errors of cheap sensors, so they only steady the fit. Gravity
defines the laboratory's z. The field defines the laboratory's heading, or else the lamp does.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.calibration.joint_samples import FIELD, LAMP, PLATE, UP, FittedStream
from adcs_ros.configuration.as_built import defining_sensor
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log

_HELD = 1e-7  # a prior that fixes an unknown, because that unknown defines a set of axes


class JointUnknowns:
    def __init__(self, log: Log, streams: Sequence[FittedStream]) -> None:
        self.slices: dict[tuple[str, str], slice] = {}
        """By owner and kind. The owner is a sensor's name, a target, or '' for the gyro."""
        self.start: Array = np.empty(0)
        self.prior: Array = np.empty(0)
        """The standard deviation of each unknown about its start."""
        self._add('', 'gyro', 12, [0.05] * 3 + [0.2] * 9)  # b, and then K
        self._add_sensors(log, streams)
        self._add_targets({stream.target for stream in streams}, bool(log.cage_field))

    def part(self, x: Array, owner: str, kind: str) -> Array:
        return x[self.slices[owner, kind]]

    def _add(self, owner: str, kind: str, size: int, prior: ArrayLike, start: float = 0.0) -> None:
        self.slices[owner, kind] = slice(len(self.start), len(self.start) + size)
        self.start = np.append(self.start, np.full(size, start))
        self.prior = np.append(self.prior, np.broadcast_to(prior, size))

    def _add_sensors(self, log: Log, streams: Sequence[FittedStream]) -> None:
        names, defining = [stream.name for stream in streams], defining_sensor(log.config)
        held = defining if defining in names else names[0]
        for stream in streams:
            name = stream.name
            self._add(name, 'mount', 3, _HELD if name == held else 0.3)
            self._add(name, 'delay', 1, 0.1)
            if stream.target == UP:
                self._add(name, 'bias', 3, 0.05)
                self._add(name, 'lever_arm', 3, 0.3)
            elif stream.target == FIELD:
                self._add(name, 'bias', 3, 0.2)
                self._add(name, 'soft_iron', 5, 0.05)
                if log.cage_field:  # a place of zero would hide the gradient from the first step
                    self._add(name, 'place', 3, 1.0, start=3**-0.5)
            elif hasattr(log.config.sensors[name], 'parallax'):
                self._add(name, 'parallax', 3, 0.2)

    def _add_targets(self, seen: set[str], is_caged: bool) -> None:
        tilt = 0.5 if UP in seen else _HELD
        if FIELD in seen:
            self._add(FIELD, 'room', 3, 0.5 if is_caged else [_HELD, tilt, 0.5])
        if FIELD in seen and is_caged:
            self._add(FIELD, 'shape', 6, 0.1)
            self._add(FIELD, 'turn', 3, [tilt, tilt, _HELD])
            self._add(FIELD, 'lag', 1, 0.2)
            self._add(FIELD, 'gradient', 15, 0.05)
        for target in sorted(seen & {LAMP, PLATE}):
            if target == LAMP and FIELD not in seen:
                self._add(target, 'direction', 2, [_HELD, tilt])
            elif target == LAMP and UP not in seen and not is_caged:
                self._add(target, 'direction', 2, [_HELD, 0.5])
            else:
                self._add(target, 'direction', 2, 0.5)
