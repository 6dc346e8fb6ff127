"""Mounts from `/tf_static` in a live run, by the same rules as in a replay."""

import functools
from collections.abc import Callable
from typing import Any

from adcs_ros.configuration.schema import Config
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.runtime import LATEST, RECENT, TestbedNode, has_tf
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import TF, sensor_topics
from adcs_ros.recordings.tf_mounts import VECTOR_TYPES, StaticTree


class LiveMounts:
    """Calls `remount` with a new configuration, and a note for each mount, whenever they change."""

    def __init__(
        self, node: TestbedNode, config: Config, remount: Callable[[Config, list[str]], None]
    ) -> None:
        self._node, self._config, self._remount = node, config, remount
        self._tree = StaticTree()
        self._frames: dict[str, str] = {}
        self._notes: list[str] = []
        self._is_listening = False
        self.is_possible = has_tf() and bool(config.mounts_left_to_tf())
        if self.is_possible:
            node.create_subscription(message_class(TF), topics.TF_STATIC, self._take_tree, RECENT)

    def _take_tree(self, message: Any) -> None:
        self._tree.add(message.transforms)
        if not self._is_listening:  # only now, so that a run without TF pays nothing
            self._is_listening = True
            for topic, names in sensor_topics(self._config).items():
                first = self._config.sensors[names[0]]
                if (kind := first.payload.message_type) in VECTOR_TYPES:
                    take = functools.partial(self._take_frame, names)
                    self._node.listen(kind, topic, take, LATEST, first.field)
        self._update()

    def _take_frame(self, names: list[str], data: bytes) -> None:
        if names[0] not in self._frames:
            self._frames |= dict.fromkeys(names, wire.frame_of(data, ros1=False))
            self._update()

    def _update(self) -> None:
        sensors = self._config.sensors
        if any(s.type == 'gyro' and name not in self._frames for name, s in sensors.items()):
            return  # the gyro's frame decides the body's axes
        frames = {name: self._frames[name] for name in sensors if name in self._frames}
        config, notes = self._tree.mounted(self._config, frames)
        if notes != self._notes:
            self._notes = notes
            self._remount(config, notes)
