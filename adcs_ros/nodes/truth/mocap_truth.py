"""The truth of a real table, from motion capture or from a camera's marker."""

import time

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, TestbedNode, waiting_reason
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger, mocap_marker, mocap_topic, mocap_type
from adcs_ros.world.mocap import Mocap
from adcs_ros.world.scene import Scene

_PATIENCE, _FIRST_PATIENCE = 1.0, 6.0  # s


class MocapTruth:
    def __init__(self, node: TestbedNode, config: Config) -> None:
        assert config.truth
        self._node = node
        self._mocap = Mocap(config.truth)
        self._messenger = Messenger(config)
        self._topic = mocap_topic(config)
        self._type = mocap_type(config)
        self._publisher = node.advertise(wire.ODOMETRY, topics.TRUTH)
        self._last: Samples | None = None
        self._due = time.monotonic() + _FIRST_PATIENCE
        self._missed = False
        node.listen(self._type, self._topic, self._take, ANY_PUBLISHER, mocap_marker(config))
        node.every(0.5, self._watch)

    def _take(self, data: bytes) -> None:
        t, numbers = wire.decode_one(self._type, data)
        q = numbers[wire.SHAPES[self._type].fields['orientation']]
        seen = self._mocap.attitudes(Samples(np.array([t or self._node.now()]), np.array([q])))
        if not seen:
            return
        before, self._last, rate = self._last, seen, np.zeros((1, 3))
        if before and 0 < seen.t[0] - before.t[0] < _PATIENCE:
            rate = difference_body(before.values, seen.values) / (seen.t - before.t)
        self._publisher.publish(*self._messenger.truth(Scene(seen.t, seen.values, rate)))
        if self._missed:
            self._node.get_logger().info('the motion capture sees the table')
        self._due, self._missed = time.monotonic() + _PATIENCE, False

    def _watch(self) -> None:
        if time.monotonic() > self._due and not self._missed:
            self._missed = True
            self._node.get_logger().warning(
                'the motion capture has lost the table'
                if self._last
                else f'there is no truth: {waiting_reason(self._node, self._topic, self._type)}'
            )
