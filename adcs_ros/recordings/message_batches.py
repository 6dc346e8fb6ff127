"""Many messages of one topic at once, without a Python object for each."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adcs_ros.numerics.samples import Array

_BATCH_BYTES = 2**23
_OBJECT_BYTES = 64  # that Python takes for a message, beside its own


class EqualMessages(Sequence[bytes]):
    """Messages of one length, as the rows of a table of bytes."""

    def __init__(self, table: Array) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, row: Any) -> Any:
        chosen = self.table[row]
        return EqualMessages(chosen) if isinstance(row, slice) else chosen.tobytes()

    def __iter__(self) -> Iterator[bytes]:
        return (row.tobytes() for row in self.table)


class MessageBatch(NamedTuple):
    times: Any
    """Of recording, in ns, as a list or an array."""
    payloads: Sequence[bytes]

    @property
    def size(self) -> int:
        payloads = self.payloads
        own = (
            payloads.table.size if isinstance(payloads, EqualMessages) else sum(map(len, payloads))
        )
        return own + _OBJECT_BYTES * len(payloads)


def any_begins_with(payloads: Sequence[bytes], start: bytes) -> bool:
    if isinstance(payloads, EqualMessages):
        payloads = EqualMessages(payloads.table[payloads.table[:, 0] == start[0]])
    return any(data[: len(start)] == start for data in payloads)


def by_topic(messages: Iterable[tuple[str, int, bytes]]) -> Iterator[dict[str, MessageBatch]]:
    """Single messages, each with its topic and its time, as batches."""
    found: dict[str, tuple[list[int], list[bytes]]] = defaultdict(lambda: ([], []))
    size = 0
    for name, time, data in messages:
        times, payloads = found[name]
        times.append(time)
        payloads.append(data)
        if (size := size + len(data) + _OBJECT_BYTES) > _BATCH_BYTES:
            yield {name: MessageBatch(*found.pop(name)) for name in list(found)}
            size = 0
    yield {name: MessageBatch(*lists) for name, lists in found.items()}


def gathered(pieces: Iterable[dict[str, MessageBatch]]) -> Iterator[dict[str, MessageBatch]]:
    """Small batches, joined into ones that are worth decoding at once."""
    held: dict[str, list[MessageBatch]] = defaultdict(list)
    size = 0
    for piece in pieces:
        for name, batch in piece.items():
            held[name].append(batch)
            size += batch.size
        if size > _BATCH_BYTES:
            yield {name: _joined(held.pop(name)) for name in list(held)}
            size = 0
    yield {name: _joined(batches) for name, batches in held.items()}


def _joined(batches: list[MessageBatch]) -> MessageBatch:
    if len(batches) == 1:
        return batches[0]
    times = np.concatenate([np.asarray(one.times, float) for one in batches])
    tables = [one.payloads.table for one in batches if isinstance(one.payloads, EqualMessages)]
    if len(tables) == len(batches) and len({table.shape[1] for table in tables}) == 1:
        return MessageBatch(times, EqualMessages(np.concatenate(tables)))
    return MessageBatch(times, list(itertools.chain.from_iterable(b.payloads for b in batches)))
