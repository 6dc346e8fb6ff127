"""The messages that are not just a header and doubles: images, GPS fixes and channel lists."""

import struct
from collections.abc import Callable

import numpy as np

from adcs_ros.geometry.time import from_stamp, to_stamp
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS
from adcs_ros.sensors.model import Payload

_ENCODING = b'32FC1'
_GPS_SERVICE = 1


class _Cursor:
    """Reads CDR, which aligns each number to its size, or ROS 1's format, which does not."""

    def __init__(self, data: bytes, ros1: bool) -> None:
        self._data, self._ros1, self._at = data, ros1, 4
        self._order = '<' if ros1 or data[1:2] != b'\0' else '>'

    def numbers(self, code: str, count: int = 1) -> tuple[int, ...]:
        self._at += 0 if self._ros1 else (4 - self._at) % struct.calcsize(code)
        layout = f'{self._order}{count}{code}'
        values = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return values

    def text(self) -> bytes:
        (length,) = self.numbers('I')
        self._at += length
        return bytes(self._data[self._at - length : self._at])


def _read_image(cursor: _Cursor) -> Array:
    height, width = cursor.numbers('I', 2)
    encoding = cursor.text().rstrip(b'\0')
    if (height, width, encoding) != (ROWS, COLUMNS, _ENCODING):
        name = encoding[:20].decode(errors='replace')
        raise ValueError(f'is a {width}×{height} {name} image, not {COLUMNS}×{ROWS} 32FC1 in °C')
    (big_endian,) = cursor.numbers('B')
    (step,) = cursor.numbers('I')
    pixels = cursor.text()
    if step < 4 * COLUMNS or len(pixels) < step * ROWS:
        raise ValueError('has too few pixels')
    frame = np.ndarray((ROWS, COLUMNS), '>f4' if big_endian else '<f4', pixels, 0, (step, 4))
    return frame.astype(np.float32).ravel()


def _read_fix(cursor: _Cursor) -> Array:
    (status,), _service = cursor.numbers('b'), cursor.numbers('H')
    return np.array(cursor.numbers('d', 3) if status >= 0 else [np.nan] * 3)


def _read_channels(cursor: _Cursor) -> Array:
    return np.array(cursor.numbers('d', *cursor.numbers('I')), float)


def _write_image(body: bytes, pixels: Array) -> bytes:
    shape = struct.pack('<III6sBxII', ROWS, COLUMNS, 6, _ENCODING, 0, 4 * COLUMNS, 4 * len(pixels))
    return _aligned(body, 4) + shape + pixels.astype('<f4').tobytes()


def _write_fix(body: bytes, fix: Array) -> bytes:
    body = _aligned(body + b'\0', 2) + struct.pack('<H', _GPS_SERVICE)
    return _aligned(_aligned(body, 8) + fix.astype('<f8').tobytes() + bytes(9 * 8 + 1), 4)


def _write_channels(body: bytes, values: Array) -> bytes:
    body = _aligned(body, 4) + struct.pack('<I', len(values))
    return _aligned(body, 8) + values.astype('<f8').tobytes()


def _aligned(body: bytes, size: int) -> bytes:
    return body + bytes(-len(body) % size)


CODECS: dict[str, tuple[Callable[[_Cursor], Array], Callable[[bytes, Array], bytes]]] = {
    Payload.FRAME.message_type: (_read_image, _write_image),
    Payload.FIX.message_type: (_read_fix, _write_fix),
    Payload.CHANNELS.message_type: (_read_channels, _write_channels),
}


def decode(message_type: str, data: bytes, ros1: bool = False) -> tuple[float, Array]:
    """The stamp and the sample. Raises ValueError for bytes that are no such message."""
    cursor = _Cursor(data, ros1)
    try:
        t, _frame = from_stamp(*cursor.numbers('I', 2)), cursor.text()
        return t, CODECS[message_type][0](cursor)
    except struct.error:
        raise ValueError('is too short for its type') from None


def encode(message_type: str, t: float, frame: str, values: Array) -> bytes:
    name = frame.encode() + b'\0'
    header = struct.pack('<iII', *map(int, to_stamp(t)), len(name)) + name
    return b'\0\1\0\0' + CODECS[message_type][1](header, values)
