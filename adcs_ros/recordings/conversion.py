"""ROS 1 messages as ROS 2 expects them."""

from collections.abc import Callable

from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_writer import typestore


def cdr_converter(bag: Bag) -> Callable[[str, bytes], bytes]:
    """A function from a topic and one of its messages to CDR."""
    if not bag.ros1:
        return lambda topic, data: bytes(data)
    store = typestore()
    return lambda topic, data: bytes(store.ros1_to_cdr(data, bag.topics[topic].message_type))
