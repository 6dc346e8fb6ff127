"""What people noted during a run, and what they did at the console, from a bag."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError

from adcs_ros.geometry.time import from_stamp
from adcs_ros.middleware import topics
from adcs_ros.recordings.bag_reader import Bag, is_bag
from adcs_ros.recordings.definitions import typestore

NOTE = 'adcs_ros/msg/Event'
RESET = 'The estimator was reset.'


def read_notes(paths: Iterable[Path]) -> list[dict[str, Any]]:
    """As summary.json has them: `t` and `text`. A zero stamp means the time of recording."""
    notes = []
    for path in filter(is_bag, paths):
        with Bag(path) as bag:
            names = [
                name
                for name, topic in bag.topics.items()
                if name.endswith(f'/{topics.NOTES}') and topic.message_type == NOTE
            ]
            for _, recorded_ns, data in bag.messages(names) if names else ():
                notes.append(_note(data, recorded_ns * 1e-9))
    return sorted(notes, key=lambda note: note['t'])


def _note(data: bytes, recorded: float) -> dict[str, Any]:
    try:
        message: Any = typestore().deserialize_cdr(data, NOTE)
    except (SerdeError, ValueError, AssertionError):  # it must not cost the rest of the results
        return {'t': recorded, 'text': 'This note is damaged, and cannot be read.'}
    stamp = message.header.stamp
    return {'t': float(from_stamp(stamp.sec, stamp.nanosec)) or recorded, 'text': message.text}
