"""Sensors from a bag: finding them, and decoding their topics."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from adcs_ros import topics
from adcs_ros.configuration.loading import parse_layer
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import InputError
from adcs_ros.estimation.results import Estimates
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.storage import Topic
from adcs_ros.recordings.units import samples_in_unit
from adcs_ros.samples import Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Payload

_BATCH_BYTES, _GLANCE = 2**24, 2000
_Input = tuple[str, str, str | None]
"""A topic, the type of message wanted from it, and the field that holds that, if it is nested."""
_Pick = Callable[[wire.Messages], Samples]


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


def _sample_of(payload: Payload) -> _Pick:
    return lambda messages: messages.samples(payload)


class BagLog:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._notes: list[str] = []
        self._unstamped: dict[str, int] = {}

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        imu, field = imu_topics(self._bag)
        if imu is None:
            raise InputError(
                f'{self._bag.path}: found no sensor_msgs/Imu topic, so name its sensors in a '
                f'configuration. {self._nested_hint()}{self._bag.listing()}'
            )
        found: dict[str, Any] = {'gyro': {'type': 'gyro', 'topic': imu}}
        first = list(islice(self._bag.messages([imu]), _GLANCE))
        force = self._decode((imu, wire.IMU, None), [data for _, _, data in first])
        if in_laboratory and np.nan_to_num(force.samples(Payload.LINEAR_ACCELERATION).values).any():
            found['accel'] = {'type': 'accelerometer', 'topic': imu}
        if field:
            found['mag'] = {'type': 'magnetometer', 'topic': field}
        self._notes += [f'{name}: {s["type"]} on {s["topic"]}' for name, s in found.items()]
        return found

    def read(self, config: Config) -> Log:
        wanted = {
            name: (source, self._sample_of_sensor(name, sensor))
            for name, sensor in config.sensors.items()
            if (source := self._input_of(config, name))
        }
        others = {
            topics.TRUTH: (self._truth(config), lambda m: Samples(m.t, m['orientation'])),
            topics.CAGE_FIELD: (
                self._match(topics.CAGE_FIELD, wire.MAGNETIC_FIELD),
                _sample_of(Payload.MAGNETIC_FIELD),
            ),
            topics.CAGE_CURRENT: (
                self._match(topics.CAGE_CURRENT, wire.VECTOR),
                _sample_of(Payload.VECTOR),
            ),
        }
        found = self._collect(
            wanted | {key: (source, pick) for key, (source, pick) in others.items() if source}
        )
        truth, cage_field, cage_current = (found.pop(key, None) for key in others)
        warnings = [
            f'{name} has {count} messages with a zero stamp; the time at which they were recorded '
            'is used.'
            for name, count in self._unstamped.items()
        ]
        return Log(
            str(self._bag.path),
            config,
            found,
            truth,
            cage_field if config.cage else None,
            cage_current,
            self._notes,
            self._bag.warnings() + warnings,
        )

    def settled_estimates(self) -> Estimates | None:
        """What the live estimator made of the samples, in one of our recordings."""
        source = self._match(topics.SETTLED, wire.ESTIMATE)
        batches = [
            messages.estimates().rows for _, messages in self._batches([source] if source else [])
        ]
        return Estimates(np.concatenate(batches)) if batches else None

    def listing(self) -> str:
        return self._bag.listing()

    def _sample_of_sensor(self, name: str, sensor: Sensor) -> _Pick:
        @functools.cache
        def recorded_as() -> dict[str, Any]:
            keys: Any = parse_layer(self._bag.carried_config() or '', str(self._bag.path)).data
            for key in ('sensors', name):
                keys = keys[key] if isinstance(keys.get(key), dict) else {}
            return keys

        return lambda messages: samples_in_unit(messages, sensor, recorded_as)

    def _nested_hint(self) -> str:
        from adcs_ros.recordings.definitions import fields_of_type  # slow to import

        for topic in self._bag.topics.values():
            for field in fields_of_type(topic, wire.IMU):
                return (
                    'Try "sensors: '
                    f'{{gyro: {{type: gyro, topic: {topic.name}, field: {field}}}}}". '
                )
        return ''

    def _match(self, wanted: str, message_type: str, field: str | None = None) -> _Input | None:
        """The topic of that name, or the only one that has it inside a namespace."""
        ending = f'/{wanted.lstrip("/")}'
        fitting = [
            t
            for t in self._bag.topics.values()
            if (field or t.message_type == message_type) and t.count
        ]
        exact = [topic for topic in fitting if f'/{topic.name.lstrip("/")}' == ending]
        nested = [topic for topic in fitting if topic.name.endswith(ending)]
        if not exact and len(nested) != 1:
            return None
        topic = (exact or nested)[0]
        return topic.name, message_type, None if topic.message_type == message_type else field

    def _truth(self, config: Config) -> _Input | None:
        """Motion capture's own poses come first, so that a new alignment applies to an old bag."""
        names = [topics.TRUTH]
        if config.truth and not config.is_simulated():
            names.insert(0, config.truth.mocap.topic)
        found = (self._match(name, kind) for name in names for kind in (wire.ODOMETRY, wire.POSE))
        return next(filter(None, found), None)

    def _input_of(self, config: Config, name: str) -> _Input | None:
        sensor = config.sensors[name]
        message_type = sensor.payload.message_type
        source = self._match(config.topic(name), message_type, sensor.field)
        if source is None and message_type in (wire.IMU, wire.MAGNETIC_FIELD):
            # Only for these does the type say what the sensor is.
            alike = [other for other in config.sensors.values() if other.payload == sensor.payload]
            candidates = _of_type(self._bag, message_type)
            if len(alike) == len(candidates) == 1:
                source = candidates[0].name, message_type, None
                self._notes.append(
                    f'{name}: the bag has no "{config.topic(name)}", so {source[0]} is used'
                )
        return source

    def _collect(self, wanted: Mapping[str, tuple[_Input, _Pick]]) -> dict[str, Samples]:
        """Only the numbers that are picked are kept, so a long bag takes little memory."""
        parts: dict[str, list[Samples]] = {key: [] for key in wanted}
        for source, messages in self._batches([source for source, _ in wanted.values()]):
            for key, (theirs, pick) in wanted.items():
                if theirs == source:
                    picked = pick(messages)
                    parts[key].append(Samples(picked.t, np.ascontiguousarray(picked.values)))
        for key, batches in parts.items():
            if len({batch.values.shape[1] for batch in batches}) > 1:
                raise InputError(
                    f'{self._bag.path}: the messages of {key} differ in their number of values'
                )
        return {key: Samples.join(parts.pop(key)) for key in wanted if parts[key]}

    def _batches(self, sources: list[_Input]) -> Iterator[tuple[_Input, wire.Messages]]:
        messages = self._bag.messages({source[0] for source in sources})
        more = True
        while more:
            raw: dict[str, tuple[list[int], list[bytes]]] = {
                source[0]: ([], []) for source in sources
            }
            size, more = 0, False
            for name, time, data in messages:
                times, payloads = raw[name]
                times.append(time)
                payloads.append(data)
                if (size := size + len(data) + 64) > _BATCH_BYTES:
                    more = True
                    break
            for source in dict.fromkeys(sources):
                times, payloads = raw[source[0]]
                if payloads:
                    yield source, self._stamped(source[0], self._decode(source, payloads), times)

    def _decode(self, source: _Input, payloads: list[bytes]) -> wire.Messages:
        name, message_type, field = source
        if field:
            from adcs_ros.recordings.definitions import unwrapper

            payloads = list(
                map(unwrapper(self._bag, self._bag.topics[name], field, message_type), payloads)
            )
        try:
            return wire.decode(message_type, payloads, self._bag.ros1)
        except ValueError as problem:
            raise InputError(f'{self._bag.path}: a message on {name} {problem}') from None

    def _stamped(self, name: str, messages: wire.Messages, times: list[int]) -> wire.Messages:
        unstamped = messages.t == 0
        # A lone zero may be the start of a simulated clock.
        if unstamped.sum() > 1 or (unstamped.any() and not 0 < messages.t.max() < 1e6):
            messages.t[unstamped] = np.array(times, float)[unstamped] * 1e-9
            self._unstamped[name] = self._unstamped.get(name, 0) + int(unstamped.sum())
        return messages
