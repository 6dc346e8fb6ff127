"""The player node: publishes a bag, ROS 1 or 2, with `/clock`."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rclpy.exceptions import InvalidTopicNameException
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from adcs_ros.configuration.loading import load_config
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.declared_parameters import given_keys
from adcs_ros.nodes.base.matching import is_heard
from adcs_ros.nodes.base.runtime import KEPT, RECENT, RELIABLE, TestbedNode
from adcs_ros.nodes.base.spinning import StopRequest, ros
from adcs_ros.recordings.bag_log import imu_topics
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.definitions import cdr_converter
from adcs_ros.validation.errors import InputError

_DISCOVERY = 3.3  # seconds: Fast DDS announces a node every 3 s
_MATCHING = 1.1  # and a subscriber may learn of a publisher one heartbeat after the reverse
_CLOCK_PERIOD = 0.01
_TIMELINE = topics.PHASE, topics.LAMP_STATE


def _wait(stop: StopRequest, seconds: float, done: Callable[[], bool] = lambda: False) -> None:
    deadline = time.monotonic() + seconds
    while not stop and not done() and time.monotonic() < deadline:
        time.sleep(0.02)


class Player(TestbedNode):
    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__('player')
        given_keys(self)  # which refuses a misspelt parameter
        self._say = say
        self._ticker = self.create_publisher(Clock, '/clock', 10)

    def play(self, bag: Bag, rate: float, stop: StopRequest) -> int:
        """Returns the number of messages published."""
        if not rate > 0:
            raise InputError(f'the rate must be above 0, not {rate}')
        for text in bag.warnings():
            self._say(text)
        _wait(stop, _DISCOVERY)
        _wait(stop, _DISCOVERY, lambda: self.sees_estimator() or not self._expects_estimator())
        publishers, to_cdr = self._advertise_all(bag), cdr_converter(bag)
        if not publishers:
            raise InputError(f'{bag.path}: has nothing that can be published. {bag.listing()}')
        _wait(
            stop,
            _DISCOVERY,
            lambda: all(is_heard(self, p) for group in publishers.values() for p in group),
        )
        _wait(stop, _MATCHING)
        count, origin, began, ticked = 0, 0, time.monotonic(), -1.0
        for topic, recorded, data in bag.messages(publishers):
            origin = origin or recorded  # 0 is a simulated clock that had not started
            due = began + (recorded - origin) * 1e-9 / rate
            while not stop:
                now = min(time.monotonic(), due)
                if now - ticked >= _CLOCK_PERIOD:
                    self._tick(origin + round((now - began) * rate * 1e9))
                    ticked = now
                if now >= due:
                    break
                time.sleep(min(due - now, _CLOCK_PERIOD))
            if stop:
                break
            for publisher in publishers[topic]:
                publisher.publish(to_cdr(topic, data))
            count += 1
        time.sleep(0.2)  # a writer that is destroyed takes its unsent messages with it
        return count

    def sees_estimator(self) -> bool:
        return bool(self.count_publishers(self.resolve_topic_name(topics.SETTLED)))

    def _expects_estimator(self) -> bool:
        """A recorder of estimates shows that an estimator will be discovered soon."""
        return bool(self.count_subscribers(self.resolve_topic_name(topics.SETTLED)))

    def _tick(self, nanoseconds: int) -> None:
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(nanoseconds, 10**9)
        self._ticker.publish(message)

    def _advertise_all(self, bag: Bag) -> dict[str, list[Publisher]]:
        """Names become relative, so that the player's namespace applies."""
        names = {
            t.name: [t.name.lstrip('/')]
            for t in bag.topics.values()
            if t.count and t.name.lstrip('/') not in ('clock', topics.CONFIG)
        }
        for own in names.values():
            if own[0] in topics.ESTIMATOR_OUTPUTS and self.sees_estimator():
                self._say(f'An estimator is running, so {own[0]} is played as recorded/{own[0]}.')
                own[0] = f'recorded/{own[0]}'
            elif own[0].endswith((*topics.CAGE_INPUTS, topics.CAGE_ENABLED, topics.LAMP_COMMAND)):
                own[0] = topics.as_played(own[0])
            elif own[0] in _TIMELINE and self.count_publishers(self.resolve_topic_name(own[0])):
                own[0] = topics.as_played(own[0])  # or it would steer that run's cage and lamp
        preset = load_config('imu')
        for found, usual in zip(
            imu_topics(bag), (preset.topic('gyro'), preset.topic('mag')), strict=True
        ):
            resolved = self.resolve_topic_name(usual)
            unserved = self.count_subscribers(resolved) and not self.count_publishers(resolved)
            if found and unserved and [usual] not in names.values():
                self._say(f'{found} is also played as {usual}, on which a node is waiting.')
                names[found].append(usual)
        publishers = {}
        for topic, outputs in names.items():
            message_type = bag.topics[topic].message_type
            qos = RECENT if f'/{topic}'.endswith(topics.TF_STATIC) else RELIABLE  # as tf2 expects
            qos = KEPT if outputs[0] in _TIMELINE else qos
            try:
                publishers[topic] = [self.advertise(message_type, name, qos) for name in outputs]
            except (ImportError, AttributeError, ValueError):
                self._say(f'{topic} is left out: its type, {message_type}, is not installed.')
            except InvalidTopicNameException:
                self._say(f'{topic} is left out: ROS 2 does not allow its name.')
        return publishers


def play(path: Path, rate: float, ros_arguments: Sequence[str], say: Callable[[str], None]) -> int:
    stop = StopRequest()
    with Bag(path) as bag, ros(['adcs', *ros_arguments]):
        return Player(say).play(bag, rate, stop)


def main() -> None:
    stop = StopRequest()
    try:
        with ros():
            player = Player(print)
            patient = player.parameter('wait_for_estimator', False)
            rate = player.parameter('rate', 1.0)
            with Bag(Path(player.parameter('bag', ''))) as bag:
                _wait(stop, math.inf if patient else 0, player.sees_estimator)
                player.play(bag, rate, stop)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == '__main__':
    main()
