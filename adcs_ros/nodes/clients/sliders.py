"""Sliders that a lab's own node moves."""

import time
from collections.abc import Sequence

import numpy as np
from rclpy.executors import SingleThreadedExecutor

from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import LATEST, TestbedNode
from adcs_ros.nodes.base.spinning import ros
from adcs_ros.recordings import irregular, wire
from adcs_ros.sensors.model import Payload
from adcs_ros.validation.errors import DeviceError

_CHANNELS = Payload.CHANNELS.message_type
_ARRIVED = 2e-6  # m, which is about a microstep
_PATIENCE = 10.0  # s for discovery and an answer, on top of the time that a move takes
_PERIOD = 0.1  # s


class TopicSliders:
    """A move starts from the positions that the lab's node reports, and ends at the goal."""

    def __init__(self, count: int, speed: float, ros_arguments: Sequence[str]) -> None:
        self._count, self._speed, self._ros_arguments = count, speed, ros_arguments

    def move(self, slider: int, metres: float) -> None:
        with ros(['adcs', *self._ros_arguments]):
            node, executor, heard = (
                TestbedNode('sliders_client'),
                SingleThreadedExecutor(),
                list[bytes](),
            )
            executor.add_node(node)
            node.listen(_CHANNELS, topics.SLIDERS_POSITION, heard.append, LATEST)
            commands, wanted = node.advertise(_CHANNELS, topics.SLIDERS_COMMAND), None
            deadline = time.monotonic() + _PATIENCE + 2 * abs(metres) / self._speed
            try:
                while time.monotonic() < deadline:
                    executor.spin_once(_PERIOD)
                    if not heard:
                        continue
                    positions = np.array(wire.decode_one(_CHANNELS, heard[-1])[1])
                    if len(positions) != self._count:
                        raise DeviceError(
                            f'{topics.SLIDERS_POSITION} has {len(positions)} values, and '
                            f'table.sliders {self._count}'
                        )
                    if wanted is None:
                        wanted = positions + metres * np.eye(self._count)[slider]
                    if np.abs(positions - wanted).max() <= _ARRIVED:
                        return
                    commands.publish(irregular.encode(_CHANNELS, node.now(), 'sliders', wanted))
            finally:
                node.destroy_node()
        problem = f'slider {slider + 1} did not arrive' if heard else 'nothing has come'
        raise DeviceError(f'{topics.SLIDERS_POSITION}: {problem}')

    def close(self) -> None:
        pass
