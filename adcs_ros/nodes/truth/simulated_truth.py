"""A simulated satellite or table, moved in step with the clock."""

import functools
import math

import numpy as np

from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.kernels import ZERO
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, TestbedNode
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.procedures.effects import hand_at
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.sensors.model import Payload
from adcs_ros.world.hand import Hand
from adcs_ros.world.onboard import MOST_DIPOLE
from adcs_ros.world.timeline import Mark

_CHANNELS = Payload.CHANNELS.message_type
_CONTROLS = {topics.TORQUE_COMMAND: 10.0, topics.DIPOLE_COMMAND: MOST_DIPOLE}
"""The largest torque (N·m) and dipole (A·m²) that are accepted as commands."""


class SimulatedTruth:
    def __init__(self, node: TestbedNode, config: Config) -> None:
        assert config.truth
        self._node, self._rate = node, config.truth_rate()
        self._messenger = Messenger(config)
        self._motion, self._commands = AsBuilt(config).motion(), config.commands()
        self._config = config
        self._last: float | None = None
        self._hand: Hand | None = None
        self._cage_field: Array | None = None
        self._start: float | None = None
        self._ticks = 0
        self._publisher = node.advertise(wire.ODOMETRY, topics.TRUTH)
        self._reports = {
            name: node.advertise(config.sensors[name].payload.message_type, config.topic(name))
            for name in config.from_truth()
        }
        for name in config.actuators:
            command = functools.partial(self._command, name)
            node.listen(_CHANNELS, topics.command(name), command, ANY_PUBLISHER)
        if config.cage:
            node.listen(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, self._feel_cage, ANY_PUBLISHER)
        self._timeout = config.truth.command_timeout
        self._controls = dict.fromkeys(_CONTROLS, (-math.inf, ZERO))
        for topic in _CONTROLS:
            node.listen(wire.VECTOR, topic, functools.partial(self._obey, topic), ANY_PUBLISHER)
        # Load the compiled code now, or the first stamps would be late.
        self._motion.advance(np.array([config.start_stamp()]), dipole_body=(0.0, 0.0, 1.0))
        reports = {config.topic(name): publisher for name, publisher in self._reports.items()}
        node.when_heard(
            {topics.TRUTH: self._publisher} | reports,
            lambda: node.create_timer(1 / self._rate, self._advance),
        )

    def _advance(self) -> None:
        """Stamps lie on a fixed grid, so a late timer delays messages but changes none."""
        now, rate = self._node.now(), self._rate
        if self._start is None or not -1 < now - self._start - self._ticks / rate < 10:
            self._start, self._ticks = now, 0  # the first tick, or the clock has jumped
            self._motion.skip_to(now)
            self._last = None
        due = round((now - self._start) * rate) + 1
        if due > self._ticks:
            torque, dipole = (
                value if abs(now - since) < self._timeout else ZERO
                for since, value in self._controls.values()
            )
            t = self._start + np.arange(self._ticks, due) / rate
            commands = self._commands.in_force(now)
            scene = self._motion.advance(t, torque, dipole, commands, self._cage_field, self._hand)
            reports = self._commands.telemetry(scene, self._last)
            self._ticks, self._last = due, float(t[-1])
            assert scene.momentum_body is not None
            # These go first, since a magnetometer that feels the actuators waits for them.
            for name, publisher in self._reports.items():
                samples = reports.get(name, Samples(t, scene.momentum_body))
                for message in self._messenger.sensor(name, samples):
                    publisher.publish(message)
            for message in self._messenger.truth(scene):
                self._publisher.publish(message)

    def take_mark(self, mark: Mark) -> None:
        self._hand = hand_at(self._config, mark) or self._hand

    def _feel_cage(self, data: bytes) -> None:
        self._cage_field = np.array(wire.decode_one(wire.MAGNETIC_FIELD, data)[1][:3])

    def _command(self, name: str, data: bytes) -> None:
        try:
            self._commands.give(name, wire.decode_one(_CHANNELS, data)[1], self._node.now())
        except ValueError as problem:
            self._node.get_logger().error(
                f'{topics.command(name)} is ignored: {problem}', throttle_duration_sec=10
            )

    def _obey(self, topic: str, data: bytes) -> None:
        x, y, z = wire.decode_one(wire.VECTOR, data)[1]
        if math.hypot(x, y, z) <= _CONTROLS[topic]:
            self._controls[topic] = self._node.now(), (x, y, z)
        else:
            self._node.get_logger().error(
                f'{topic} ({x}, {y}, {z}) is ignored: its size must be at most {_CONTROLS[topic]}',
                throttle_duration_sec=10,
            )
