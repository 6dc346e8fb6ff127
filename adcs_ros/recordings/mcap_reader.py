"""Messages from an MCAP file, as far as it is sound.

`rosbags` needs a file's ending, which a crash loses, and unpacks chunks without a limit.
"""

import math
import struct
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from operator import itemgetter
from pathlib import Path

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.mcap_format import CHUNK, MAGIC, MESSAGE, RECORD, STATISTICS, Op
from adcs_ros.recordings.message_batches import EqualMessages, MessageBatch, by_topic
from adcs_ros.recordings.storage import Message, Topic, unpack
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_LOOSE_BYTES = 2**20  # messages outside chunks are taken this much at a time
_MOST_HELD = 2_000_000  # messages that wait for an earlier chunk
_FEWEST_INDEXED = 200  # messages of a chunk; fewer are read faster one by one
_TIME = itemgetter(1)
_INDEX = struct.Struct('<BQHI')
"""An index's record begins with its channel and the size of its entries."""
_ENTRY = np.dtype([('time', '<u8'), ('start', '<i8')])
_HEAD = np.dtype(
    [('op', 'u1'), ('length', '<i8'), ('key', '<u2'), ('', 'V4'), ('time', '<u8'), ('', 'V8')]
)
"""`MESSAGE`, for NumPy."""


