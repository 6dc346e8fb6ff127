"""Listening to a part of a message: a field of a vendor's message, or one marker's pose."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message

from adcs_ros.configuration.names import part_topic
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.recordings.markers import MARKER_PART, Marker, pose_of
from adcs_ros.validation.errors import InputError


def outer_topic(topic: str, field: str) -> str:
    """The topic of the whole messages, given the topic under which their part is recorded."""
    part = MARKER_PART if isinstance(field, Marker) else field
    return topic.removesuffix(part_topic('', part)) or topic


def offer(node: Node, topic: str, field: str) -> tuple[str, str] | None:
    """The topic that is published, and its type. Our own bags hold only the part."""
    for name in (topic, outer_topic(topic, field)):
        if offers := node.get_publishers_info_by_topic(node.resolve_topic_name(name)):
            return name, offers[0].topic_type
    return None


def listen_inside(
    node: Node,
    offered: tuple[str, str],
    field: str,
    inner_type: str,
    callback: Callable[[bytes], None],
    qos: QoSProfile,
) -> None:
    topic, outer_type = offered
    try:
        outer = message_class(outer_type)
    except (ImportError, AttributeError):
        raise InputError(f'{topic} carries {outer_type}, which is not installed') from None

    def take_marker(message: Any) -> None:
        try:
            pose = pose_of(message, field)
        except ValueError as problem:  # a bad truth must not end the run
            node.get_logger().error(f'{outer_type} on {topic} {problem}', once=True)
            return
        if pose:
            callback(pose)

    if isinstance(field, Marker):
        node.create_subscription(outer, topic, take_marker, qos)
        return
    from adcs_ros.recordings.definitions import inner_message  # slow to import

    try:
        if not isinstance(inner_message(outer(), field), message_class(inner_type)):
            raise AttributeError
    except AttributeError:
        raise InputError(f'{outer_type} on {topic} has no {inner_type} called "{field}"') from None
    node.create_subscription(
        outer, topic, lambda whole: callback(serialize_message(inner_message(whole, field))), qos
    )
