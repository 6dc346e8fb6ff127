"""Whether a publisher's subscribers would get what it sent now."""

import re
from collections.abc import Collection

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSCompatibility, qos_check_compatible

_ONLOOKER = re.compile(
    r'recorder|console|monitor|check|cage_watchdog|_ros2cli.*|_NODE_NAME_UNKNOWN_|'
    r'rosbag2_recorder.*|rviz.*|rqt_.*|plotjuggler.*|foxglove_bridge.*|rosbridge.*'
)
"""Our own nodes and the usual tools, which listen to a topic without acting on it."""


def takers_of(node: Node, topic: str) -> list[str]:
    """The names of the other nodes that subscribe to a resolved topic in order to act on it."""
    return [
        wish.node_name
        for wish in node.get_subscriptions_info_by_topic(topic)
        if not _ONLOOKER.fullmatch(wish.node_name)
    ]


def is_heard(node: Node, publisher: Publisher, by: Collection[str] = ()) -> bool:
    """Whether every compatible subscriber has matched, and the nodes in `by` are among them.

    A count alone would not do: some other subscriber could be counted in place of a slow node.
    """
    # Our QoS as the graph reports it, since rclpy calls the requested one's defaults incompatible.
    offers = [
        offer
        for offer in node.get_publishers_info_by_topic(publisher.topic_name)
        if (offer.node_namespace, offer.node_name) == (node.get_namespace(), node.get_name())
    ]
    suited = [
        wish.node_name
        for wish in node.get_subscriptions_info_by_topic(publisher.topic_name)
        if any(
            offer.topic_type == wish.topic_type
            and qos_check_compatible(offer.qos_profile, wish.qos_profile)[0]
            != QoSCompatibility.ERROR
            for offer in offers
        )
    ]
    return set(by) <= set(suited) and publisher.get_subscription_count() >= len(suited)
