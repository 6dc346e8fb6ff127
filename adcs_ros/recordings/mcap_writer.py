"""An MCAP file that is whole after every `flush`, and not only once it is closed."""

import contextlib
import os
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from adcs_ros.recordings.mcap_format import CHUNK, MAGIC, MESSAGE, RECORD, STATISTICS, Op

_CHUNK_BYTES = 2**20
_INDEX_ENTRY = struct.Struct('<QQ')


def _record(op: Op, *parts: bytes) -> bytes:
    return b''.join([RECORD.pack(op, sum(map(len, parts))), *parts])


def _sized(data: bytes | str) -> bytes:
    data = data.encode() if isinstance(data, str) else data
    return struct.pack('<I', len(data)) + data


def _by_channel(numbers: dict[int, int]) -> bytes:
    return _sized(b''.join(struct.pack('<HQ', *pair) for pair in numbers.items()))


class McapWriter:
    """Each flush writes a chunk over the old ending, and a new ending after it."""

    def __init__(self, path: Path, topics: Sequence[tuple[str, str, str]]) -> None:
        """Each topic is its name, its type and the type's definition. Channels count from 1."""
        self._schemas = self._channels = b''
        self._topics = 0
        for topic in topics:
            self._declare(*topic)
        self.counts: Counter[int] = Counter()
        self.span: tuple[int, int] | None = None
        """The first and the last time of what is on the disk, ns."""
        self._chunk_indexes, self._chunks = bytearray(), 0
        self._begin_chunk()
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        head = MAGIC + _record(Op.HEADER, _sized('ros2'), _sized('adcs_ros'))
        head += self._schemas + self._channels
        self._end = len(head)
        self._put(0, head + self._ending())

    def add_channel(self, name: str, kind: str, definition: str) -> None:
        """It gets the next number, and its records go before the next chunk."""
        before = start, _, _, _ = self._end, self._schemas, self._channels, self._topics
        records = self._declare(name, kind, definition)
        self._end += len(records)
        try:
            self._put(start, records + self._ending())
        except OSError:
            self._end, self._schemas, self._channels, self._topics = before
            self._put(start, self._ending())
            raise

    def write(self, channel: int, time_ns: int, data: bytes) -> None:
        self._index[channel].append(_INDEX_ENTRY.pack(time_ns, len(self._records)))
        self._times.append(time_ns)
        self._records += MESSAGE.pack(Op.MESSAGE, 22 + len(data), channel, 0, time_ns, time_ns)
        self._records += data
        if len(self._records) > _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """If the disk is full, the file stays as it was and the error is raised."""
        if not self._times:
            return
        records = bytes(self._records)
        index = self._index
        span = (min(self._times), max(self._times))
        self._begin_chunk()
        size = struct.pack('<Q', len(records))
        head = CHUNK.pack(*span, len(records), zlib.crc32(records))
        chunk = _record(Op.CHUNK, head, _sized(''), size, records)
        offsets = {}
        indexes = b''
        for channel, entries in index.items():
            offsets[channel] = self._end + len(chunk) + len(indexes)
            indexes += _record(
                Op.MESSAGE_INDEX, struct.pack('<H', channel), _sized(b''.join(entries))
            )

        before = start, _, _, _ = self._end, self.counts, self.span, self._chunks
        self._end = start + len(chunk) + len(indexes)
        self._chunks += 1
        self.counts = self.counts + Counter({channel: len(e) for channel, e in index.items()})
        self.span = min((self.span or span)[0], span[0]), max((self.span or span)[1], span[1])
        try:
            self._put(start, chunk + indexes + self._ending())
        except OSError:
            self._end, self.counts, self.span, self._chunks = before
            self._put(start, self._ending())
            raise
        place = struct.pack('<QQQQ', *span, start, len(chunk))
        rest = struct.pack('<Q', len(indexes)), _sized(''), size, size
        self._chunk_indexes += _record(Op.CHUNK_INDEX, place, _by_channel(offsets), *rest)

    def sync(self) -> None:
        self.flush()
        os.fsync(self._file)

    def close(self) -> None:
        """The index of chunks is written only now, since it grows; readers can do without it."""
        try:
            self.flush()
            try:
                self._put(self._end, self._ending(bytes(self._chunk_indexes)))
            except OSError:
                self._put(self._end, self._ending())
        finally:
            with contextlib.suppress(OSError):
                os.close(self._file)

    def _declare(self, name: str, kind: str, definition: str) -> bytes:
        self._topics += 1
        key = struct.pack('<H', self._topics)
        qos = _sized('offered_qos_profiles') + _sized('')
        schema = _record(Op.SCHEMA, key, _sized(kind), _sized('ros2msg'), _sized(definition))
        channel = _record(Op.CHANNEL, key, key, _sized(name), _sized('cdr'), _sized(qos))
        self._schemas += schema
        self._channels += channel
        return schema + channel

    def _begin_chunk(self) -> None:
        self._records, self._times = bytearray(), list[int]()
        self._index: dict[int, list[bytes]] = defaultdict(list)

    def _ending(self, chunk_indexes: bytes = b'') -> bytes:
        totals = (self.counts.total(), self._topics, self._topics, 0, 0, self._chunks)
        statistics = STATISTICS.pack(*totals, *self.span or (0, 0))
        groups = {
            Op.SCHEMA: self._schemas,
            Op.CHANNEL: self._channels,
            Op.CHUNK_INDEX: chunk_indexes,
            Op.STATISTICS: _record(Op.STATISTICS, statistics, _by_channel(self.counts)),
        }
        data_end, offsets = _record(Op.DATA_END, bytes(4)), b''
        at = summary_start = self._end + len(data_end)
        for op, group in groups.items():
            if group:
                offsets += _record(Op.SUMMARY_OFFSET, struct.pack('<BQQ', op, at, len(group)))
                at += len(group)
        footer = _record(Op.FOOTER, struct.pack('<QQI', summary_start, at, 0))
        return b''.join([data_end, *groups.values(), offsets, footer, MAGIC])

    def _put(self, at: int, data: bytes) -> None:
        left = memoryview(data)
        while left:
            written = os.pwrite(self._file, left, at)
            at, left = at + written, left[written:]
        os.ftruncate(self._file, at)
