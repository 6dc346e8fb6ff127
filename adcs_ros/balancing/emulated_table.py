"""An emulated table with sliders, and somebody who tilts it and lets go."""

import dataclasses
import math

import numpy as np

from adcs_ros.balancing.rounds import left_alone
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import from_rotation_vector, unit
from adcs_ros.recordings.log import Log
from adcs_ros.simulation import simulate

_TILT = math.radians(10)
_PUSH = 0.004  # rad/s across the tilt, so that it swings about both level axes


class EmulatedTable:
    """The sliders have the errors of `truth.errors`, which the balancing is not told."""

    def __init__(self, config: Config, seconds: float) -> None:
        assert config.truth
        self._config, self._truth, self._seconds = left_alone(config), config.truth, seconds
        table, errors = config.table, config.truth.errors
        self._rng = np.random.default_rng(config.truth.seed)
        shares = 1 + errors.slider_mass * self._rng.choice([-1, 1], len(table.sliders))
        masses = np.array([slider.mass for slider in table.sliders]) * shares
        self._effects = unit([s.direction for s in table.sliders]) * masses[:, None] / table.mass
        self._backlash = errors.slider_backlash
        self._play = self._rng.uniform(0, self._backlash, len(table.sliders))
        """How far each motor could turn forward before its slider would follow."""
        self.offset = np.array(config.truth.offset or table.offset)

    def move(self, slider: int, metres: float) -> None:
        left = np.clip(self._play[slider] - metres, 0, self._backlash)
        self.offset = self.offset + self._effects[slider] * (metres + left - self._play[slider])
        self._play[slider] = left

    def close(self) -> None:
        pass

    def swing(self, _number: int, _from_the_stop: bool) -> Log:
        heading = self._rng.uniform(0, 2 * math.pi)
        along, across = (np.array([math.cos(a), math.sin(a), 0]) for a in (heading, heading + 1.57))
        start = {
            'offset': tuple(self.offset),
            'attitude': tuple(from_rotation_vector(_TILT * along)),
            'angular_velocity': tuple(_PUSH * across),
        }
        told = self._config
        log = simulate(
            told.model_copy(update={'truth': self._truth.model_copy(update=start)}), self._seconds
        ).log
        hidden = self._truth.model_copy(update={'offset': None})
        return dataclasses.replace(log, config=log.config.model_copy(update={'truth': hidden}))
