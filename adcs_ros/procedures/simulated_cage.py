"""The cage of a simulation. Whatever the back end, no device is opened."""

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.cage.emulated_coils import emulated_rig
from adcs_ros.hardware.cage.guard import LONGEST_RAMP, Guard
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.procedures.effects import cage_commands
from adcs_ros.world.timeline import ROUNDING


class SimulatedCage:
    def __init__(self, config: Config, t: Array) -> None:
        """`t` has all the stamps that the run may reach."""
        assert config.cage
        period = 1 / config.cage.rate
        self._config, self._program, self._now = config, config.cage_program(), float(t[0])
        self._t = t[0] + np.arange(int((t[-1] - t[0]) / period) + 1) * period
        self._commands, self._currents, self._fields = np.full((3, len(self._t), 3), np.nan)
        self._steps = self._taken = 0
        self._has_arrived = False
        rig = emulated_rig(config.cage, lambda: self._now)
        self._guard = Guard(config.cage, config.coils(), rig, lambda: self._now)
        self._guard.start()

    def fields_at(self, t: Array) -> Array:
        """Runs the cage up to the last stamp. The field is NaN until the cage first reports it."""
        end, guard = int(np.searchsorted(self._t, t[-1] + ROUNDING)), self._guard
        rows, began = slice(self._steps, end), float(self._t[0])
        if self._program and end > self._steps:
            self._commands[rows] = cage_commands(self._config, self._program, self._t[rows], began)
        for row in range(self._steps, end):
            self._now = self._t.item(row)
            if self._program:
                guard.command(self._commands[row])
            guard.step()
            self._currents[row], field = guard.currents(measured=False), guard.field()
            self._has_arrived |= guard.arrived or not self._program
            if self._has_arrived or self._now > began + LONGEST_RAMP:
                self._fields[row] = field
        self._steps = end
        return self._fields[np.searchsorted(self._t, t, 'right') - 1]

    def take_reports(self) -> Samples:
        """The fields since the last call."""
        first, self._taken = self._taken, self._steps
        return self._reports(slice(first, self._steps))

    def until(self, t: float) -> tuple[Samples | None, Samples, Samples]:
        """The commands, the currents and the fields."""
        rows = slice(min(int(np.searchsorted(self._t, t + ROUNDING)), self._steps))
        commands = Samples(self._t, self._commands)[rows] if self._program else None
        return commands, Samples(self._t, self._currents)[rows], self._reports(rows)

    def _reports(self, rows: slice) -> Samples:
        made = Samples(self._t, self._fields)[rows]
        return made[np.isfinite(made.values[:, 0])]
