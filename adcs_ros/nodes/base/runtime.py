"""What every node shares: its configuration, its QoS, and waiting for its peers."""

import functools
import os
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.time import from_stamp
from adcs_ros.middleware import network, topics
from adcs_ros.nodes.base import declared_parameters
from adcs_ros.nodes.base.matching import is_heard
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.reach import WrongReach, variables_for
from adcs_ros.nodes.base.unwrapping import listen_inside, offer, outer_topic
from adcs_ros.validation.errors import InputError

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks

RELIABLE = QoSProfile(depth=2000)
KEPT = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""The latest messages wait for a subscriber that asks for them, such as a late recorder."""
RECENT = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""The same for rare messages, such as events."""
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""The same for a state, of which only the latest counts."""
RARE = QoSProfile(depth=50)
ANY_PUBLISHER = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A best-effort subscriber hears both kinds of publisher; a reliable one would not."""
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_MATCHING_PATIENCE = 30.0


def has_tf() -> bool:
    """The ROS wheels lack it."""
    return find_spec('tf2_msgs') is not None


def sensor_qos(config: Config, names: Sequence[str]) -> QoSProfile:
    """Our own sensor nodes publish reliably, so their samples can be subscribed to reliably."""
    return RELIABLE if set(names) <= set(config.own_sensors()) else ANY_PUBLISHER


def cage_qos(config: Config) -> QoSProfile:
    is_ours = config.cage and config.cage.backend not in ('external', 'none')
    return RELIABLE if is_ours else ANY_PUBLISHER


def waiting_reason(node: Node, topic: str, message_type: str) -> str:
    """Why nothing has come on a topic, as far as the graph shows."""
    resolved = node.resolve_topic_name(getattr(node, 'whole_topics', {}).get(topic, topic))
    offered = {info.topic_type for info in node.get_publishers_info_by_topic(resolved)}
    if message_type in offered:
        return f'{resolved} has a publisher, but no sample has come'
    if offered:
        return f'{resolved} carries {", ".join(sorted(offered))}, not {message_type}'
    reason = f'nobody publishes {resolved}'
    ours = {subscription.topic_name for subscription in node.subscriptions} | {
        node.resolve_topic_name(own) for own in topics.OWN
    }
    if others := [
        name
        for name, types in node.get_topic_names_and_types()
        if message_type in types and name not in ours and node.count_publishers(name)
    ]:
        return f'{reason}, but {", ".join(sorted(others)[:3])} has the right type'
    if not network.opening(os.environ):
        return (
            f'{reason} on this host (for others, set "network: subnet", which overrules '
            f'{network.RANGE})'
        )
    return reason


class TestbedNode(Node):
    def parameter(self, name: str, default: Any) -> Any:
        """One of the node's own parameters. If its default is '', the user must give it."""
        value = declared_parameters.declare(self, name, default)
        if value == '':
            raise InputError(f'set the parameter "{name}"')
        return value

    def load_config(self, is_cage: bool = False) -> Config:
        """Call this first. A node that was started by hand restarts if `network` needs that."""
        config = declared_parameters.configured(self)
        variables = variables_for(config, is_cage)
        if any(os.environ.get(name, '') != value for name, value in variables.items()):
            self.destroy_node()
            raise WrongReach(variables)
        return config

    def now(self) -> float:
        return float(from_stamp(*self.get_clock().now().seconds_nanoseconds()))

    def listen(
        self,
        message_type: str,
        topic: str,
        callback: Callable[[bytes], None],
        qos: QoSProfile,
        field: str | None = None,
    ) -> None:
        """Subscribe to serialised messages, or to those in a `field` of a vendor's message.

        A reliable publisher is one of ours, which waits in `when_heard`. We subscribe only once we
        have discovered it, so that when it sees the match, the match is there on both sides.
        """

        def subscribe() -> None:
            self.create_subscription(message_class(message_type), topic, callback, qos, raw=True)

        def subscribe_as_offered(part: str) -> None:
            offered = offer(self, topic, part)
            if offered and offered[1] != message_type:
                listen_inside(self, offered, part, message_type, callback, ANY_PUBLISHER)
            else:
                subscribe()

        if field:
            self.whole_topics[topic] = outer_topic(topic, field)
            self._once(lambda: bool(offer(self, topic, field)), lambda: subscribe_as_offered(field))
        elif qos is RELIABLE:
            self._once(lambda: self.count_publishers(self.resolve_topic_name(topic)) > 0, subscribe)
        else:
            subscribe()

    @functools.cached_property
    def whole_topics(self) -> dict[str, str]:
        """For a topic that names a part of a vendor's message: the topic of the whole message."""
        return {}

    def create_publisher(self, *arguments: Any, **options: Any) -> Publisher:
        """Without rclpy's handlers for a QoS mismatch, which the executor polls at every message.

        The subscriber reports a mismatch in any case.
        """
        options.setdefault('event_callbacks', PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def advertise(self, message_type: str, topic: str, qos: QoSProfile = RELIABLE) -> Publisher:
        return self.create_publisher(message_class(message_type), topic, qos)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that runs even while simulated time stands still."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def when_heard(self, publishers: Mapping[str, Publisher], start: Callable[[], None]) -> None:
        """Call `start` once each topic has the subscribers that the parameters ask for."""
        listeners = self.parameter('listeners', 0)
        awaited: dict[str, list[str]] = {topic: [] for topic in publishers}
        for pair in declared_parameters.declare(self, 'wait_for', '').split():
            topic, _, name = pair.partition('=')
            if topic not in awaited or not name:
                raise InputError(
                    f'wait_for: "{pair}" is not topic=node for one of {", ".join(awaited)}'
                )
            awaited[topic].append(name)
        due = time.monotonic() + _MATCHING_PATIENCE

        def is_ready() -> bool:
            unheard = [
                topic
                for topic, publisher in publishers.items()
                if publisher.get_subscription_count() < listeners
                or (awaited[topic] and not is_heard(self, publisher, awaited[topic]))
            ]
            if unheard and time.monotonic() < due:
                return False
            for topic in unheard:
                self.get_logger().warning(
                    f'{topic} starts after {_MATCHING_PATIENCE:.0f} s without all its listeners, '
                    'so they miss its first samples'
                )
            return True

        self._once(is_ready, start)

    def _once(self, condition: Callable[[], bool], action: Callable[[], None]) -> None:
        def poll() -> None:
            if condition():
                self.destroy_timer(timer)
                action()

        timer = self.every(0.05, poll)

    def begin(self) -> None:
        """Start-up work that `finish` undoes. `finish` is called even if this fails."""

    def finish(self) -> None:
        """Shutdown work, done while messages can still be sent."""
