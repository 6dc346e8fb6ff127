"""A table of numbers from CSV text, however a person or a spreadsheet saved it."""

import csv
import re
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cached_property
from pathlib import Path

import numpy as np

from adcs_ros.errors import InputError
from adcs_ros.files import read_text
from adcs_ros.recordings.csv_header import Column
from adcs_ros.samples import Array

EMPTY = -1.7e308
"""Stands for an empty cell, which is no sample, whereas NaN is a bad one."""
_MOST_COLUMNS = 20_000
_COMMENT = re.compile(r'\s*#(?![A-Z/0]+[!?]|N/A)')  # not a spreadsheet's error, such as #VALUE!
_MISSING = {'', 'na', 'n/a', '#n/a', 'null', 'none', '-'}


@dataclass(frozen=True)
class Table:
    header: list[Column]
    time: int
    """The index of the column of stamps."""
    lines: list[tuple[int, str]]
    """With their numbers in the file."""
    delimiter: str
    path: Path
    warnings: list[str]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for index, column in enumerate(self.header):
            for name in {column.name, column.short_name}:
                found.setdefault(name, []).append(index)
        return found

    def find(self, title: str) -> int | None:
        alike = self._by_name.get(Column.of(title).name, [])
        found = [i for i in alike if self.header[i].title.lower() == title.lower()] or alike
        if len(found) > 1:
            raise InputError(f'{self.path}: has more than one column "{title}"')
        return found[0] if found else None

    def numbers(self, indices: list[int]) -> Array:
        """(rows, indices) floats. Other columns may hold anything."""
        try:
            return self._parse_quickly(indices)
        except ValueError:
            return np.array([self._parse_line(*line, indices) for line in self.lines])

    def _parse_quickly(self, indices: list[int]) -> Array:
        d, empty = self.delimiter, repr(EMPTY)
        text = '\n'.join(line for _, line in self.lines) + '\n'
        if '"' in text or text.count(d) != len(self.lines) * (len(self.header) - 1):
            raise ValueError
        text = text.replace(d + d, d + empty + d).replace(d + d, d + empty + d)
        rows = text.replace(d + '\n', d + empty + '\n').splitlines()
        return np.loadtxt(rows, delimiter=d, usecols=indices, comments=None, ndmin=2)

    def _parse_line(self, number: int, line: str, indices: list[int]) -> list[float]:
        cells = _split(line, self.delimiter)
        if any(cells[len(self.header) :]):
            hint = '; with decimal commas, separate cells with semicolons' * (self.delimiter == ',')
            raise InputError(
                f'{self.path}, line {number}: has {len(cells)} cells, but the header has '
                f'{len(self.header)}{hint}'
            )
        cells += [''] * (len(self.header) - len(cells))
        values = []
        for index in indices:
            try:
                values.append(_number(cells[index], index == self.time))
            except ValueError:
                raise InputError(
                    f'{self.path}, line {number}: {self.header[index].title} is '
                    f'"{cells[index][:40]}", '
                    'which is no number'
                ) from None
        return values


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _number(cell: str, is_time: bool) -> float:
    if cell.lower() in _MISSING:
        return EMPTY
    if is_time and (
        date := re.fullmatch(
            r'(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)([.,]\d+)?(Z|[-+]\d\d:\d\d)?', cell
        )
    ):
        whole = datetime.fromisoformat(date[1] + (date[3] or '').replace('Z', '+00:00'))
        return whole.replace(tzinfo=whole.tzinfo or timezone.utc).timestamp() + _number(
            date[2] or '0', False
        )
    return float(cell.replace('\N{MINUS SIGN}', '-').replace(',', '.'))


def read_table(path: Path, time_title: str | None = None) -> Table:
    """The header is the first line with a column of stamps; titles may come before it."""
    text = read_text(path)
    lines = [
        (number, line)
        for number, line in enumerate(text.split('\n'), 1)
        if line.strip(' \t,;"\x1a')
    ]
    for position, (_, line) in enumerate(lines[:100]):
        delimiter = max(',;\t|', key=line.count)
        if line.count(delimiter) >= _MOST_COLUMNS:
            raise InputError(f'{path}: has more than {_MOST_COLUMNS:,} columns')
        header = [Column.of(title) for title in _split(line.lstrip('# '), delimiter)]
        times = [index for index, column in enumerate(header) if column.is_time(time_title)]
        if len(header) > 1 and times:
            rows = [
                row
                for row in lines[position + 1 :]
                if row[1] != line and not _COMMENT.match(row[1])
            ]
            warnings = []
            if rows and not text.endswith('\n') and _is_cut_off(rows[-1][1], delimiter, header):
                warnings.append(f'Line {rows.pop()[0]} of {path.name} is cut off, and is left out.')
            if not rows:
                raise InputError(f'{path}: has a header but no rows')
            return Table(header, times[0], rows, delimiter, path, warnings)
    raise InputError(
        f'{path}: is neither a bag nor a CSV log, whose header has "{time_title or "t"}" (or what '
        'csv.time names), then gyro_x, gyro_y and so on'
    )


def _is_cut_off(line: str, delimiter: str, header: list[Column]) -> bool:
    return line.count(delimiter) < len(header) - 1 or bool(
        re.search(r'(\d[eE][-+]?|[-+])$', line[-4:])
    )
