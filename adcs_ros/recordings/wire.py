"""Messages that are a header and then doubles, to and from their bytes.

Nearly every message here has that shape. Reading the doubles in place is many times faster than
building message objects, and live nodes and replay then share one decoder.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.estimation.results import Estimates
from adcs_ros.geometry.time import from_stamp, to_stamp
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import irregular
from adcs_ros.recordings.message_batches import EqualMessages
from adcs_ros.sensors.model import Payload

IMU = 'sensor_msgs/msg/Imu'
MAGNETIC_FIELD = 'sensor_msgs/msg/MagneticField'
VECTOR = 'geometry_msgs/msg/Vector3Stamped'
ODOMETRY = 'nav_msgs/msg/Odometry'
POSE = 'geometry_msgs/msg/PoseStamped'
ESTIMATE = 'adcs_ros/msg/AttitudeEstimate'
HEALTH = 'adcs_ros/msg/Health'
_ABSENT = -1.0  # as the first element of a covariance (REP 145)
_LITTLE_ENDIAN_CDR = b'\0\1\0\0'


class Shape:
    """The doubles of one message type, by field."""

    def __init__(self, strings: int = 1, last_byte: str = '', **widths: int) -> None:
        self.strings, self.last_byte = strings, last_byte
        self.fields: dict[str, slice] = {}
        self.doubles = 0
        for name, width in widths.items():
            self.fields[name] = slice(self.doubles, self.doubles + width)
            self.doubles += width

    def columns(self, field: str) -> slice:
        return self.fields[field] if self.fields else slice(None)

    def covariance_of(self, field: str) -> int | None:
        columns = self.fields.get(f'{field}_covariance')
        return columns.start if columns else None


SHAPES = {
    IMU: Shape(
        orientation=4,
        orientation_covariance=9,
        angular_velocity=3,
        angular_velocity_covariance=9,
        linear_acceleration=3,
        linear_acceleration_covariance=9,
    ),
    MAGNETIC_FIELD: Shape(magnetic_field=3, magnetic_field_covariance=9),
    VECTOR: Shape(vector=3),
    'geometry_msgs/msg/QuaternionStamped': Shape(quaternion=4),
    POSE: Shape(position=3, orientation=4),
    'geometry_msgs/msg/PoseWithCovarianceStamped': Shape(position=3, orientation=4, pose_noise=36),
    'geometry_msgs/msg/TransformStamped': Shape(strings=2, position=3, orientation=4),
    ODOMETRY: Shape(
        strings=2, position=3, orientation=4, pose_noise=36, linear=3, angular=3, twist_noise=36
    ),
    ESTIMATE: Shape(
        last_byte='state', orientation=4, orientation_covariance=9, angular_velocity=3, gyro_bias=3
    ),
}
POSES = tuple(kind for kind, shape in SHAPES.items() if 'position' in shape.fields)
_WHOLE = Shape()
"""Of the irregular messages, which decode to the sample and nothing else."""


@dataclass(frozen=True)
class Messages:
    """Decoded messages of one type."""

    shape: Shape
    t: Array
    numbers: Array

    def __getitem__(self, field: str) -> Array:
        return self.numbers[:, self.shape.columns(field)]

    def estimates(self) -> Estimates:
        """An `AttitudeEstimate` has its numbers in the order of an estimate's row."""
        return Estimates(np.column_stack([self.t, self.numbers]))

    def present(self, payload: Payload) -> Array | slice:
        """The rows that do not mark a sensor's sample as absent."""
        flag = self.shape.covariance_of(payload.field)
        return slice(None) if flag is None else self.numbers[:, flag] != _ABSENT

    def samples(self, payload: Payload) -> Samples:
        return Samples(self.t, self[payload.field])[self.present(payload)]


def _locate(data: bytes, shape: Shape, ros1: bool) -> tuple[str, int]:
    """The byte order, and where the doubles begin. Either encoding has its stamp at byte 4."""
    if not ros1 and data[:2] not in (b'\0\0', b'\0\1'):
        raise ValueError('is not in plain CDR')
    order, at = '<' if ros1 or data[1] else '>', 12
    for _ in range(shape.strings):
        at += 0 if ros1 else -at % 4
        at += 4 + int.from_bytes(data[at : at + 4], 'little' if order == '<' else 'big')
    at += 0 if ros1 else (4 - at) % 8
    if at + 8 * shape.doubles + bool(shape.last_byte) > len(data):
        raise ValueError('is too short for its type')
    return order, at


