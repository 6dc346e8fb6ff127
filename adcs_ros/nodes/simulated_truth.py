"""A simulated satellite or table, moved in step with the clock."""

import functools
import math

import numpy as np

from adcs_ros import topics
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.kernels import ZERO
from adcs_ros.nodes.runtime import ANY_PUBLISHER, TestbedNode
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.samples import Samples
from adcs_ros.world.motion import Motion
from adcs_ros.world.onboard import MOST_DIPOLE

_CONTROLS = {topics.TORQUE_COMMAND: 10.0, topics.DIPOLE_COMMAND: MOST_DIPOLE}
"""The largest of each that is taken for a command, in N·m and A·m²."""


class SimulatedTruth:
    def __init__(self, node: TestbedNode, config: Config) -> None:
        assert config.truth
        self._node, self._rate = node, config.truth_rate()
        self._messenger = Messenger(config)
        world = AsBuilt(config).world
        self._motion = Motion(
            config.truth, config.spacecraft, config.table, world, config.caged_orbit()
        )
        self._start: float | None = None
        self._ticks = 0
        self._publisher = node.advertise(wire.ODOMETRY, topics.TRUTH)
        self._wheels = {
            name: node.advertise(wire.VECTOR, config.topic(name))
            for name in config.wheel_telemetry()
        }
        self._timeout = config.truth.command_timeout
        self._controls = dict.fromkeys(_CONTROLS, (-math.inf, ZERO))
        for topic in _CONTROLS:
            node.listen(wire.VECTOR, topic, functools.partial(self._obey, topic), ANY_PUBLISHER)
        # Load the compiled code now, or the first stamps would be late.
        self._motion.advance(np.array([config.start_stamp()]), dipole_body=(0.0, 0.0, 1.0))
        wheels = {config.topic(name): publisher for name, publisher in self._wheels.items()}
        node.when_heard(
            {topics.TRUTH: self._publisher} | wheels,
            lambda: node.create_timer(1 / self._rate, self._advance),
        )

    def _advance(self) -> None:
        """Stamps lie on a fixed grid, so a late timer delays messages but changes none."""
        now, rate = self._node.now(), self._rate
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
            self._controls[topic] = self._node.now(), (x, y, z)
        else:
            self._node.get_logger().error(
                f'{topic} ({x}, {y}, {z}) is ignored: its size must be at most {_CONTROLS[topic]}',
                throttle_duration_sec=10,
            )
