"""Long arrays of a page, at about a byte for each number. `assets/samples.js` unpacks them.

The numbers are rounded to a step that is too fine to see at any zoom, and are differenced. Each
block of 32 differences then takes only as many bits as its largest needs.
"""

import base64
import hashlib
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array

_BLOCK = 32
_MOST_STEPS = 2.0**48  # so that second differences are still exact in a browser's numbers
_OF_A_CHANGE = 0.1  # the step, as a share of the usual change from one value to the next
_OF_A_STAMP_STEP = 1e-3  # the same for x, so that jitter shows
_OF_THE_SIZE = 1e-6, 1e-3  # its limits, as shares of the usual value; the first is float32's own
_OF_THE_SMALL = 1e-2  # and at most this of the smallest tenth, which a logarithmic axis shows
_SHORT, _FINER = 100_000, 0.01  # fewer values than that leave room for a finer step
_JUDGED = 20_000  # values, from which the step is chosen


class Store:
    """Holds each array once, however many curves have it."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self._axes: list[tuple[Array, dict[str, Any]]] = []

    def pack(self, values: Array, is_x: bool = False) -> dict[str, Any]:
        """What stands for the values in a figure."""
        values = np.asarray(values, float)
        if not is_x:
            return self._pack(values, _step(values, is_x))
        for known, packed in self._axes:  # most curves have the same stamps
            if np.array_equal(known, values):
                return dict(packed)
        self._axes.append((values, self._pack(values, _step(values, is_x))))
        return dict(self._axes[-1][1])

    def _pack(self, values: Array, step: float) -> dict[str, Any]:
        with np.errstate(invalid='ignore', over='ignore'):
            steps = np.rint(values / step)
            fits = np.abs(steps) < _MOST_STEPS
        if not fits.all():  # what does not fit takes the value before it, which costs nothing
            latest = np.maximum.accumulate(np.where(fits, np.arange(len(steps)), 0))
            steps = np.where(fits, steps, 0)[latest]
        whole = steps.astype(np.int64)
        sign = -1 if whole.sum(dtype=float) < 0 else 1  # so that ±3σ is stored once
        found = self._integers(np.multiply(whole, sign, out=whole)) | {'step': sign * step}
        if not fits.all():
            found['gaps'] = self._integers(np.flatnonzero(np.diff(~fits, prepend=False)))
            huge = np.flatnonzero(~fits & np.isfinite(values))
            found['huge'] = np.column_stack([huge, values[huge]]).tolist()
        return found

    def _integers(self, whole: Array) -> dict[str, Any]:
        signed = np.zeros(len(whole) + -len(whole) % _BLOCK, np.int64)
        first = _differences(whole, np.empty_like(whole))
        second = _differences(first, signed[: len(whole)])
        costs = [
            np.log2(1.0 + np.abs(one[:: len(one) // _JUDGED + 1])).sum() for one in (first, second)
        ]
        if (order := int(np.argmin(costs)) + 1) == 1:
            signed[: len(whole)] = first
        signs = signed >> 63
        signed <<= 1
        signed ^= signs  # 0, −1, 1, −2 become 0, 1, 2, 3
        largest = np.maximum.reduceat(signed, np.arange(0, len(signed), _BLOCK))
        widths = np.frexp(largest.astype(float))[1].astype(np.uint8)
        blocks = signed.astype(np.min_scalar_type(largest.max(initial=0))).reshape(-1, _BLOCK)
        parts, left = [widths.tobytes()], widths
        for bit in range(int(widths.max(initial=0))):
            if not (wide := left > bit).all():
                blocks, left = blocks[wide], left[wide]
            is_set = (blocks & blocks.dtype.type(1 << bit)) != 0
            parts.append(np.packbits(is_set, bitorder='little').tobytes())
        data = b''.join(parts)
        key = hashlib.blake2s(data, digest_size=8).hexdigest()
        self.texts[key] = base64.b64encode(data).decode()
        return {'packed': key, 'count': len(whole), 'order': order}


def _differences(whole: Array, out: Array) -> Array:
    """The first is from zero."""
    out[:1] = whole[:1]
    np.subtract(whole[1:], whole[:-1], out=out[1:])
    return out


def _step(values: Array, is_x: bool) -> float:
    """A power of ten, so that a value reads back as a round number."""
    rows = np.arange(0, len(values) - 2, len(values) // _JUDGED + 1)
    first, second, third = (values[rows + later] for later in range(3))
    with np.errstate(invalid='ignore', over='ignore'):
        rise = second - first
        sizes, *changes = map(_above_zero, (first, rise, third - second - rise))
    if not len(sizes) and not len(sizes := _above_zero(values)):
        return 1.0
    small, usual = np.percentile(sizes, [10, 50], method='lower')
    change, bend = (np.percentile(c, 50, method='lower') if len(c) else 0.0 for c in changes)
    if is_x:
        step = max(_OF_A_STAMP_STEP * change, 1e-12 * usual)
    else:
        finest, coarsest = (share * usual for share in _OF_THE_SIZE)
        step = min(_OF_A_CHANGE * change, bend, coarsest) * (_FINER if len(values) < _SHORT else 1)
        step = min(max(step, finest), _OF_THE_SMALL * small)
    return float(10.0 ** np.round(np.log10(max(step, 1e-300))))


def _above_zero(values: Array) -> Array:
    return np.abs(values[np.isfinite(values) & (values != 0)])
