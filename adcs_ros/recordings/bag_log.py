"""Sensors from a bag: finding them, and decoding their topics."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from adcs_ros import topics
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import InputError
from adcs_ros.estimation.results import Estimates
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag, Topic
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Samples
from adcs_ros.sensors.model import Payload


def _of_type(bag: Bag, message_type: str) -> list[Topic]:
    cage = (topics.CAGE_COMMAND, topics.CAGE_FIELD, topics.CAGE_REQUEST)
    found = [t for t in bag.topics.values() if t.message_type == message_type and t.count]
    return [topic for topic in found if not topic.name.endswith(cage)]


def imu_topics(bag: Bag) -> tuple[str | None, str | None]:
    """The likeliest raw `Imu` topic, and the `MagneticField` topic nearest to it by name."""
    imu = max(
        _of_type(bag, wire.IMU), key=lambda t: ('raw' in t.name, t.count, t.name), default=None
    )
    beside = imu.name if imu else ''
    field = max(
        _of_type(bag, wire.MAGNETIC_FIELD),
        key=lambda t: (
            os.path.commonprefix([t.name, beside]).count('/'),
            'raw' not in t.name,
            t.count,
            t.name,
        ),
        default=None,
    )
    return imu.name if imu else None, field.name if field else None


class BagLog:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._decoded: dict[str, wire.Messages] = {}
        self._notes: list[str] = []
        self._warnings: list[str] = []

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        imu, field = imu_topics(self._bag)
        if imu is None:
            raise InputError(
                f'{self._bag.path}: found no sensor_msgs/Imu topic, so name its sensors in a '
                f'configuration. {self._bag.listing()}'
            )
        self._decode([imu, field] if field else [imu])
        found: dict[str, Any] = {'gyro': {'type': 'gyro', 'topic': imu}}
        force = self._decoded[imu].samples(Payload.LINEAR_ACCELERATION).values
        if in_laboratory and np.nan_to_num(force).any():
            found['accel'] = {'type': 'accelerometer', 'topic': imu}
        if field:
            found['mag'] = {'type': 'magnetometer', 'topic': field}
        self._notes += [f'{name}: {s["type"]} on {s["topic"]}' for name, s in found.items()]
        return found

    def read(self, config: Config) -> Log:
        chosen = {name: self._topic_of(config, name) for name in config.sensors}
        truth = self._truth_topic(config)
        cage = self._match(topics.CAGE_FIELD, wire.MAGNETIC_FIELD) if config.cage else None
        current = self._match(topics.CAGE_CURRENT, wire.VECTOR)
        self._decode(topic for topic in [*chosen.values(), truth, cage, current] if topic)
        return Log(
            str(self._bag.path),
            config,
            {
                name: self._decoded[topic].samples(config.sensors[name].payload)
                for name, topic in chosen.items()
                if topic
            },
            Samples(self._decoded[truth].t, self._decoded[truth]['orientation']) if truth else None,
            self._decoded[cage].samples(Payload.MAGNETIC_FIELD) if cage else None,
            self._decoded[current].samples(Payload.VECTOR) if current else None,
            self._notes,
            self._warnings,
        )

    def settled_estimates(self) -> Estimates:
        """What the live estimator made of the samples, in one of our recordings."""
        topic = f'/{topics.SETTLED}'
        self._decode([topic])
        return self._decoded[topic].estimates()

    def listing(self) -> str:
        return self._bag.listing()

    def _match(self, wanted: str, message_type: str) -> str | None:
        """The topic of that name, or the only one that has it inside a namespace."""
        ending = f'/{wanted.lstrip("/")}'
        fitting = [
            t.name for t in self._bag.topics.values() if t.message_type == message_type and t.count
        ]
        exact = [name for name in fitting if f'/{name.lstrip("/")}' == ending]
        nested = [name for name in fitting if name.endswith(ending)]
        return exact[0] if exact else nested[0] if len(nested) == 1 else None

    def _truth_topic(self, config: Config) -> str | None:
        """Motion capture's own poses come first, so that a new alignment applies to an old bag."""
        choices = [(topics.TRUTH, wire.ODOMETRY), (topics.TRUTH, wire.POSE)]
        if config.truth and not config.is_simulated():
            choices[:0] = [(config.truth.mocap.topic, kind) for kind in (wire.POSE, wire.ODOMETRY)]
        return next(filter(None, (self._match(*choice) for choice in choices)), None)

    def _topic_of(self, config: Config, name: str) -> str | None:
        sensor = config.sensors[name]
        message_type = sensor.payload.message_type
        topic = self._match(config.topic(name), message_type)
        if topic is None and message_type in (wire.IMU, wire.MAGNETIC_FIELD):
            # Only for these does the type say what the sensor is.
            alike = [other for other in config.sensors.values() if other.payload == sensor.payload]
            candidates = _of_type(self._bag, message_type)
            if len(alike) == len(candidates) == 1:
                topic = candidates[0].name
                self._notes.append(
                    f'{name}: the bag has no "{config.topic(name)}", so {topic} is used'
                )
        return topic

    def _decode(self, names: Iterable[str]) -> None:
        raw: dict[str, list[bytes]] = {name: [] for name in names if name not in self._decoded}
        times: dict[str, list[int]] = {name: [] for name in raw}
        for name, time, data in self._bag.messages(raw):
            raw[name].append(data)
            times[name].append(time)
        for name in list(raw):
            try:
                messages = wire.decode(
                    self._bag.topics[name].message_type, raw.pop(name), self._bag.ros1
                )
            except ValueError as problem:
                raise InputError(f'{self._bag.path}: a message on {name} {problem}') from None
            unstamped = messages.t == 0
            if unstamped.sum() > 1:  # one may be the start of a simulated clock
                messages.t[unstamped] = np.array(times[name])[unstamped] * 1e-9
                self._warnings.append(
                    f'{name} has {unstamped.sum()} messages with a zero stamp; '
                    'the time at which they were recorded is used.'
                )
            self._decoded[name] = messages
