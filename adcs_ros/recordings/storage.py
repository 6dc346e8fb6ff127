"""One file of a bag: what each kind gives, and the kinds that `rosbags` reads for us."""

import bz2
import contextlib
import functools
import sqlite3
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any, Protocol

import lz4.frame

from adcs_ros.recordings.message_batches import MessageBatch, by_topic
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_UNPACKERS: dict[str, Any] = {
    'zstd': zstd.ZstdDecompressor,
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}

Message = tuple[int, int, bytes]
"""The key of its topic, the time of recording in ns, and its bytes."""


@dataclass
class Topic:
    name: str
    message_type: str
    count: int
    definition: str


class Storage(Protocol):
    damage: set[str]

    def topics(self) -> dict[int, Topic]: ...
    def messages(self, keys: Collection[int]) -> Iterator[Message]: ...
    def as_written(self, names: Mapping[int, str]) -> Iterator[dict[str, MessageBatch]]: ...
    def close(self) -> None: ...


class LibraryFile:
    """ROS 1, or ROS 2 SQLite."""

    def __init__(self, path: Path, ros1: bool) -> None:
        from rosbags import rosbag1, rosbag2

        self._reader: Any = (rosbag1.Reader if ros1 else rosbag2.Reader)(path)
        self._reader.open()
        self._path, self._ros1 = path, ros1
        self.damage: set[str] = set()
        if ros1:
            _limit_unpacking(self._reader, path)

    def topics(self) -> dict[int, Topic]:
        return {
            c.id: Topic(c.topic, c.msgtype, c.msgcount, c.msgdef.data)
            for c in self._reader.connections
        }

    def messages(self, keys: Collection[int]) -> Iterator[Message]:
        wanted = [connection for connection in self._reader.connections if connection.id in keys]
        return (
            (connection.id, time, data) for connection, time, data in self._reader.messages(wanted)
        )

    def as_written(self, names: Mapping[int, str]) -> Iterator[dict[str, MessageBatch]]:
        return by_topic((names[key], t, data) for key, t, data in self._in_order_of_writing(names))

    def _in_order_of_writing(self, keys: Collection[int]) -> Iterator[Message]:
        """`rosbags` sorts by the time of recording, which steps back with the computer's clock."""
        if not self._ros1:
            address = f'{self._path.resolve().as_uri()}?immutable=1'
            with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                yield from database.execute(
                    'SELECT topic_id, timestamp, data FROM messages '
                    f'WHERE topic_id IN ({",".join("?" * len(keys))}) ORDER BY id',
                    [*keys],
                )
            return
        by_time = self._reader.indexes
        in_file = attrgetter('chunk_pos', 'offset')
        self._reader.indexes = by_time | {key: sorted(by_time[key], key=in_file) for key in keys}
        try:
            yield from self.messages(keys)
        finally:
            self._reader.indexes = by_time

    def close(self) -> None:
        self._reader.close()


def _limit_unpacking(reader: Any, path: Path) -> None:
    """`rosbags` would unpack a ROS 1 chunk to any size."""
    from rosbags.rosbag1.reader import decompressors

    methods = {function: name for name, function in decompressors.items() if name != 'none'}
    for position, chunk in reader.chunks.items():
        limited = functools.partial(unpack, method=methods.get(chunk.decompressor, ''), path=path)
        reader.chunks[position] = chunk._replace(decompressor=limited)


def unpack(data: bytes, method: str, path: Path) -> bytes:
    """Within the limits. Raises ValueError for data that are not packed that way."""
    if not method:
        return data
    most = min(limits.most_unpacked(len(data)), limits.RECORD_BYTES)
    try:
        # lz4 reserves all that it is allowed to give, so the bytes are asked for bit by bit.
        stream, parts = _UNPACKERS[method](), list[bytes]()
        while not parts or (parts[-1] and not stream.eof):
            parts.append(stream.decompress(b'' if parts else data, 2**22))
            if sum(map(len, parts)) > most:
                raise InputError(f'{path}: has a record that unpacks to over {most >> 20} MiB')
    except (KeyError, OSError, RuntimeError, zstd.ZstdError) as error:
        raise ValueError(error) from None
    return b''.join(parts)


def unpack_file(packed: Path, target: Path) -> None:
    most = limits.most_unpacked(packed.stat().st_size)
    with zstd.open(packed, 'rb') as source, target.open('wb') as sink:
        while block := source.read(2**20):
            if sink.write(block) and sink.tell() > most:
                raise InputError(f'{packed}: unpacks to over {limits.EXPANSION} times its size')
