"""Where in a log's tables each sensor is: by its configured columns, its name, or its type."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.tables.axis_sets import UNITS_OF, AxisSet, axis_sets
from adcs_ros.recordings.tables.column import words
from adcs_ros.recordings.tables.recognition import mixed_sources, own_sensors, recognise
from adcs_ros.recordings.tables.table import Selection, Table
from adcs_ros.recordings.tables.vocabulary import NAMES
from adcs_ros.sensors.model import Payload
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import InputError

VECTOR, QUATERNION = ('x', 'y', 'z'), ('qx', 'qy', 'qz', 'qw')
OTHERS = {
    'truth': QUATERNION,
    'cage_field': VECTOR,
    'cage_current': VECTOR,
    'cage_polarity': VECTOR,
}
"""What a log may hold beside its sensors."""
_USUAL_NAMES = {'accelerometer': 'accel', 'magnetometer': 'mag'}
_MOST_LISTED = 5  # tables
_SHORT_LABEL = 8  # characters

Parts = list[Selection]
"""The same columns in one table, or in several that follow each other."""


class Locator:
    def __init__(self, name: str, tables: list[Table], settings: CsvSettings) -> None:
        self._name, self._tables, self._settings = name, tables, settings
        self._recognised: dict[str, Parts] = {}
        timed = {
            table
            for table in tables
            if table.layout.has_header
            and any(c.is_time(settings.time) or c.is_time(None) for c in table.header)
        }
        is_export = len(tables) > 1 and any(table.logger.exports_everything for table in tables)
        self._own = set() if is_export else timed

    def is_own(self, table: Table) -> bool:
        """Whether the time has one of our titles. Titles such as `gyro_x` then name sensors."""
        return table in self._own

    def sensors(self) -> dict[str, dict[str, Any]]:
        """The keys of each sensor, for a log that has no configuration."""
        own = {table: own_sensors(table) for table in self._tables if self.is_own(table)}
        found = {name: kind for kinds in own.values() for name, kind in kinds.items()}
        tables = [t for t in self._tables if not _is_complete([*own.get(t, {}).values()])]
        for kind in NAMES:
            if kind not in found.values() and (parts := recognise(tables, kind, ())):
                name = _USUAL_NAMES.get(kind, kind)
                found[name], self._recognised[name] = kind, parts
        keys: dict[str, dict[str, Any]] = {name: {'type': kind} for name, kind in found.items()}
        for name, parts in self._recognised.items():
            if axes := parts[0].table.logger.axes.get(found[name]):
                keys[name]['axes'] = list(axes)
        return keys

    def passed_over(self, kinds: Collection[str]) -> Iterator[str]:
        """Notes on the columns that look like a sensor, but are not used."""
        for kind in UNITS_OF:
            if kind not in kinds and (parts := recognise(self._tables, kind, ())):
                yield (
                    f'to leave out {self.describe(parts[:1])}; to use them, configure the {kind} '
                    'with those columns'
                )

    def weightless(self) -> list[str]:
        """Why no accelerometer was recognised, if some columns are named like one."""
        return [
            f'{self.describe([one])} read no gravity, so they cannot show which way is up. Log the '
            'acceleration with gravity in it.'
            for table in self._tables
            if not self.is_own(table) or not own_sensors(table)
            for one in axis_sets(table)
            if one.measures() == ('accelerometer', 0)
        ][:1]

    def everything(self, config: Config) -> dict[str, Parts]:
        """Of the configured sensors and of `OTHERS`, those that the log has."""
        found = {
            name: self._recognised[name]
            if name in self._recognised and not sensor.columns
            else _in_own_file(name, sensor, self._of_sensor(name, sensor))
            for name, sensor in config.sensors.items()
        }
        kinds = {name: sensor.type for name, sensor in config.sensors.items()}
        found |= {n: self.named(n, getattr(self._settings, n), axes) for n, axes in OTHERS.items()}
        taken = [part for parts in found.values() for part in parts]
        in_own = {table: self._named_in(table, found, kinds) for table in self._tables}
        missing = [name for name, kind in kinds.items() if not found[name] and kind in NAMES]
        for name in missing:
            if [kinds[other] for other in missing].count(kinds[name]) == 1:
                tables = [table for table in self._tables if not _is_complete(in_own[table])]
                found[name] = recognise(tables, kinds[name], taken)
        if not found['truth']:
            found['truth'] = recognise([t for t in self._tables if not in_own[t]], 'truth', taken)
        for name, parts in found.items():
            self.refuse_rivals(name, parts)
            for part in parts:
                if isinstance(part, AxisSet) and (mixed := mixed_sources(part)):
                    raise InputError(
                        f'{part.table.source.place}: has rows from more than one sensor in the '
                        f'same columns, since {mixed}. Save the rows of each in a file of its own.'
                    )
        return {name: parts for name, parts in found.items() if parts}

    def named(self, name: str, titles: Sequence[str] | None, axes: Sequence[str]) -> Parts:
        """The columns of `name`. Having none is an error only if the configuration names them."""
        wanted = titles or [f'{name}_{axis}' for axis in axes]
        found = {table: [table.find(title) for title in wanted] for table in self._tables}
        parts = [
            Selection(table, tuple(index for index in indices if index is not None))
            for table, indices in found.items()
            if None not in indices
        ]
        nearest = min(found, key=lambda table: found[table].count(None))
        if not parts and (titles or found[nearest].count(None) < len(wanted)):
            missing = wanted[found[nearest].index(None)]
            raise InputError(f'{self._name}: the column {missing} is missing. {self.listing()}')
        return parts

    def refuse_rivals(self, name: str, parts: Parts) -> None:
        """Raises InputError if two different sets of columns fit `name` equally well."""
        recognised = [part for part in parts if isinstance(part, AxisSet)]
        if rival := next((one for one in recognised if one.titles != parts[0].titles), None):
            key = 'csv.truth' if name == 'truth' else f'sensors.{name}.columns'
            one, other = (', '.join(part.titles) + self._of([part]) for part in (parts[0], rival))
            raise InputError(
                f'{self._name}: {name} could be {one}; or else {other}. Name its columns in {key}.'
            )

    def describe(self, parts: Parts) -> str:
        labels = [column.label for column in parts[0].columns]
        is_short = len(labels[0]) <= _SHORT_LABEL and len(labels) <= 4
        return (', '.join(labels) if is_short else f'{labels[0]} …') + self._of(parts)

    def listing(self) -> str:
        if len(self._tables) == 1:
            return f'It has {self._tables[0].listing()}.'
        listed = [f'{t.source.name} has {t.listing()}.' for t in self._tables[:_MOST_LISTED]]
        more = len(self._tables) - len(listed)
        return ' '.join(listed) + f' There are {more} more tables.' * bool(more)

    def _of_sensor(self, name: str, sensor: Sensor) -> Parts:
        axes = _axes(sensor)
        if sensor.payload is Payload.FIX and all(
            table.find(f'{name}_alt') is None for table in self._tables
        ):
            axes = axes[:2]
        return self.named(name, sensor.columns, axes)

    def _of(self, parts: Parts) -> str:
        names = ' and '.join(part.table.source.name for part in parts)
        return f' of {names}' * (len(self._tables) > 1)

    def _named_in(
        self, table: Table, found: Mapping[str, Parts], kinds: Mapping[str, str]
    ) -> list[str]:
        """The types of the sensors that a table of our own form has by name."""
        if not self.is_own(table):
            return []
        return [
            kind
            for name, kind in kinds.items()
            if any(part.table is table and not isinstance(part, AxisSet) for part in found[name])
        ]


def _in_own_file(name: str, sensor: Sensor, parts: Parts) -> Parts:
    """Where each sensor's file has the same titles, or none, the file's name tells them apart."""
    if not sensor.columns:
        return parts
    for form in (rf'\b{re.escape(words(name))}\b', NAMES.get(sensor.type)):
        if form and (own := [p for p in parts if re.search(form, words(p.table.source.name))]):
            return own
    return parts


def _is_complete(kinds: Sequence[str]) -> bool:
    """A table that names a gyro and another sensor in our way has said what it wants used."""
    return 'gyro' in kinds and len(kinds) > 1


def _axes(sensor: Sensor) -> tuple[str, ...]:
    if sensor.payload in (Payload.CHANNELS, Payload.FRAME):
        return tuple(map(str, range(sensor.channels)))
    return {Payload.QUATERNION: QUATERNION, Payload.FIX: ('lat', 'lon', 'alt')}.get(
        sensor.payload, VECTOR
    )
