"""The truth node: says how the body moves, and commands the cage."""

import numpy as np

from adcs_ros.nodes.base.following import ProgramStart, follow_phases
from adcs_ros.nodes.base.runtime import TestbedNode
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.nodes.truth.mocap_truth import MocapTruth
from adcs_ros.numerics.samples import Samples
from adcs_ros.procedures.effects import cage_commands
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.validation.errors import InputError


class TruthNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('truth')
        config = self._config = self.load_config()
        program = config.cage_program()
        if not config.truth and not program:
            raise InputError('the configuration has no truth section, and no cage to command')
        if config.is_simulated():
            from adcs_ros.nodes.truth.simulated_truth import SimulatedTruth  # loads numba

            follow_phases(self, config, SimulatedTruth(self, config).take_mark)
        else:
            self._mocap = config.truth and MocapTruth(self, config)
            follow_phases(self, config)
        if program:
            self._program, self._messenger = program, Messenger(config)
            start = config.start_stamp()
            program.commands(np.array([start]), start)  # or the first would be late
            self._start = ProgramStart(self)
            self._commands = self.advertise(wire.MAGNETIC_FIELD, config.cage_input())
            self.create_timer(1 / program.settings.rate, self._command_cage)

    def _command_cage(self) -> None:
        """A table of fields waits at its first row until the coils are on."""
        t = np.array([self.now()])
        fields = cage_commands(self._config, self._program, t, self._start.or_else(t[0]))
        self._commands.publish(*self._messenger.cage(Samples(t, fields)))


if __name__ == '__main__':
    spin(TruthNode)