def decode(message_type: str, raw: Sequence[bytes], ros1: bool = False) -> Messages:
    """Raises ValueError for bytes that are no such message. A last byte becomes a last number."""
    if message_type in irregular.CODECS:
        times, values = zip(
            *(irregular.decode(message_type, data, ros1) for data in raw), strict=True
        )
        if len({len(row) for row in values}) > 1:
            raise ValueError('has another number of values than the rest')
        return Messages(_WHOLE, np.array(times), np.array(values))
    shape = SHAPES[message_type]
    t = np.empty(len(raw))
    numbers = np.empty((len(raw), shape.doubles + bool(shape.last_byte)))
    whole = raw.table if isinstance(raw, EqualMessages) else None
    sizes = np.fromiter(map(len, raw if whole is None else ()), int)
    left = np.arange(len(raw))
    while len(left):
        # Messages of one size and frame name have one layout; a topic seldom has more than one.
        first = raw[left[0]]
        order, at = _locate(first, shape, ros1)
        if whole is None:
            rows = left[sizes[left] == len(first)]
            chosen = raw if len(rows) == len(raw) else [raw[row] for row in rows]
            table = np.frombuffer(b''.join(chosen), np.uint8).reshape(len(rows), -1)
        else:
            rows, table = left, whole if len(left) == len(raw) else whole[left]
        name_lengths = table[:, 12:16].view('<u4')[:, 0]
        alike = (name_lengths == name_lengths[0]) & (ros1 | (table[:, 1] == table[0, 1]))
        if not alike.all():
            rows, table = rows[alike], table[alike]
        stamps = table[:, 4:12].copy().view(f'{order}u4')
        left = np.setdiff1d(left, rows, assume_unique=True) if len(rows) < len(left) else left[:0]
        into = slice(None) if len(rows) == len(raw) else rows
        t[into] = from_stamp(stamps[:, 0] if ros1 else stamps[:, 0].astype(np.int32), stamps[:, 1])
        end = at + 8 * shape.doubles
        numbers[into, : shape.doubles] = table[:, at:end].view(f'{order}f8')
        if shape.last_byte:
            numbers[into, -1] = table[:, end]
    return Messages(shape, t, numbers)


def decode_one(message_type: str, data: bytes) -> tuple[float, Any]:
    """The stamp and the numbers of one CDR message."""
    if message_type in irregular.CODECS:
        return irregular.decode(message_type, data)
    shape = SHAPES[message_type]
    order, at = _locate(data, shape, ros1=False)
    stamp = from_stamp(*struct.unpack_from(f'{order}iI', data, 4))
    return stamp, struct.unpack_from(f'{order}{shape.doubles}d', data, at)


def value_in(payload: Payload, numbers: Sequence[float]) -> Sequence[float] | None:
    """One sensor's sample in a message, unless it is marked as absent."""
    shape = SHAPES.get(payload.message_type, _WHOLE)
    flag = shape.covariance_of(payload.field)
    return (
        None
        if flag is not None and numbers[flag] == _ABSENT
        else numbers[shape.columns(payload.field)]
    )


class CdrEncoder:
    """Writes CDR messages of one type. Fields that are not given are zero, or absent in an Imu."""

    def __init__(self, message_type: str, *frames: str) -> None:
        self._shape = SHAPES[message_type]
        self._marks_absent = message_type == IMU
        self._frames = b''
        for frame in frames:
            text = frame.encode() + b'\0'
            self._frames += bytes(-len(self._frames) % 4) + struct.pack('<I', len(text)) + text
        self._frames += bytes(-len(self._frames) % 8)

    def wrap(self, stamp: bytes, body: bytes) -> bytes:
        """One message, from its fields as little-endian doubles."""
        return b''.join((_LITTLE_ENDIAN_CDR, stamp, self._frames, body))

    def encode(self, t: Array, fields: Mapping[str, Array]) -> list[bytes]:
        shape, start = self._shape, 12 + len(self._frames)
        end = start + 8 * shape.doubles
        table = np.zeros((len(t), end + 4 * bool(shape.last_byte)), np.uint8)
        table[:, :start] = np.frombuffer(_LITTLE_ENDIAN_CDR + bytes(8) + self._frames, np.uint8)
        stamps = table[:, 4:12].view('<i4')
        numbers = table[:, start:end].view('<f8')
        stamps[:, 0], stamps[:, 1] = to_stamp(t)
        for name, columns in shape.fields.items():
            if name in fields:
                numbers[:, columns] = fields[name]
            elif self._marks_absent and (flag := shape.covariance_of(name)):
                numbers[:, flag] = _ABSENT
        if shape.last_byte:
            table[:, end] = fields[shape.last_byte]
        return [row.tobytes() for row in table]


def stamp_of(data: bytes) -> bytes:
    """A message's stamp as we would encode it. A float is too coarse to carry it exactly."""
    return data[4:12] if data[1] else data[7:3:-1] + data[11:7:-1]


def frame_of(data: bytes, ros1: bool) -> str:
    """A message's frame_id."""
    length = int.from_bytes(data[12:16], 'little' if ros1 or data[1:2] != b'\0' else 'big')
    return bytes(data[16 : 16 + length]).rstrip(b'\0').decode(errors='replace')
