"""Message definitions, and what they are needed for: ROS 1 messages, and vendors' own."""

import functools
import re
from collections.abc import Callable, Iterator
from itertools import accumulate, islice
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from adcs_ros.host.files import shared_folder
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.storage import Topic
from adcs_ros.validation.errors import InputError

_DEEPEST, _MOST_FIELDS = 4, 10_000  # searched in a definition, which may refer to itself
_TF_TYPES = ('tf2_msgs/msg/TFMessage', 'tf/msg/tfMessage')


@functools.cache
def typestore() -> Typestore:
    """Jazzy's message definitions and ours."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(shared_folder('msg').glob('*.msg')):
        store.register(get_types_from_msg(path.read_text('utf-8'), f'adcs_ros/msg/{path.stem}'))
    return store


def cdr_converter(bag: Bag) -> Callable[[str, bytes], bytes]:
    """A function from a topic and one of its messages to CDR."""
    if not bag.ros1:
        return lambda topic, data: bytes(data)
    return lambda topic, data: bytes(typestore().ros1_to_cdr(data, bag.topics[topic].message_type))


def fields_of_type(topic: Topic, message_type: str) -> list[str]:
    """In a vendor's message, such as `imu`, or `raw.imu` further down."""
    members: dict[str, list[tuple[str, str]]] = {}
    owner = top = topic.message_type.replace('/msg/', '/')
    for line in _fields(topic):
        first, *rest = line.split()
        if first == 'MSG:':
            owner = rest[0].replace('/msg/', '/')
        elif rest:
            kind = first if '/' in first else f'{owner.partition("/")[0]}/{first}'
            members.setdefault(owner, []).append((rest[0], kind.replace('/msg/', '/')))

    def walk(kind: str, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        for name, inner in members.get(kind, []) if len(path) < _DEEPEST else []:
            yield '.'.join((*path, name)), inner
            yield from walk(inner, (*path, name))

    wanted = message_type.replace('/msg/', '/')
    return [path for path, kind in islice(walk(top, ()), _MOST_FIELDS) if kind == wanted]


def inner_message(outer: Any, field: str) -> Any:
    """A nested message, with the stamp and frame of one around it if it has none.

    Raises AttributeError.
    """
    *around, inner = accumulate(field.split('.'), getattr, initial=outer)
    header = inner.header
    for theirs in (one.header for one in reversed(around) if hasattr(one, 'header')):
        if not (header.stamp.sec or header.stamp.nanosec):
            header.stamp = theirs.stamp
        header.frame_id = header.frame_id or theirs.frame_id
    return inner


def deserialiser(bag: Bag, topic: Topic) -> Callable[[bytes], Any]:
    """A function from a message's bytes to an object with its fields."""
    kind = topic.message_type
    if kind in _TF_TYPES:  # older SQLite bags have no definitions
        store, kind = typestore(), _TF_TYPES[0]
    else:
        store = _own_store(bag, topic)

    def read(data: bytes) -> Any:
        try:
            if bag.ros1 and kind in _TF_TYPES:
                return store.deserialize_cdr(store.ros1_to_cdr(data, kind), kind)
            return (store.deserialize_ros1 if bag.ros1 else store.deserialize_cdr)(data, kind)
        except Exception as error:
            raise InputError(
                f'{bag.path}: a message on {topic.name} cannot be read: {error}'
            ) from None

    return read


def unwrapper(bag: Bag, topic: Topic, field: str, message_type: str) -> Callable[[bytes], bytes]:
    """A function from a vendor's message to the standard one in its field."""
    read, store = deserialiser(bag, topic), _own_store(bag, topic)
    write = store.serialize_ros1 if bag.ros1 else store.serialize_cdr

    def unwrap(data: bytes) -> bytes:
        try:
            inner = inner_message(read(data), field)
            if inner.__msgtype__ != message_type:
                raise AttributeError
            return bytes(write(inner, message_type))
        except AttributeError:
            there = ', '.join(fields_of_type(topic, message_type)) or 'none'
            raise InputError(
                f'{bag.path}: "{field}" of {topic.name} is no {message_type} (it has {there})'
            ) from None

    return unwrap


def _own_store(bag: Bag, topic: Topic) -> Typestore:
    # rosbags turns a definition into Python source, so nothing but names and types may reach it.
    lines = _fields(topic)
    try:
        if not re.fullmatch(r'\w+/msg/\w+', topic.message_type, re.ASCII) or not lines:
            raise ValueError('the bag lacks its definition')
        return _store_of('\n'.join(lines), topic.message_type)
    except Exception as error:
        raise InputError(f'{bag.path}: {topic.message_type} cannot be read: {error}') from None


@functools.lru_cache(maxsize=8)
def _store_of(definition: str, message_type: str) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, message_type))
    return store


def _fields(topic: Topic) -> list[str]:
    """A definition's separators and fields, without its comments, constants and defaults."""
    field = r'[\w/]+(?:<=\d+)?(?:\[(?:<=)?\d*\])?[ \t]+\w+\b(?![ \t]*=)'
    return re.findall(rf'^[ \t]*(={{80}}|MSG: [\w/]+|{field})', topic.definition, re.M | re.ASCII)
