"""A log from tables: CSV files or sheets, one or several. docs/logs.md has the rules."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.configuration.schema import Config
from adcs_ros.numerics import spool
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.tables import numeric_clues, sensor_units
from adcs_ros.recordings.tables.axis_sets import AxisSet
from adcs_ros.recordings.tables.locating import OTHERS, Locator, Parts
from adcs_ros.recordings.tables.opening import open_tables
from adcs_ros.recordings.tables.row_times import Timing
from adcs_ros.recordings.tables.sources import Source
from adcs_ros.recordings.tables.stamp_column import is_date
from adcs_ros.recordings.tables.streams import join_parts, read_streams
from adcs_ros.recordings.tables.table import Table
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Space
from adcs_ros.world.world_settings import TruthSettings

__all__ = ['CsvLog', 'NoSensors', 'is_date']

_MOST_NAMED = 30  # of the files that are skipped


class NoSensors(InputError):
    """No column has a name that shows what sensor it is from."""


class CsvLog:
    _expected = 'gyro_x, gyro_y and so on'

    def __init__(self, paths: Sequence[Path | Source], settings: CsvSettings) -> None:
        names = (one.name if isinstance(one, Source) else str(one) for one in paths)
        self.name, self._settings = ', '.join(names), settings
        self._contents = open_tables(paths, settings)
        self._tables = self._contents.tables
        if not self._tables:
            if isinstance(paths[0], Source):
                raise InputError(
                    f'{self.name}: has no columns of numbers, such as t, {self._expected}'
                )
            what = 'holds no .mcap, .db3 or .bag file, and no' if paths[0].is_dir() else None
            raise InputError(
                f'{self.name}: {what or "is neither a bag nor a"} CSV log, which has rows of '
                f'numbers under a header such as {settings.time or "t"}, {self._expected}'
            )
        self._locator = Locator(self.name, self._tables, settings)
        self._used: list[Table] = []
        self._choices: list[str] = []
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._found: dict[str, Any] = {}

    def find_sensors(self, in_laboratory: bool, has_references: bool) -> dict[str, Any]:
        sensors = self._locator.sensors()
        self._notes += self._locator.passed_over([keys['type'] for keys in sensors.values()])
        if in_laboratory and 'accelerometer' not in [keys['type'] for keys in sensors.values()]:
            self._warnings += self._locator.weightless()
        for name, keys in sensors.items():
            if keys['type'] in ('sun', 'nadir') and not has_references:
                self._notes.append(f'{name}: not used, since no environment says where it points')
            elif in_laboratory or keys['type'] != 'accelerometer':
                self._found[name] = keys
        if not self._found:
            raise NoSensors(
                f'{self.name}: found no columns such as gyro_x, so name its sensors and their '
                f'columns in a configuration. {self.listing()}'
            )
        return self._found

    def read(self, config: Config) -> Log:
        located = self._locator.everything(config)
        streams = self._collect(located, config.sensors, needs_date=bool(config.environment.orbit))
        others = {name: streams.pop(name, None) for name in OTHERS}
        stated = {name: self._with_unit(name, config, located[name], streams) for name in streams}
        config = config.model_copy(update={'sensors': config.sensors | stated})
        if others['truth']:
            config = self._with_truth(config, located['truth'], others['truth'], streams)
        return Log(
            self.name,
            config,
            streams,
            others['truth'],
            others['cage_field'],
            others['cage_current'],
            *self.remarks(),
            files=tuple(filter(None, dict.fromkeys(table.source.file for table in self._used))),
        )

    def listing(self) -> str:
        return ' '.join([self._locator.listing(), *(f'{one}.' for one in self._contents.failures)])

    def remarks(self) -> tuple[list[str], list[str]]:
        """The notes and the warnings so far. The first note says what was taken for what."""
        notes = ['; '.join(dict.fromkeys(self._choices))] * bool(self._choices) + self._notes
        unused = [table.source.name for table in self._tables if table not in self._used]
        if skipped := sorted(unused + self._contents.others):
            more = f' and {len(skipped) - _MOST_NAMED} more' * (len(skipped) > _MOST_NAMED)
            notes.append(f'to skip {", ".join(skipped[:_MOST_NAMED])}{more}')
        warnings = [*dict.fromkeys(text for table in self._used for text in table.warnings)]
        failures = [f'{failure}. It is skipped.' for failure in self._contents.failures]
        return notes, warnings + self._warnings + failures

    def _collect(
        self,
        located: Mapping[str, Parts],
        sensors: Mapping[str, Sensor],
        needs_date: bool = False,
        in_doubt: str | None = None,
    ) -> dict[str, Samples]:
        pieces: dict[str, list[tuple[Table, Samples]]] = {name: [] for name in located}
        self._used = [*dict.fromkeys(part.table for parts in located.values() for part in parts)]
        for table in self._used:
            wanted = {n: one for n, parts in located.items() for one in parts if one.table is table}
            timing = Timing(table, self._settings, len(self._used) > 1, needs_date)
            for name, samples in read_streams(table, timing, wanted, in_doubt).items():
                if name in sensors:
                    first = located[name][0]
                    samples = sensor_units.in_one_unit(samples, sensors[name], wanted[name], first)
                    if samples.values.shape[1] < sensors[name].channels:
                        samples = spool.transformed(samples, _with_unknown_height)
                pieces[name].append((table, samples))
            self._choices += [timing.choice] * bool(timing.choice)
        streams = {name: join_parts(name, parts) for name, parts in pieces.items()}
        if len(self._used) > 1:
            self._warnings += _apart(streams)
        return streams

    def _with_unit(
        self, name: str, config: Config, parts: Parts, streams: Mapping[str, Samples]
    ) -> Sensor:
        sensor, first = config.sensors[name], parts[0]
        is_recognised = isinstance(first, AxisSet)
        unit, why = sensor_units.stated_unit(name, sensor, first), ''
        is_open = sensor.units and not unit and 'unit' not in sensor.model_fields_set
        if is_open and (is_recognised or not self._locator.is_own(first.table)):
            unit, why = sensor_units.unstated_unit(name, config, first, streams)
        if unit or is_recognised or name in self._found or len(parts) > 1:
            how = (f' in {unit}' + f' ({why})' * bool(why)) * bool(unit)
            axes = self._found.get(name, {}).get('axes', ())
            how += f', with the axes {" ".join(axes)}' * bool(axes)
            self._choices.append(f'{self._locator.describe(parts)} as {name}{how}')
        return sensor.model_copy(update={'unit': unit}) if unit else sensor

    def _with_truth(
        self, config: Config, parts: Parts, poses: Samples, streams: Mapping[str, Samples]
    ) -> Config:
        """With the vertical of the motion capture that wrote it, unless that is configured."""
        up = parts[0].table.logger.up
        truth = config.truth or TruthSettings(mode='mocap')
        is_told = 'up' in truth.mocap.model_fields_set or truth.mode != 'mocap'
        if is_told or isinstance(config.world(), Space):
            up = None
        for name, sensor in config.sensors.items():
            if up and sensor.type == 'accelerometer' and name in streams:
                first = next(spool.parts(poses))
                force_body = sensor.in_body_si(
                    numeric_clues.during(streams[name], first), config.world()
                )
                up = 'z' if numeric_clues.is_z_up(first, force_body) else up
        if up or isinstance(parts[0], AxisSet):
            vertical = f', with {up} up (truth.mocap.up)' * bool(up)
            self._choices.append(f'{self._locator.describe(parts)} as the truth{vertical}')
        if not up:
            return config
        mocap = truth.mocap.model_copy(update={'up': up})
        return config.model_copy(update={'truth': truth.model_copy(update={'mocap': mocap})})


def _with_unknown_height(fixes: Samples) -> Samples:
    return Samples(fixes.t, np.column_stack([fixes.values, np.full(len(fixes), np.nan)]))


def _apart(streams: Mapping[str, Samples]) -> list[str]:
    """Files from two devices often have two clocks."""
    spans = {name: spool.span(one.t) for name, one in streams.items()}
    spans = {name: ends for name, ends in spans.items() if np.isfinite(ends[0])}
    if not spans:
        return []
    main = max(spans, key=lambda name: len(streams[name]))
    return [
        f'The stamps of {name} ({start:.13g} to {end:.13g} s) never meet those of {main} '
        f'({spans[main][0]:.13g} to {spans[main][1]:.13g} s). Their files need one clock.'
        for name, (start, end) in spans.items()
        if end < spans[main][0] or start > spans[main][1]
    ]
