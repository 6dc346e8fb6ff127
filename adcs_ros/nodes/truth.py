"""The truth node: moves the satellite or the table, and commands the cage."""

import functools
import math

import numpy as np

from adcs_ros import topics
from adcs_ros.errors import InputError
from adcs_ros.geometry.kernels import ZERO
from adcs_ros.nodes.runtime import ANY_PUBLISHER, TestbedNode, spin
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.samples import Samples
from adcs_ros.world.motion import Motion

_CONTROLS = {topics.TORQUE_COMMAND: 10.0, topics.DIPOLE_COMMAND: 1000.0}
"""The largest of each that is taken for a command, in N·m and A·m²."""


class TruthNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('truth')
        config = self._config = self.load_config()
        if not config.truth:
            raise InputError('the configuration has no truth section')
        self._messenger = Messenger(config)
        self._motion = Motion(
            config.truth, config.spacecraft, config.table, config.world(), config.caged_orbit()
        )
        self._start: float | None = None
        self._ticks = 0
        self._publisher = self.advertise(wire.ODOMETRY, topics.TRUTH)
        self._wheels = {
            name: self.advertise(wire.VECTOR, config.topic(name))
            for name in config.wheel_telemetry()
        }
        self._timeout, self._controls = (
            config.truth.command_timeout,
            dict.fromkeys(_CONTROLS, (-math.inf, ZERO)),
        )
        for topic in _CONTROLS:
            self.listen(wire.VECTOR, topic, functools.partial(self._obey, topic), ANY_PUBLISHER)
        if orbit := config.caged_orbit():
            self._orbit = orbit
            self._commands = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_COMMAND)
        # Load the compiled code now, or the first stamps would be late.
        stamp = np.array([config.start_stamp()])
        self._motion.advance(stamp, dipole_body=(0.0, 0.0, 1.0))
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
            torque, dipole = (
                value if abs(now - since) < self._timeout else ZERO
                for since, value in self._controls.values()
            )
            scene = self._motion.advance(
                self._start + np.arange(self._ticks, due) / rate, torque, dipole
            )
            self._ticks = due
            for message in self._messenger.truth(scene):
                self._publisher.publish(message)
            for name, publisher in self._wheels.items():
                assert scene.momentum_body is not None
                for message in self._messenger.sensor(name, Samples(scene.t, scene.momentum_body)):
                    publisher.publish(message)

    def _obey(self, topic: str, data: bytes) -> None:
        x, y, z = wire.decode_one(wire.VECTOR, data)[1]
        if math.hypot(x, y, z) <= _CONTROLS[topic]:
            self._controls[topic] = self.now(), (x, y, z)
        else:
            self.get_logger().error(
                f'{topic} ({x}, {y}, {z}) is ignored: its size must be at most {_CONTROLS[topic]}',
                throttle_duration_sec=10,
            )

    def _command_cage(self) -> None:
        t = np.array([self.now()])
        self._commands.publish(*self._messenger.cage(Samples(t, self._orbit.field(t))))


if __name__ == '__main__':
    spin(TruthNode)
