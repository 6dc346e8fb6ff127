"""Listening to other people's topics for a while, for `adcs check`."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rclpy.executors import SingleThreadedExecutor

from adcs_ros.checks.shared_span import TOPICS, SharedSpan
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.matching import takers_of
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, TestbedNode, waiting_reason
from adcs_ros.nodes.base.spinning import ros

_DISCOVERY = 4.5  # s


@dataclass
class Heard:
    messages: list[bytes] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    """When each message came, on the node's clock."""
    remark: str = ''
    """The publishers' QoS, or why nothing came."""
    is_published: bool = False
    takers: list[str] = field(default_factory=list)
    """The nodes that subscribe to the topic in order to act on it."""


def listen_to(
    types: Mapping[str, tuple[str, str | None]], span: SharedSpan, ros_arguments: Sequence[str]
) -> dict[str, Heard]:
    """`types` has each topic's type and field. The span begins once all have been heard."""
    with ros(['adcs', *ros_arguments]), contextlib.ExitStack() as stack:
        node, executor = TestbedNode('check'), SingleThreadedExecutor()
        stack.callback(node.destroy_node)
        executor.add_node(node)
        heard = {topic: Heard() for topic in types}

        def take(topic: str, data: bytes) -> None:
            heard[topic].messages.append(data)
            heard[topic].arrivals.append(node.now())

        def has_shown_itself(topic: str) -> bool:
            """For a cage or a lamp a subscriber is enough, since it need not publish yet."""
            if topic in (topics.CAGE_COMMAND, topics.CAGE_FIELD):
                return bool(takers_of(node, node.resolve_topic_name(topics.CAGE_COMMAND)))
            if topic == topics.LAMP_COMMAND:
                return bool(takers_of(node, node.resolve_topic_name(topic)))
            return bool(heard[topic].messages)

        for topic, (message_type, inner) in types.items():
            node.listen(message_type, topic, functools.partial(take, topic), ANY_PUBLISHER, inner)
        span.await_at_most(TOPICS, _DISCOVERY)
        while not span.is_over():
            executor.spin_once(0.05)
            if all(map(has_shown_itself, heard)):
                span.await_at_most(TOPICS, 0)
        for topic, one in heard.items():
            whole = node.resolve_topic_name(node.whole_topics.get(topic, topic))
            offers = [
                f'{info.qos_profile.reliability.name.lower().replace("_", " ")} from '
                f'{info.node_name}'
                for info in node.get_publishers_info_by_topic(whole)
            ]
            one.is_published, one.takers = bool(offers), takers_of(node, whole)
            one.remark = (
                ' and '.join(offers)
                if one.messages
                else waiting_reason(node, topic, types[topic][0])
            )
    return heard
