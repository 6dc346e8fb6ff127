"""What the actuators are doing: each holds its last command, within its limits, until it times out.

All rods and wheels stand in one row, in the order of the configuration.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.world.actuator_settings import Actuator, Wheels, momentum_sensor
from adcs_ros.world.scene import Scene
from adcs_ros.world.timeline import ROUNDING


class Commands:
    def __init__(self, actuators: Mapping[str, Actuator]) -> None:
        self._actuators, self.width = actuators, 0
        self.columns: dict[str, slice] = {}
        """The columns of `Scene.actuators`, by the name of the sensor that reports them."""
        for name, actuator in actuators.items():
            self.columns[name] = slice(self.width, self.width + actuator.channels)
            self.width += actuator.channels
        for name, actuator in actuators.items():
            if isinstance(actuator, Wheels) and actuator.telemetry:
                own = self.columns[name]
                moved = slice(own.start + self.width, own.stop + self.width)
                self.columns[momentum_sensor(name)] = moved
        self._limits = {name: actuator.limits.tolist() for name, actuator in actuators.items()}
        self._held = np.zeros(self.width)
        self._expiry = dict.fromkeys(actuators, math.inf)

    def give(self, name: str, values: Sequence[float], now: float) -> None:
        """Raises ValueError for an invalid command. The previous command then holds."""
        limits = self._limits[name]
        if len(values) != len(limits) or not all(map(math.isfinite, values)):
            raise ValueError(f'a command to {name} must be {len(limits)} finite numbers')
        self._held[self.columns[name]] = [
            min(max(value, -limit), limit) for value, limit in zip(values, limits, strict=True)
        ]
        self._expiry[name] = now + self._actuators[name].timeout - ROUNDING

    def in_force(self, now: float) -> Array:
        """The row that acts from now on. It changes with the next command."""
        for name, expiry in self._expiry.items():
            if now >= expiry:
                self._held[self.columns[name]], self._expiry[name] = 0.0, math.inf
        return self._held

    def scheduled(self, schedule: Mapping[str, Samples], t: Array) -> Array:
        """(n, width): what acts up to each stamp, if each command is given at its stamp."""
        rows, given = np.zeros((len(t), self.width)), dict.fromkeys(schedule, 0)
        for row, now in enumerate(t[:-1].tolist(), 1):
            for name, commands in schedule.items():
                due = int(np.searchsorted(commands.t, now + ROUNDING))
                if due > given[name]:
                    self.give(name, commands.values[due - 1].tolist(), now)
                    given[name] = due
            rows[row] = self.in_force(now)
        return rows

    def telemetry(self, scene: Scene, before: float | None = None) -> dict[str, Samples]:
        """A command is stamped when it began to act. `before` is the stamp before the scene's."""
        assert scene.actuators is not None
        began = np.append(math.nan if before is None else before, scene.t[:-1])
        return {
            name: Samples(began, scene.actuators[:, columns])[int(before is None) :]
            if name in self._actuators
            else Samples(scene.t, scene.actuators[:, columns])
            for name, columns in self.columns.items()
        }
