"""Mounts that a configuration leaves out, from /tf_static and the messages' frame_id.

The body's axes are those of `frames.body`, or the gyro's where the tree has no such frame. A
`mount` that is configured for the gyro defines them instead.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import conjugate, multiply, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_sources import Source, first_messages, unwrapped

_BODY_FRAMES = ('base_link', 'base_footprint', 'body')
_MOST_MESSAGES = 1000  # each publisher sends its own once, though a split bag repeats them
_NO_TURN = 1e-6  # sine of half the angle; less is the rounding of the transforms
VECTOR_TYPES = (wire.IMU, wire.MAGNETIC_FIELD, wire.VECTOR)
_IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])


class TfMount(tuple[float, ...]):
    """A mount that belongs to a log, and so goes with it into any other configuration."""


def keeping_tf_mounts(config: Config, recorded: Config) -> Config:
    """`recorded` is what a log was read with."""
    mounts: dict[str, object] = {name: s.mount for name, s in recorded.sensors.items()}
    return _mounted(config, {n: q for n, q in mounts.items() if isinstance(q, TfMount)})


def _mounted(config: Config, mounts: Mapping[str, TfMount]) -> Config:
    sensors = {
        name: sensor.model_copy(update={'mount': mounts[name]})
        for name, sensor in config.sensors.items()
        if name in mounts and 'mount' not in sensor.model_fields_set
    }
    return config.model_copy(update={'sensors': config.sensors | sensors}) if sensors else config


class StaticTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, transforms: Iterable[Any]) -> None:
        """Of a `TFMessage`. A frame has one parent, and the latest holds."""
        for one in transforms:
            q = np.array([getattr(one.transform.rotation, part) for part in 'xyzw'])
            child, parent = one.child_frame_id.lstrip('/'), one.header.frame_id.lstrip('/')
            if child and parent and abs(math.hypot(*q) - 1) < 0.1:
                self._parents[child] = parent, unit(q)

    def mounted(self, config: Config, frames: Mapping[str, str]) -> tuple[Config, list[str]]:
        """The configuration, and a note for each sensor that was turned. `frames` are by sensor."""
        tree, frames = self._neighbours(), {name: f.lstrip('/') for name, f in frames.items()}
        placed = [name for name, frame in frames.items() if frame in tree]
        gyro = next((name for name in frames if config.sensors[name].type == 'gyro'), None)
        if not placed or (gyro and gyro not in placed):
            return config, []
        anchor = gyro or placed[0]
        to_anchor, sensor = _turns_into(frames[anchor], tree), config.sensors[anchor]
        bodies = [f for f in to_anchor if f == config.frames.body]
        bodies += [f for usual in _BODY_FRAMES for f in to_anchor if f.rpartition('/')[2] == usual]
        if 'mount' in sensor.model_fields_set:
            body, anchor_to_body = f'the body, by the mount of {anchor}', unit(sensor.mount)
        else:
            body = bodies[0] if bodies else frames[anchor]
            anchor_to_body = conjugate(to_anchor[body])

        mounts, notes = {}, []
        for name, frame in frames.items():
            own = config.sensors[name]
            if frame in to_anchor:
                q, how = multiply(anchor_to_body, to_anchor[frame]), f'turns {frame} into {body}'
            elif own.payload.message_type != wire.VECTOR and 'mount' not in sensor.model_fields_set:
                q, how = (
                    anchor_to_body,
                    f'lacks its frame "{frame}", so it is turned as {anchor} is',
                )
            else:
                continue
            if 'mount' not in own.model_fields_set and np.abs(q[:3]).max() > _NO_TURN:
                mounts[name] = TfMount((q * math.copysign(1, q[3])).tolist())
                numbers = ', '.join(f'{round(part, 5) + 0.0:g}' for part in mounts[name])
                notes.append(f'{name}: "mount: [{numbers}]", since /tf_static {how}')
        return _mounted(config, mounts), notes

    def _neighbours(self) -> dict[str, dict[str, Array]]:
        """For each frame, the quaternion that turns each neighbour's axes into its own."""
        tree: dict[str, dict[str, Array]] = defaultdict(dict)
        for child, (parent, child_to_parent) in self._parents.items():
            tree[parent][child], tree[child][parent] = child_to_parent, conjugate(child_to_parent)
        return tree


def with_tf_mounts(
    bag: Bag, config: Config, sources: Mapping[str, Source]
) -> tuple[Config, list[str]]:
    """The configuration, and a note for each sensor that was turned."""
    names = [
        name
        for name, topic in bag.topics.items()
        if name.rpartition('/')[2] == 'tf_static'
        and topic.message_type.lower().endswith('/tfmessage')
    ]
    if not names:
        return config, []
    from adcs_ros.recordings.definitions import deserialiser  # slow to import

    read, tree = deserialiser(bag, bag.topics[names[0]]), StaticTree()
    for _, _, data in islice(bag.messages(names), _MOST_MESSAGES):
        tree.add(read(data).transforms)
    return tree.mounted(
        config, {n: _frame(bag, s) for n, s in sources.items() if s[1] in VECTOR_TYPES}
    )


def _frame(bag: Bag, source: Source) -> str:
    (data,) = unwrapped(bag, source, first_messages(bag, source, 1)) or [b'']
    return wire.frame_of(data, bag.ros1)


def _turns_into(frame: str, tree: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    """From each frame that is joined to it, the nearest first."""
    turns, pending = {frame: _IDENTITY}, [frame]
    for known in pending:
        for other, other_to_known in tree[known].items():
            if other not in turns:
                turns[other] = multiply(turns[known], other_to_known)
                pending.append(other)
    return turns
