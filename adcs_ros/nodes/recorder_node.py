"""The recorder node. Topics keep their configured names, whatever the namespace or remapping."""

import functools
from collections.abc import Callable
from pathlib import Path

from adcs_ros.flight.records import LINK_STATUS, SOFTWARE_TYPES
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import (
    ANY_PUBLISHER,
    KEPT,
    RARE,
    RECENT,
    RELIABLE,
    TestbedNode,
    cage_qos,
    has_tf,
    sensor_qos,
)
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.nodes.clients.candidate_listener import listen_to_candidate
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.messages import (
    TF,
    inner_parts,
    mocap_topic,
    recorded_topics,
    sensor_topics,
)
from adcs_ros.recordings.notes import NOTE

_SAVE_PERIOD = 0.4


class RecorderNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('recorder')
        config = self.load_config()
        types = recorded_topics(config)
        if config.link:
            types |= SOFTWARE_TYPES | {topics.LINK: LINK_STATUS}
        self._bag = BagWriter(Path(self.parameter('bag', '')), config, types)
        qos = {topic: sensor_qos(config, names) for topic, names in sensor_topics(config).items()}
        qos[topics.CAGE_FIELD] = cage_qos(config)
        qos |= dict.fromkeys((topics.SETTLED, topics.PHASE, topics.LAMP_STATE), KEPT)
        qos[topics.CAGE_ENABLED] = RECENT
        qos |= dict.fromkeys(map(topics.command, config.actuators), ANY_PUBLISHER)
        if not config.truth:  # then another program publishes it
            qos[topics.TRUTH] = ANY_PUBLISHER
        elif not config.is_simulated():
            qos[mocap_topic(config)] = ANY_PUBLISHER
        if not config.cage_program():
            qos[topics.CAGE_COMMAND] = ANY_PUBLISHER
        fields = inner_parts(config)
        for topic, message_type in types.items():
            write = functools.partial(self._write, topic)
            self.listen(message_type, topic, write, qos.get(topic, RELIABLE), fields.get(topic))
        # A bag has one name for "a" and "/a", and a sensor's topic may hold a candidate too.
        others = {topic.lstrip('/'): topic for topic in config.candidate_topics().values()}
        for name in others.keys() - {topic.lstrip('/') for topic in types}:
            topic = others[name]
            listen_to_candidate(self, config, topic, functools.partial(self._add, topic))
        self._writers: dict[str, Callable[[bytes], None]] = {}
        self.listen(NOTE, topics.NOTES, functools.partial(self._take, topics.NOTES, NOTE), RARE)
        if has_tf() and config.mounts_left_to_tf():
            take = functools.partial(self._take, topics.TF_STATIC, TF)
            self.listen(TF, topics.TF_STATIC, take, RECENT)
        self.every(_SAVE_PERIOD, self._bag.save)

    def _add(self, topic: str, message_type: str) -> Callable[[bytes], None]:
        self._bag.add_topic(topic, message_type)
        return functools.partial(self._write, topic)

    def _take(self, topic: str, message_type: str, data: bytes) -> None:
        """For a topic that is added to the bag only when its first message comes."""
        if topic not in self._writers:
            self._writers[topic] = self._add(topic, message_type)
        self._writers[topic](data)

    def _write(self, topic: str, data: bytes) -> None:
        self._bag.write(topic, self.get_clock().now().nanoseconds, data)

    def finish(self) -> None:
        self._bag.close()


if __name__ == '__main__':
    spin(RecorderNode)
