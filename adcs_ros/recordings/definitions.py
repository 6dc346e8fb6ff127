"""Message definitions, and what they are needed for: ROS 1 messages, and vendors' own."""

import functools
import re
from collections.abc import Callable
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from adcs_ros.errors import InputError
from adcs_ros.files import shared_folder
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.storage import Topic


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
    """Those at the top level of a vendor's message."""
    package, _, name = message_type.split('/')
    own = re.split('^===', topic.definition, maxsplit=1, flags=re.M)[0]
    return re.findall(rf'^[ \t]*{package}/(?:msg/)?{name}[ \t]+(\w+)', own, re.M)


def inner_message(outer: Any, field: str) -> Any:
    """A nested message, with the outer one's stamp if it has none. Raises AttributeError."""
    inner = functools.reduce(getattr, field.split('.'), outer)
    if not (inner.header.stamp.sec or inner.header.stamp.nanosec) and hasattr(outer, 'header'):
        inner.header.stamp = outer.header.stamp
    return inner


def unwrapper(bag: Bag, topic: Topic, field: str, message_type: str) -> Callable[[bytes], bytes]:
    """A function from a vendor's message to the standard one in its field."""
    # rosbags turns a definition into Python source, so nothing but names and types may reach it.
    lines = _fields(topic)
    store = get_typestore(Stores.EMPTY)
    read, write = (
        (store.deserialize_ros1, store.serialize_ros1)
        if bag.ros1
        else (store.deserialize_cdr, store.serialize_cdr)
    )
    try:
        if not re.fullmatch(r'\w+/msg/\w+', topic.message_type, re.ASCII) or not lines:
            raise ValueError('the bag lacks its definition')
        store.register(get_types_from_msg('\n'.join(lines), topic.message_type))
    except Exception as error:
        raise InputError(f'{bag.path}: {topic.message_type} cannot be read: {error}') from None

    def unwrap(data: bytes) -> bytes:
        try:
            inner = inner_message(read(data, topic.message_type), field)
            if inner.__msgtype__ != message_type:
                raise AttributeError
            return bytes(write(inner, message_type))
        except AttributeError:
            there = ', '.join(fields_of_type(topic, message_type)) or 'none'
            raise InputError(
                f'{bag.path}: "{field}" of {topic.name} is no {message_type} (it has {there})'
            ) from None
        except Exception as error:
            raise InputError(
                f'{bag.path}: a message on {topic.name} cannot be read: {error}'
            ) from None

    return unwrap


def _fields(topic: Topic) -> list[str]:
    """A definition's separators and fields, without its comments, constants and defaults."""
    pattern = r'^(?:={80}|MSG: [\w/]+|[\w/]+(?:<=\d+)?(?:\[(?:<=)?\d*\])?[ \t]+\w+\b(?![ \t]*=))'
    return re.findall(pattern, topic.definition, re.M | re.ASCII)
