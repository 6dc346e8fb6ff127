"""The truth node: says how the body moves, and commands the cage."""

from typing import Any

import numpy as np

from adcs_ros import topics
from adcs_ros.errors import InputError
from adcs_ros.nodes.mocap_truth import MocapTruth
from adcs_ros.nodes.process import spin
from adcs_ros.nodes.runtime import LATCHED, TestbedNode, message_class
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import BOOL, Messenger
from adcs_ros.samples import Samples


class TruthNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('truth')
        config = self.load_config()
        program = config.cage_program()
        if not config.truth and not program:
            raise InputError('the configuration has no truth section, and no cage to command')
        if config.is_simulated():
            from adcs_ros.nodes.simulated_truth import SimulatedTruth  # loads numba

            self._source: object = SimulatedTruth(self, config)
        elif config.truth:
            self._source = MocapTruth(self, config)
        if program:
            self._program, self._messenger = program, Messenger(config)
            start = config.start_stamp()
            program.commands(np.array([start]), start)  # or the first would be late
            self._began: float | None = None
            self.create_subscription(message_class(BOOL), topics.CAGE_ENABLED, self._begin, LATCHED)
            self._commands = self.advertise(wire.MAGNETIC_FIELD, config.cage_input())
            self.create_timer(1 / program.settings.rate, self._command_cage)

    def _begin(self, enabled: Any) -> None:
        if enabled.data and self._began is None:
            self._began = self.now()

    def _command_cage(self) -> None:
        """A table waits at its first row until the coils are on."""
        t = np.array([self.now()])
        fields = self._program.commands(t, t[0] if self._began is None else self._began)
        self._commands.publish(*self._messenger.cage(Samples(t, fields)))


if __name__ == '__main__':
    spin(TruthNode)
