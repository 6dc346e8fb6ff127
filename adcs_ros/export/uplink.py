"""The calibration as the C struct `AdcsCalibration`, and as bytes for an uplink."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from adcs_ros.export.roster import Member, Role, Roster
from adcs_ros.geometry.quaternions import unit
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Space

VERSION = 1
"""`ADCS_CALIBRATION_VERSION`. Raise both when the struct changes."""
_ZERO = (0.0, 0.0, 0.0)
_LARGEST = 1e15  # the filter squares its settings, and a float ends near 1e38
_LEAST_LOOK_BACK = 1.0  # s, for delays that no configuration mentions
_MOST_STAMP_DELAY = 2.0  # s; a larger time_offset is another clock, and no delay
# In a room: the size of an error that no model covers, rad, and the seconds for which it lasts.
_TRAVEL = 0.1, 0.3
_BENT_FIELD = 0.05, 10.0


def calibration_fields(roster: Roster) -> dict[str, Any]:
    """Named and ordered as in adcs_state.h. A list is an array, and a tuple is a small struct."""
    gyro, settings, world = roster.gyro, roster.config.estimator, roster.world
    clock = world.time_offset if isinstance(world, Space) else 0.0
    coarse_clock = float(np.float32(np.clip(clock, -_LARGEST, _LARGEST)))
    learner = roster.offset_sensor
    in_a_room = any(_lasting_error(roster, one) for one in roster.sensors)
    fields = {
        'noise_density': gyro.noise_density,
        'bias_walk': gyro.bias_walk,
        'bias_sigma': gyro.bias_sigma,
        'gain_sigma': max(gyro.scale_sigma, gyro.misalignment_sigma),
        'mag_bias_sigma': learner.sensor.model(world).bias_sigma if learner else 0.0,
        'gate': settings.gate,
        'calibration_sigma': math.hypot(settings.calibration_sigma, in_a_room * _BENT_FIELD[0] / 2),
        'longest_delay': max(map(_delay, roster.sensors)) + _LEAST_LOOK_BACK,
        'orbit_time_offset': (coarse_clock, clock - coarse_clock),
        'turning': world.turning,
        'sensors': [_sensor_fields(roster, one) for one in roster.sensors],
        'input_time_offsets': [one.sensor.time_offset for one in roster.inputs] or [0.0],
        'slopes': _slopes(roster) or [_ZERO],
        'diodes': _diodes(roster) or [(_ZERO, 0.0)],
    }
    if roster.lab and (magnetometers := roster.having(Role.MAGNETOMETER)):
        fields['lab_fields'] = [_lab_field(one) for one in magnetometers]
    for key, value in _floats(fields):
        if not abs(value) < _LARGEST:
            raise InputError(f'{key} is {value:g}, which is too large for single precision.')
    return fields


def _delay(member: Member) -> float:
    return member.sensor.latency + min(max(-member.sensor.time_offset, 0.0), _MOST_STAMP_DELAY)


def _lasting_error(roster: Roster, member: Member) -> tuple[float, float] | None:
    if member.role is Role.COMPASS:
        return _BENT_FIELD
    return _TRAVEL if roster.travels(member) else None


def _sensor_fields(roster: Roster, member: Member) -> dict[str, Any]:
    sensor, lab = member.sensor, roster.lab
    keys = dict(sensor)
    reference = sensor.reference(np.zeros(1), lab) if lab else None
    size, seconds = _lasting_error(roster, member) or (0.0, 0.0)
    ungain = np.linalg.inv(keys.get('gain') or keys.get('soft_iron') or np.eye(3))
    return {
        'offset': keys.get('bias') or keys.get('hard_iron') or _ZERO,
        'ungain': tuple(map(tuple, ungain)),
        'mount': tuple(unit(sensor.mount)),
        'sigma': sensor.model(roster.world).sigma,
        'place': (keys.get('lever_arm') or keys.get('parallax') or _ZERO) if lab else _ZERO,
        'reference': _ZERO if reference is None else tuple(reference[0]),
        'range': sensor.range or 0.0,
        'period': 1 / sensor.rate,
        'time_offset': sensor.time_offset,
        'smoothing_time': sensor.smoothing_time,
        'albedo': keys.get('albedo', 0.0),
        'lasting_noise': size**2 * seconds,
    }


def _slopes(roster: Roster) -> list[Any]:
    known = [dict(one.sensor.sensor)['slopes'].get(one.input.name) for one in roster.slopes]
    return [
        rows[one.channel] if rows else _ZERO for one, rows in zip(roster.slopes, known, strict=True)
    ]


def _diodes(roster: Roster) -> list[Any]:
    return [
        (tuple(unit(normal)), sensor.full_sun * (sensor.gains[k] if sensor.gains else 1.0))
        for sensor in (one.sensor for one in roster.sensors)
        if isinstance(sensor, Photodiodes)
        for k, normal in enumerate(sensor.normals)
    ]


def _lab_field(member: Member) -> dict[str, Any]:
    sensor = member.sensor
    assert isinstance(sensor, Magnetometer)
    return {
        'field_offset': sensor.field_offset,
        'cage_gain': sensor.cage_gain,
        'cage_position': sensor.cage_position,
        'cage_gradient': list(sensor.cage_gradient or [(_ZERO,) * 3] * 3),
    }


def _floats(value: Any, key: str = '') -> Iterator[tuple[str, float]]:
    """Every number in the struct's order, each with the name of its field."""
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _floats(part, name)
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _floats(part, key)
    else:
        yield key, float(value)


def layout(roster: Roster) -> int:
    """A checksum of what is fixed at compile time. A calibration loads only if it has the same."""
    facts = [
        [(one.name, one.role.name, one.sensor.channels) for one in roster.members],
        [(one.sensor.name, one.input.name) for one in roster.slopes],
        [(getattr(one.sensor, 'axes', None), one.sensor.to_si) for one in roster.members],
        roster.offset_sensor and roster.offset_sensor.name,
        roster.lab and roster.lab.caged,
    ]
    return zlib.crc32(repr(facts).encode())


def calibration_bytes(roster: Roster) -> bytes:
    values = [value for _, value in _floats(calibration_fields(roster))]
    body = struct.pack(f'<4sII{len(values)}f', b'ADCS', VERSION, layout(roster), *values)
    return body + struct.pack('<I', zlib.crc32(body))


def checksum(data: bytes) -> int:
    return int.from_bytes(data[-4:], 'little')
