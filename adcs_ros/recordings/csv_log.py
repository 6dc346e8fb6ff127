"""Sensors from a CSV log: `t`, then `<sensor>_x, _y, _z` or `<sensor>_qx … _qw`."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.errors import InputError
from adcs_ros.recordings.csv_table import EMPTY, TIME_NAMES, read_table
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Payload

_VECTOR, _QUATERNION = ('x', 'y', 'z'), ('qx', 'qy', 'qz', 'qw')
_TYPE_BY_PREFIX = {
    'gyr': 'gyro',
    'acc': 'accelerometer',
    'mag': 'magnetometer',
    'sun': 'sun',
    'nadir': 'nadir',
}
_TIME_UNITS = {'nanoseconds': 1e9, 'microseconds': 1e6, 'milliseconds': 1e3}


def _axes(sensor: Sensor) -> tuple[str, ...]:
    if sensor.payload in (Payload.CHANNELS, Payload.FRAME):
        return tuple(map(str, range(sensor.channels)))
    return {Payload.QUATERNION: _QUATERNION, Payload.FIX: ('lat', 'lon', 'alt')}.get(
        sensor.payload, _VECTOR
    )


class CsvLog:
    def __init__(self, path: Path) -> None:
        self._table = read_table(path)
        self._notes: list[str] = []

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        found = {}
        for column in self._table.names:
            name, _, axis = column.rpartition('_')
            kind = next(
                (t for prefix, t in _TYPE_BY_PREFIX.items() if name.startswith(prefix)), None
            )
            kind = (
                kind
                if axis == 'x'
                else 'star_tracker'
                if axis == 'qx' and re.match('star|str|tracker', name)
                else None
            )
            if kind in ('sun', 'nadir') and not has_references:
                self._notes.append(f'{name}: not used, since no environment says where it points')
            elif kind and (in_laboratory or kind != 'accelerometer'):
                found[name] = {'type': kind}
                self._notes.append(f'{name}: {kind}')
        if not found:
            raise InputError(
                f'{self._table.path}: found no columns such as gyro_x, so name its sensors in a '
                f'configuration. {self.listing()}'
            )
        return found

    def read(self, config: Config) -> Log:
        axes = {name: _axes(sensor) for name, sensor in config.sensors.items()}
        axes |= {'truth': _QUATERNION, 'cage_field': _VECTOR}
        groups = {name: columns for name in axes if (columns := self._columns(name, axes[name]))}
        time = next(name for name in TIME_NAMES if name in self._table.names)
        numbers = self._table.columns([time, *(c for columns in groups.values() for c in columns)])
        t, at, streams = self._seconds(numbers[:, 0]), 1, {}
        for name, columns in groups.items():
            values, at = numbers[:, at : at + len(columns)], at + len(columns)
            empty = values == EMPTY
            streams[name] = Samples(t, np.where(empty, np.nan, values))[~empty.all(axis=1)]
        truth, cage_field = streams.pop('truth', None), streams.pop('cage_field', None)
        return Log(
            str(self._table.path),
            config,
            streams,
            truth,
            cage_field,
            self._notes,
            self._table.warnings,
        )

    def listing(self) -> str:
        return f'It has the columns {", ".join(self._table.names)}.'

    def _columns(self, name: str, axes: tuple[str, ...]) -> list[str]:
        wanted = [f'{name.lower()}_{axis}' for axis in axes]
        missing = [column for column in wanted if column not in self._table.names]
        if missing and missing != wanted:
            raise InputError(
                f'{self._table.path}: the column {missing[0]} is missing. {self.listing()}'
            )
        return [] if missing else wanted

    def _seconds(self, t: Array) -> Array:
        t = np.where(t == EMPTY, np.nan, t)
        typical = np.median(t[np.isfinite(t)]) if np.isfinite(t).any() else 0.0
        for unit, size in _TIME_UNITS.items():
            if 3e8 < typical / size < 1e10:  # a date, in no other unit
                self._notes.append(f't: Unix time in {unit}')
                return t / size
        return t
