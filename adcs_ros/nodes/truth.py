"""The truth node: moves the satellite or the table, and commands the cage."""

import numpy as np

from adcs_ros import topics
from adcs_ros.errors import InputError
from adcs_ros.nodes.runtime import TestbedNode, spin
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.samples import Samples
from adcs_ros.world.motion import Motion
from adcs_ros.world.surroundings import Space


class TruthNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('truth')
        config = self._config = self.load_config()
        if not config.truth:
            raise InputError('the configuration has no truth section')
        self._messenger = Messenger(config)
        self._motion = Motion(config.truth, config.spacecraft, config.table, config.world())
        self._start: float | None = None
        self._ticks = 0
        self._publisher = self.advertise(wire.ODOMETRY, topics.TRUTH)
        if config.cage and config.environment.orbit:
            self._orbit = Space(config.environment.orbit)
            self._commands = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_COMMAND)
        # Load the compiled code now, or the first stamps would be late.
        stamp = np.array([config.start_stamp()])
        self._motion.advance(stamp)
        if config.cage:
            self._orbit.field(stamp)
        self.when_heard(self._publisher, self._begin)

    def _begin(self) -> None:
        if self._config.cage:
            self.create_timer(1 / self._config.cage.rate, self._command_cage)
        self.create_timer(1 / self._config.truth_rate(), self._advance)

    def _advance(self) -> None:
        """Stamps lie on a fixed grid, so a late timer delays messages but changes none."""
        now, rate = self.now(), self._config.truth_rate()
        if self._start is None or not -1 < now - self._start - self._ticks / rate < 10:
            self._start, self._ticks = now, 0  # the first tick, or the clock has jumped
            self._motion.skip_to(now)
        due = round((now - self._start) * rate) + 1
        if due > self._ticks:
            scene = self._motion.advance(self._start + np.arange(self._ticks, due) / rate)
            self._ticks = due
            for message in self._messenger.truth(scene):
                self._publisher.publish(message)

    def _command_cage(self) -> None:
        t = np.array([self.now()])
        self._commands.publish(*self._messenger.cage(Samples(t, self._orbit.field(t))))


if __name__ == '__main__':
    spin(TruthNode)
