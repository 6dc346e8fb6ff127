"""Sensors from a bag: finding them, and decoding their topics."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from adcs_ros.configuration.loading import parse_layer, resolve
from adcs_ros.configuration.pending_faults import Faults, emulated_faults
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Estimates
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.numerics.spool import SampleSpool
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_sources import (
    Source,
    carriers,
    decoded,
    described,
    imu_topics,
    likeliest_gyro,
    marker_poses,
    missing_marker,
    nearest,
    sources_of,
)
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.markers import Marker
from adcs_ros.recordings.messages import mocap_marker, mocap_topic
from adcs_ros.recordings.phase_marks import LAMP, PHASE, read_timeline
from adcs_ros.recordings.tf_mounts import with_tf_mounts
from adcs_ros.recordings.topic_units import samples_in_unit
from adcs_ros.sensors.model import Payload
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import InputError
from adcs_ros.world.timeline import Timeline

__all__ = ['BagLog', 'imu_topics']

_Pick = Callable[[wire.Messages], Samples]


def _sample_of(payload: Payload) -> _Pick:
    return lambda messages: messages.samples(payload)


class BagLog:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._notes: list[str] = []
        self._unstamped: dict[str, int] = {}

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        bag = self._bag
        if not (gyro := likeliest_gyro(bag)):
            raise InputError(
                f'{bag.path}: found no sensor_msgs/Imu topic, so name its sensors in a '
                f'configuration. {bag.listing()}'
            )
        forces = carriers(bag, Payload.LINEAR_ACCELERATION) if in_laboratory else []
        found: dict[str, Any] = {}
        for name, kind, source in [
            ('gyro', 'gyro', gyro),
            ('accel', 'accelerometer', nearest(bag, forces, gyro)),
            ('mag', 'magnetometer', nearest(bag, sources_of(bag, wire.MAGNETIC_FIELD), gyro)),
        ]:
            if source:
                found[name] = {'type': kind, 'topic': source[0], 'field': source[2]}
                self._notes.append(f'{name}: {kind} on {described(source)}')
        return found

    def read(self, config: Config) -> Log:
        wanted = {
            name: (source, self._sample_of_sensor(name, sensor))
            for name, sensor in config.sensors.items()
            if (source := self._input_of(config, name))
        }
        sources = {name: source for name, (source, _) in wanted.items()}
        config, notes = with_tf_mounts(self._bag, config, sources)
        self._notes += notes
        others = {
            topics.TRUTH: (self._truth(config), lambda m: Samples(m.t, m['orientation'])),
            topics.CAGE_CURRENT: (
                self._match(topics.CAGE_CURRENT, wire.VECTOR),
                _sample_of(Payload.VECTOR),
            ),
        }
        for topic in (topics.CAGE_FIELD, topics.CAGE_WANTED, topics.CAGE_ANSWER):
            others[topic] = (
                self._match(topic, wire.MAGNETIC_FIELD),
                _sample_of(Payload.MAGNETIC_FIELD),
            )
        found = self._collect(
            wanted | {key: (source, pick) for key, (source, pick) in others.items() if source}
        )
        truth, cage_current, cage_field, wishes, answers = (found.pop(key, None) for key in others)
        warnings = [
            f'{name} has {count} messages with a zero stamp; the time at which they were recorded '
            'is used.'
            for name, count in self._unstamped.items()
        ]
        if (marker := mocap_marker(config)) and not truth:
            warnings.append(missing_marker(self._bag, others[topics.TRUTH][0], marker))
        return Log(
            str(self._bag.path),
            config.with_timeline(self._timeline()),
            found,
            truth,
            cage_field if config.cage else None,
            cage_current,
            self._notes,
            self._bag.warnings() + warnings,
            cage_wanted=wishes,
            cage_answer=answers,
            faults=self._emulated_faults(config),
        )

    def _timeline(self) -> Timeline:
        phases, lamp = self._match(topics.PHASE, PHASE), self._match(topics.LAMP_STATE, LAMP)
        return read_timeline(self._bag, phases[0] if phases else None, lamp[0] if lamp else None)

    def _emulated_faults(self, config: Config) -> Faults:
        text = self._bag.carried_config()
        if not text or not any(map(config.faults_of, config.sensors)):
            return {}
        return emulated_faults(resolve([parse_layer(text, str(self._bag.path))]))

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

    def _match(self, wanted: str, message_type: str, field: str | None = None) -> Source | None:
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

    def _truth(self, config: Config) -> Source | None:
        """Motion capture's own poses come first, so that a new alignment applies to an old bag."""
        names = [topics.TRUTH]
        if config.truth and not config.is_simulated():
            names.insert(0, mocap_topic(config))
        found = [self._match(name, kind) for name in names for kind in wire.POSES]
        if config.truth and (marker := mocap_marker(config)):
            found.insert(len(wire.POSES), self._match(config.truth.mocap.topic, wire.POSE, marker))
        return next(filter(None, found), None)

    def _input_of(self, config: Config, name: str) -> Source | None:
        sensor = config.sensors[name]
        message_type = sensor.payload.message_type
        source = self._match(config.topic(name), message_type, sensor.field) or self._match(
            sensor.topic or name, message_type, sensor.field
        )
        if source is None and message_type in (wire.IMU, wire.MAGNETIC_FIELD):
            # Only for these does the type say what the sensor is.
            alike = [other for other in config.sensors.values() if other.payload == sensor.payload]
            candidates = sources_of(self._bag, message_type)
            if len(candidates) > 1:
                candidates = carriers(self._bag, sensor.payload)
            if len(alike) == len(candidates) == 1:
                source = candidates[0]
                self._notes.append(
                    f'{name}: the bag has no "{config.topic(name)}", so {described(source)} is used'
                )
        return source

    def _collect(self, wanted: Mapping[str, tuple[Source, _Pick]]) -> dict[str, Samples]:
        """Only the numbers that are picked are kept."""
        spools: dict[str, SampleSpool] = defaultdict(SampleSpool)
        widths: dict[str, int] = {}
        for source, messages in self._batches([source for source, _ in wanted.values()]):
            for key, (theirs, pick) in wanted.items():
                if theirs == source:
                    picked = pick(messages)
                    if widths.setdefault(key, picked.values.shape[1]) != picked.values.shape[1]:
                        raise InputError(
                            f'{self._bag.path}: the messages of {key} differ in their number of '
                            'values'
                        )
                    spools[key].append(picked)
        return {key: spools[key].samples() for key in wanted if key in spools}

    def _batches(self, sources: list[Source]) -> Iterator[tuple[Source, wire.Messages]]:
        for raw in self._bag.as_written({source[0] for source in sources}):
            for source in dict.fromkeys(sources):
                times, payloads = raw.get(source[0], ([], []))
                if isinstance(source[2], Marker):
                    times, payloads = marker_poses(self._bag, source, times, payloads)
                if payloads:
                    batch = decoded(self._bag, source, payloads)
                    yield source, self._stamped(source[0], batch, times)

    def _stamped(self, name: str, messages: wire.Messages, times: Sequence[int]) -> wire.Messages:
        unstamped = messages.t == 0
        # A lone zero may be the start of a simulated clock.
        if unstamped.sum() > 1 or (unstamped.any() and not 0 < messages.t.max() < 1e6):
            messages.t[unstamped] = np.array(times, float)[unstamped] * 1e-9
            self._unstamped[name] = self._unstamped.get(name, 0) + int(unstamped.sum())
        return messages
