"""Listening to a candidate, whose type of message is known only once it publishes."""

from collections.abc import Callable

from rclpy.qos import QoSProfile

from adcs_ros.configuration.schema import Config
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, RELIABLE, TestbedNode
from adcs_ros.recordings import wire
from adcs_ros.recordings.attitudes import ATTITUDE_TYPES

_LOOK_PERIOD = 0.2  # s


def listen_to_candidate(
    node: TestbedNode,
    config: Config,
    topic: str,
    take: Callable[[str], Callable[[bytes], None]],
    qos: QoSProfile | None = None,
) -> None:
    """`take` is given the type, once, and returns the callback for its messages."""
    if topic == topics.SOFTWARE:
        node.listen(wire.ESTIMATE, topic, take(wire.ESTIMATE), qos or RELIABLE)
        return
    for name, sensor in config.sensors.items():  # an IMU may have a filter of its own
        kind = sensor.payload.message_type
        if config.topic(name) == topic and kind in ATTITUDE_TYPES:
            node.listen(kind, topic, take(kind), qos or ANY_PUBLISHER, sensor.field)
            return

    def look() -> None:
        offers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic))
        if kind := next((o.topic_type for o in offers if o.topic_type in ATTITUDE_TYPES), None):
            node.destroy_timer(timer)
            node.listen(kind, topic, take(kind), qos or ANY_PUBLISHER)

    timer = node.every(_LOOK_PERIOD, look)
