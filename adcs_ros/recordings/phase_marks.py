"""A run's timeline as messages: the marks of its phases, and the switches of its lamp."""

from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from adcs_ros.geometry.time import from_stamp, to_stamp
from adcs_ros.middleware import topics
from adcs_ros.recordings import irregular
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.definitions import typestore
from adcs_ros.sensors.model import Payload
from adcs_ros.validation.errors import InputError
from adcs_ros.world.timeline import Mark, PhaseState, Timeline

PHASE, LAMP = 'adcs_ros/msg/Phase', Payload.CHANNELS.message_type


def phase_message(mark: Mark) -> bytes:
    types = typestore().types
    stamp = types['builtin_interfaces/msg/Time'](*map(int, to_stamp(mark.t)))
    header = types['std_msgs/msg/Header'](stamp, '')
    message = types[PHASE](header, int(mark.state), mark.number, mark.name, mark.text)
    return bytes(typestore().serialize_cdr(message, PHASE))


def lamp_message(t: float, is_on: bool) -> bytes:
    return irregular.encode(LAMP, t, 'lamp', np.array([float(is_on)]))


def mark_in(message: Any) -> Mark:
    """Of a message from rclpy or from rosbags."""
    t = float(from_stamp(message.header.stamp.sec, message.header.stamp.nanosec))
    return Mark(t, PhaseState(message.state), message.index, message.name, message.text)


def switch_in(data: bytes) -> tuple[float, bool]:
    t, values = irregular.decode(LAMP, data)
    return float(t), bool(values.any())


def read_timeline(bag: Bag, phase_topic: str | None, lamp_topic: str | None) -> Timeline:
    timeline = Timeline()
    names = [name for name in (phase_topic, lamp_topic) if name]
    for name, _, data in bag.messages(names) if names else ():
        try:
            if name == phase_topic:
                timeline.add(mark_in(typestore().deserialize_cdr(data, PHASE)))
            else:
                timeline.switch_lamp(*switch_in(data))
        except (SerdeError, ValueError, AssertionError):
            topic = topics.PHASE if name == phase_topic else topics.LAMP_STATE
            raise InputError(f'{bag.path}: a message on {topic} is damaged') from None
    return timeline