def _strings(body: bytes, at: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        (length,) = struct.unpack_from('<I', body, at)
        found.append(body[at + 4 : at + 4 + length].decode(errors='replace'))
        at += 4 + length
    return found


def _rows_at(starts: Array, width: int, records: bytes) -> Array:
    """A table of bytes, with a row from each start."""
    everywhere = np.ndarray(len(records) - width + 1, f'V{width}', records, strides=(1,))
    return everywhere[starts].view(np.uint8).reshape(-1, width)


def _cut_at(
    starts: Array, records: bytes, names: Mapping[int, str]
) -> dict[str, MessageBatch] | None:
    """None unless messages begin there and fill the chunk, so a wrong index does no harm."""
    if starts[0] or starts[-1] > len(records) - MESSAGE.size:
        return None
    heads = _rows_at(starts, MESSAGE.size, records).view(_HEAD)[:, 0]
    sizes = np.diff(starts, append=len(records))
    fits = (heads['op'] == Op.MESSAGE) & (heads['length'] == sizes - RECORD.size)
    if not fits.all() or sizes.min() <= MESSAGE.size:
        return None
    found = {}
    for name in dict.fromkeys(names.values()):
        own = [heads['key'] == key for key in names if names[key] == name]  # one for each publisher
        if len(rows := np.flatnonzero(np.logical_or.reduce(own))):
            firsts, lengths = starts[rows] + MESSAGE.size, sizes[rows] - MESSAGE.size
            found[name] = MessageBatch(
                heads['time'][rows],
                EqualMessages(_rows_at(firsts, int(lengths[0]), records))
                if (lengths == lengths[0]).all()
                else [records[a : a + n] for a, n in np.column_stack([firsts, lengths]).tolist()],
            )
    return found


class McapFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open('rb')
        self._size = path.stat().st_size
        self._schemas: dict[int, list[str]] = {}
        self._channels: dict[int, tuple[int, str, str]] = {}
        self._counts: Counter[int] = Counter()
        self._parts: list[tuple[int, int, int, bool]] = []
        """The first time, the offset and the length of each, and whether it is a chunk."""
        self.damage: set[str] = set()
        try:
            self._skim()
            if self.damage or not self._counts or not set(self._counts) <= set(self._channels):
                self._counts = Counter()
                for part in self._parts:
                    self._counts.update(m[0] for m in self._scan(self._load(*part[1:]), None))
            if self.damage and not self._counts:
                raise InputError(f'{path}: is damaged or cut short, and holds no whole message')
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def topics(self) -> dict[int, Topic]:
        found = {}
        for key, (schema, name, encoding) in self._channels.items():
            kind, _, definition = self._schemas.get(schema, ['unknown', '', ''])
            kind = kind if encoding == 'cdr' else f'{kind} in {encoding}'
            found[key] = Topic(name, kind, self._counts[key], definition)
        return found

    def messages(self, keys: Collection[int]) -> Iterator[Message]:
        """In order of time, even where chunks overlap."""
        parts, held = sorted(self._parts), list[Message]()
        for number, part in enumerate(parts, 1):
            held += self._scan(self._load(*part[1:]), keys)
            held.sort(key=_TIME)
            later = parts[number][0] if number < len(parts) and len(held) < _MOST_HELD else math.inf
            ripe = bisect_left(held, later, key=_TIME) if later else len(held)
            yield from held[:ripe]
            del held[:ripe]

    def as_written(self, names: Mapping[int, str]) -> Iterator[dict[str, MessageBatch]]:
        for _, offset, length, is_chunk in sorted(self._parts, key=itemgetter(1)):
            records = self._load(offset, length, is_chunk)
            starts = self._indexed_starts(offset + length, len(records)) if is_chunk else None
            if starts is not None and (found := _cut_at(starts, records, names)) is not None:
                yield found
            else:
                yield from by_topic(
                    (names[k], t, data) for k, t, data in self._scan(records, names)
                )

    def _indexed_starts(self, at: int, chunk_size: int) -> Array | None:
        """Where a chunk's messages begin, by the indexes that follow it, if it has many."""
        self._file.seek(at)
        found, room = [], chunk_size  # an entry is shorter than its message
        while len(head := self._file.read(_INDEX.size)) == _INDEX.size:
            op, length, _, size = _INDEX.unpack(head)
            room -= _INDEX.size + size
            if op != Op.MESSAGE_INDEX or length != size + _INDEX.size - RECORD.size or room < 0:
                break
            entries = self._file.read(size)
            found.append(np.frombuffer(entries, _ENTRY, len(entries) // _ENTRY.itemsize)['start'])
        return np.sort(np.concatenate(found)) if sum(map(len, found)) >= _FEWEST_INDEXED else None

    def _skim(self) -> None:
        """Visit each top-level record, but read only the small ones."""
        at = len(MAGIC)
        while at + RECORD.size <= self._size:
            self._file.seek(at)
            head = self._file.read(MESSAGE.size).ljust(MESSAGE.size, b'\0')
            op, length, _, _, time, _ = MESSAGE.unpack(head)
            start, body, at = at, at + RECORD.size, at + RECORD.size + length
            if op == Op.FOOTER and at + len(MAGIC) == self._size:
                return
            if not op or (at > self._size and op != Op.CHUNK):
                break
            if op == Op.CHUNK:
                first = int.from_bytes(head[RECORD.size : RECORD.size + 8], 'little')
                self._parts.append((first, body, min(at, self._size) - body, True))
            elif op == Op.MESSAGE:
                last = self._parts[-1] if self._parts else None
                if last and not last[3] and last[1] + last[2] == start and last[2] < _LOOSE_BYTES:
                    self._parts[-1] = min(last[0], time), last[1], at - last[1], False
                else:
                    self._parts.append((time, start, at - start, False))
            elif op in (Op.SCHEMA, Op.CHANNEL, Op.STATISTICS):
                self._describe(op, self._load(body, length, False))
        self.damage.add('has no ending')

    def _describe(self, op: int, body: bytes) -> None:
        try:
            key, schema = struct.unpack_from('<HH', body)
            if op == Op.SCHEMA:
                self._schemas.setdefault(key, _strings(body, 2, 3))
            elif op == Op.CHANNEL:
                name, encoding = _strings(body, 4, 2)
                self._channels.setdefault(key, (schema, name, encoding))
            else:
                (length,) = struct.unpack_from('<I', body, STATISTICS.size)
                pairs = struct.iter_unpack('<HQ', body[STATISTICS.size + 4 :][:length])
                self._counts = Counter(dict(pairs))
        except struct.error:
            self.damage.add('has a broken record')

    def _load(self, offset: int, length: int, is_chunk: bool) -> bytes:
        if length > limits.RECORD_BYTES:
            raise InputError(f'{self._path}: has a record of over {limits.RECORD_BYTES >> 20} MiB')
        self._file.seek(offset)
        body = self._file.read(length)
        if not is_chunk:
            return body
        try:
            _, _, size, checksum = CHUNK.unpack_from(body)
            (method,) = _strings(body, CHUNK.size, 1)
            records = unpack(body[CHUNK.size + 12 + len(method) :], method, self._path)
        except (struct.error, ValueError):
            records, size, checksum = b'', 0, 1
        if len(records) >= size and checksum not in (0, zlib.crc32(records)):
            self.damage.add('has a broken chunk')
            return b''
        return records

    def _scan(self, records: bytes, keys: Collection[int] | None) -> list[Message]:
        """With no keys, every message is listed without its bytes."""
        found = list[Message]()
        at = 0
        end = len(records)
        read = MESSAGE.unpack_from
        padded = records + bytes(MESSAGE.size)
        message = int(Op.MESSAGE)
        header = MESSAGE.size
        while at < end:
            op, length, key, _, time, _ = read(padded, at)
            start, at = at, at + 9 + length
            if at > end or not op:
                self.damage.add('has a broken chunk' if not self.damage else 'has no ending')
                return found[:-1]  # the last may have been finished by whatever lay there
            if op != message:
                if op in (Op.SCHEMA, Op.CHANNEL):
                    self._describe(op, records[start + 9 : at])
            elif keys is None:
                found.append((key, time, b''))
            elif key in keys:
                found.append((key, time, records[start + header : at]))
        return found
