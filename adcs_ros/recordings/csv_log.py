"""Sensors from a CSV log: `t`, then `<sensor>_x, _y, _z` or `<sensor>_qx … _qw`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.sections import CsvSettings
from adcs_ros.errors import InputError
from adcs_ros.recordings.csv_header import SECONDS
from adcs_ros.recordings.csv_table import EMPTY, Table
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Payload

_VECTOR, _QUATERNION = ('x', 'y', 'z'), ('qx', 'qy', 'qz', 'qw')
_TYPES = {
    'gyro': r'gyr\w*_x',
    'accelerometer': r'acc\w*_x',
    'magnetometer': r'mag\w*_x',
    'sun': r'sun\w*_x',
    'nadir': r'nadir\w*_x',
    'star_tracker': r'(star|str|tracker)\w*_qx',
}
_OTHERS = {
    'truth': _QUATERNION,
    'cage_field': _VECTOR,
    'cage_current': _VECTOR,
    'cage_polarity': _VECTOR,
}
_SLOWEST_STEP = 600.0  # s between rows, in a log whose stamps are no dates and name no unit


class NoSensors(InputError):
    """No column has a name that shows what sensor it is from."""


def is_date(t: float) -> bool:
    """Whether a stamp looks like Unix seconds, rather than the time since some start."""
    return 3e8 < t < 1e10


def _axes(sensor: Sensor) -> tuple[str, ...]:
    if sensor.payload in (Payload.CHANNELS, Payload.FRAME):
        return tuple(map(str, range(sensor.channels)))
    return {Payload.QUATERNION: _QUATERNION, Payload.FIX: ('lat', 'lon', 'alt')}.get(
        sensor.payload, _VECTOR
    )


class CsvLog:
    _expected = '(or what csv.time names), then gyro_x, gyro_y and so on'

    def __init__(self, path: Path, settings: CsvSettings) -> None:
        self._table, self._settings = Table(path, settings.time, self._expected), settings
        self._notes: list[str] = []

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        found = {}
        for column in self._table.header:
            name = column.short_name.rpartition('_')[0]
            kind = next(
                (t for t, form in _TYPES.items() if re.fullmatch(form, column.short_name)), None
            )
            if kind in ('sun', 'nadir') and not has_references:
                self._notes.append(f'{name}: not used, since no environment says where it points')
            elif kind and (in_laboratory or kind != 'accelerometer'):
                found[name] = {'type': kind}
                self._notes.append(f'{name}: {kind}')
        if not found:
            raise NoSensors(
                f'{self._table.path}: found no columns such as gyro_x, so name its sensors in a '
                f'configuration. {self.listing()}'
            )
        return found

    def read(self, config: Config) -> Log:
        groups = {n: self._find(n, s.columns, _axes(s)) for n, s in config.sensors.items()}
        groups |= {
            n: self._find(n, getattr(self._settings, n), axes) for n, axes in _OTHERS.items()
        }
        groups = {name: indices for name, indices in groups.items() if indices}
        streams = self._collect(groups)
        unit = self._time_unit(max(streams.values(), key=len).t) if streams else 1.0
        streams = {
            name: Samples(samples.t / unit, samples.values) for name, samples in streams.items()
        }
        others = {name: streams.pop(name, None) for name in _OTHERS}
        stated = {
            n: self._with_unit(n, s, groups[n]) for n, s in config.sensors.items() if n in groups
        }
        return Log(
            str(self._table.path),
            config.model_copy(update={'sensors': config.sensors | stated}),
            streams,
            others['truth'],
            others['cage_field'],
            others['cage_current'],
            self._notes,
            self._table.warnings,
        )

    def _collect(self, groups: dict[str, list[int]]) -> dict[str, Samples]:
        parts: dict[str, list[Samples]] = {name: [] for name in groups}
        ends = np.cumsum([1, *map(len, groups.values())])
        for numbers in self._table.blocks([self._table.time, *sum(groups.values(), [])]):
            empty = numbers == EMPTY
            numbers[empty] = np.nan
            cells = {name: slice(*ends[i : i + 2]) for i, name in enumerate(groups)}
            if 'cage_polarity' in cells and 'cage_current' in cells:
                numbers[:, cells['cage_current']] *= numbers[:, cells['cage_polarity']]
            for name, columns in cells.items():
                filled = ~empty[:, columns].all(axis=1)
                parts[name].append(Samples(numbers[filled, 0], numbers[filled, columns]))
        return {name: Samples.join(parts.pop(name)) for name in groups}

    def listing(self) -> str:
        return (
            f'It has the columns {", ".join(column.title for column in self._table.header[:100])}.'
        )

    def _find(self, name: str, titles: Sequence[str] | None, axes: Sequence[str]) -> list[int]:
        """No columns at all are no error, unless the configuration names them."""
        wanted = titles or [f'{name}_{axis}' for axis in axes]
        found = [self._table.find(title) for title in wanted]
        if None in found and (titles or any(index is not None for index in found)):
            missing = wanted[found.index(None)]
            raise InputError(
                f'{self._table.path}: the column {missing} is missing. {self.listing()}'
            )
        return [index for index in found if index is not None]

    def _with_unit(self, name: str, sensor: Sensor, indices: list[int]) -> Sensor:
        """The header's unit counts, unless the configuration gives one."""
        units = {self._table.header[index].unit for index in indices} - {None}
        if not sensor.units or not units:
            return sensor
        if len(units) > 1:
            raise InputError(f'{self._table.path}: the columns of {name} differ in unit')
        stated = str(units.pop())
        stated = 'G' if stated == 'g' and 'G' in sensor.units else stated
        if 'unit' in sensor.model_fields_set:
            if sensor.units.get(stated, sensor.to_si) != sensor.to_si:
                self._table.warnings.append(
                    f'The header has {name} in {stated}, but its configured unit is used.'
                )
            return sensor
        if stated not in sensor.units:
            raise InputError(
                f'{self._table.path}: {name} is in "{stated}", which is not one of '
                f'{", ".join(sensor.units)}; set sensors.{name}.unit to the nearest'
            )
        self._notes.append(f'{name}: in {stated}, as the header says')
        return sensor.model_copy(update={'unit': stated})

    @np.errstate(all='ignore')
    def _time_unit(self, t: Array, in_doubt: str | None = None) -> float:
        """How many of the stamps' unit a second has. `in_doubt` is the unit if nothing shows it."""
        column = self._table.header[self._table.time]
        if (stated := self._settings.time_unit or column.unit) in SECONDS:
            return SECONDS[str(stated)]
        known = np.unique(t[np.isfinite(t)])
        for unit, size in SECONDS.items():
            if len(known) and is_date(np.median(known) / size):  # a date, in no other unit
                self._notes += [f'{column.name}: Unix time in {unit}'] * (unit != 's')
                return size
        step = np.median(np.diff(known)) if len(known) > 2 else 0.0
        # Whole numbers that are several apart come as often from millis() as from a slow logger.
        if step > _SLOWEST_STEP or (step >= 2 and not (known % 1).any()):
            if in_doubt:
                return SECONDS[in_doubt]
            raise InputError(
                f'{self._table.path}: its stamps are {step:.3g} apart, and their unit is unclear; '
                'set csv.time_unit to s, ms, us or ns'
            )
        return 1.0
