"""Where in a bag a sensor may be: on a topic of its own, or inside a vendor's message."""

import os
from collections.abc import Sequence
from itertools import compress, islice

import numpy as np

from adcs_ros.middleware import topics
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.markers import Marker, pose_of, sightings
from adcs_ros.sensors.model import Payload
from adcs_ros.validation.errors import InputError

_GLANCE, _LISTED = 2000, 20  # messages, and names
_CAGE = (*topics.CAGE_INPUTS, *topics.CAGE_OUTPUTS)
Source = tuple[str, str, str | None]
"""A topic, the type of message wanted from it, and the field that holds that, if it is nested."""


def described(source: Source) -> str:
    topic, _, field = source
    return f'"{field}" of {topic}' if field else topic


def unwrapped(bag: Bag, source: Source, payloads: Sequence[bytes]) -> Sequence[bytes]:
    name, message_type, field = source
    if not field:
        return payloads
    from adcs_ros.recordings.definitions import unwrapper  # slow to import

    return list(map(unwrapper(bag, bag.topics[name], field, message_type), payloads))


def marker_poses(
    bag: Bag, source: Source, times: Sequence[int], payloads: Sequence[bytes]
) -> tuple[list[int], list[bytes]]:
    """Of the messages that have the marker: their times, and its poses as PoseStamped in CDR."""
    from adcs_ros.recordings.definitions import deserialiser  # slow to import

    topic = bag.topics[source[0]]
    read = deserialiser(bag, topic)
    try:
        poses = [pose_of(read(data), str(source[2])) for data in payloads]
    except ValueError as problem:
        raise InputError(f'{bag.path}: {topic.name} {problem}') from None
    return list(compress(times, poses)), list(filter(None, poses))


def missing_marker(bag: Bag, source: Source | None, marker: str) -> str:
    if not source:
        return 'There is no truth, since the bag has nothing on truth.mocap.topic.'
    from adcs_ros.recordings.definitions import deserialiser  # slow to import

    messages = map(deserialiser(bag, bag.topics[source[0]]), first_messages(bag, source, _GLANCE))
    seen = {name for message in messages for names, _, _ in sightings(message) for name in names}
    return (
        f'There is no truth, since {source[0]} never has the marker "{marker}". It has '
        f'{", ".join(sorted(seen)[:_LISTED]) or "none"}; name one as truth.mocap.marker.'
    )


def decoded(bag: Bag, source: Source, payloads: Sequence[bytes]) -> wire.Messages:
    """A marker's poses must have been picked out already."""
    if isinstance(source[2], Marker):
        return wire.decode(wire.POSE, payloads)
    try:
        return wire.decode(source[1], unwrapped(bag, source, payloads), bag.ros1)
    except ValueError as problem:
        raise InputError(f'{bag.path}: a message on {source[0]} {problem}') from None


def first_messages(bag: Bag, source: Source, count: int) -> list[bytes]:
    return [data for _, _, data in islice(bag.messages([source[0]]), count)]


def sources_of(bag: Bag, message_type: str) -> list[Source]:
    """Topics of that type, or failing those, the fields that have it in other messages."""
    filled = [t for t in bag.topics.values() if t.count and not t.name.endswith(_CAGE)]
    if plain := [t.name for t in filled if t.message_type == message_type]:
        return [(name, message_type, None) for name in plain]
    short_name = message_type.rpartition('/')[2]
    if not (holders := [t for t in filled if f'/{short_name}' in t.definition]):
        return []
    from adcs_ros.recordings.definitions import fields_of_type  # slow to import

    return [(t.name, message_type, f) for t in holders for f in fields_of_type(t, message_type)]


def carriers(bag: Bag, payload: Payload) -> list[Source]:
    """The sources that fill it in. Drivers leave the rest as zeros, or mark it as absent."""

    def is_filled(source: Source) -> bool:
        messages = decoded(bag, source, first_messages(bag, source, _GLANCE))
        return bool(np.nan_to_num(messages.samples(payload).values).any())

    return list(filter(is_filled, sources_of(bag, payload.message_type)))


def likeliest_gyro(bag: Bag) -> Source | None:
    """A raw one before a filtered one. A made-up gyro at rest may read zero throughout."""
    every = sources_of(bag, wire.IMU)
    turning = carriers(bag, Payload.ANGULAR_VELOCITY) if len(every) > 1 else []
    return max(
        turning or every,
        key=lambda s: ('raw' in described(s), bag.topics[s[0]].count, s[0]),
        default=None,
    )


def nearest(bag: Bag, sources: list[Source], gyro: Source | None) -> Source | None:
    """The one that most likely comes from the gyro's device, going by the names."""
    beside = gyro[0] if gyro else ''
    return max(
        sources,
        key=lambda s: (
            s == gyro,
            s[0] == beside,
            os.path.commonprefix([s[0], beside]).count('/'),
            # A raw field has its iron still in it, but a filtered force may lack gravity.
            ('raw' in described(s)) == (s[1] == wire.IMU),
            bag.topics[s[0]].count,
            s[0],
        ),
        default=None,
    )


def imu_topics(bag: Bag) -> tuple[str | None, str | None]:
    """The likeliest raw `Imu` topic, and the `MagneticField` topic nearest to it by name."""
    gyro = likeliest_gyro(bag)
    field = nearest(bag, sources_of(bag, wire.MAGNETIC_FIELD), gyro)
    imu_topic, field_topic = (s[0] if s and not s[2] else None for s in (gyro, field))
    return imu_topic, field_topic
