"""Arrays that may be too long for the memory, such as the samples of a week's log.

A `Spool` takes rows a batch at a time, and gives them back as one ordinary array. A long one is
mapped from a scratch file, and only the pages that have been touched are in memory. So go through
such an array with `parts`, which lets go of them again: arithmetic on the whole of it gives the
right answer too, but takes the memory.
"""

import contextlib
import dataclasses
import math
import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TypeVar

import numpy as np

from adcs_ros.host.files import cache_folder
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.validation.errors import RunError

Rows = TypeVar('Rows', Array, Samples)

PART_BYTES = 4 * 2**20
"""What is worked on at a time. An array that is no larger never leaves the memory."""
_EXCERPT_RUNS = 100
_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


class Spool:
    """All its batches must have the same width."""

    def __init__(self) -> None:
        self._held: list[Array] = []
        self._file: IO[bytes] | None = None
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, rows: Array) -> None:
        rows = np.ascontiguousarray(rows, self._held[0].dtype if self._held else None)
        self._held.append(rows)
        self._count += len(rows)
        if not self._file and self._count * rows[:1].nbytes <= PART_BYTES:
            return
        try:
            if not self._file:
                # Not in /tmp, which is often memory itself. It has no name, so it cannot be left.
                self._file = tempfile.TemporaryFile(dir=cache_folder())  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            self._file.writelines(batch.data for batch in self._held if len(batch))
            self._file.flush()
        except OSError as error:
            raise RunError(
                f'a long log needs scratch space in {cache_folder()}: {error.strerror}. '
                'XDG_CACHE_HOME names another folder.'
            ) from None
        self._held = [rows[:0].copy()]

    def array(self) -> Array:
        """All the rows so far. There must have been a batch, if only an empty one."""
        if not self._file:
            self._held = [np.concatenate(self._held)]
            return self._held[0]
        _mappings.add(mapping := mmap.mmap(self._file.fileno(), 0))
        like = self._held[0]
        return np.frombuffer(mapping, like.dtype).reshape(self._count, *like.shape[1:])


class SampleSpool:
    """The same for samples that have no covariance."""

    def __init__(self) -> None:
        self._t, self._values = Spool(), Spool()

    def __len__(self) -> int:
        return len(self._t)

    def append(self, samples: Samples) -> None:
        self._t.append(samples.t)
        self._values.append(samples.values)

    def samples(self) -> Samples:
        return Samples(self._t.array(), self._values.array())


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # a full disk has been reported already
        file.close()


def _row_bytes(rows: Array | Samples) -> int:
    array = rows.values if isinstance(rows, Samples) else rows
    return array.itemsize * max(math.prod(array.shape[1:]), 1)


def release() -> None:
    """Take the pages of every long array out of the memory. They come back when they are read."""
    for mapping in list(_mappings):
        mapping.madvise(mmap.MADV_DONTNEED)


def stretches(count: int, row_bytes: int = 32) -> Iterator[slice]:
    """So many rows, a part at a time. There is always one part, if only an empty one."""
    size = max(PART_BYTES // row_bytes, 1)
    for start in range(0, max(count, 1), size):
        yield slice(start, min(start + size, count))
        if count > size:
            release()


def parts(rows: Rows) -> Iterator[Rows]:
    return (rows[stretch] for stretch in stretches(len(rows), _row_bytes(rows)))


def spooled(batches: Iterable[Array]) -> Array:
    spool = Spool()
    for batch in batches:
        spool.append(batch)
    return spool.array()


def spooled_samples(batches: Iterable[Samples]) -> Samples:
    spool = SampleSpool()
    for batch in batches:
        spool.append(batch)
    return spool.samples()


def transformed(samples: Samples, change: Callable[[Samples], Samples]) -> Samples:
    """`change` is given the parts in order."""
    if samples.covariance is not None:  # only ever worked out from samples that are in memory
        return change(samples)
    return spooled_samples(map(change, parts(samples)))


def shifted(samples: Samples, seconds: float) -> Samples:
    if not seconds:
        return samples
    return dataclasses.replace(samples, t=spooled(part + seconds for part in parts(samples.t)))


def excerpt(rows: Array) -> Array:
    """For a median or the like: the whole of a short array, or runs from all along a long one."""
    most = PART_BYTES // _row_bytes(rows)
    if len(rows) <= most:
        return rows
    size, runs = max(most // _EXCERPT_RUNS, 3), []
    for start in np.linspace(0, len(rows) - size, min(_EXCERPT_RUNS, len(rows) // size), dtype=int):
        runs.append(rows[start : start + size].copy())
        release()
    return np.concatenate(runs)


def span(t: Array) -> tuple[float, float]:
    """The least and the greatest of the stamps that are numbers, or (inf, -inf)."""
    known = (part[np.isfinite(part)] for part in parts(t))
    ends = [(one.min(initial=math.inf), one.max(initial=-math.inf)) for one in known]
    return float(min(low for low, _ in ends)), float(max(high for _, high in ends))


def is_rising(t: Array, strictly: bool = False) -> bool:
    """Whether the stamps are all numbers, and in order."""
    follows, last = np.greater if strictly else np.greater_equal, t[:0]
    for part in parts(t):
        if not (np.isfinite(part).all() and follows(part[1:], part[:-1]).all()):
            return False
        if not follows(part[:1], last).all():
            return False
        last = part[-1:]
    return True


def in_stamp_order(samples: Samples) -> Samples:
    """Without those that have no stamp. Sorting takes about 20 bytes of memory for each."""
    if is_rising(samples.t):
        return samples
    order = np.argsort(samples.t, kind='stable')
    if samples.covariance is not None:
        return samples[order[np.isfinite(samples.t[order])]]
    batches = (samples[order[rows]] for rows in stretches(len(order), _row_bytes(samples)))
    return spooled_samples(batch[np.isfinite(batch.t)] for batch in batches)
