"""A table of numbers from CSV text, however a person or a spreadsheet saved it."""

import csv
import re
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from adcs_ros.errors import InputError
from adcs_ros.files import read_text
from adcs_ros.samples import Array

EMPTY = -1.7e308
"""Stands for an empty cell, which is no sample, whereas NaN is a bad one."""
TIME_NAMES = ('t', 'time', 'timestamp')
_COMMENT = re.compile(r'\s*#(?![A-Z/0]+[!?]|N/A)')  # not a spreadsheet's error, such as #VALUE!
_MISSING = {'', 'na', 'n/a', '#n/a', 'null', 'none', '-'}


@dataclass(frozen=True)
class Table:
    names: list[str]
    lines: list[tuple[int, str]]
    """With their numbers in the file."""
    delimiter: str
    path: Path
    warnings: list[str]

    def columns(self, names: list[str]) -> Array:
        """(rows, names) floats. Other columns may hold anything."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f'{self.path}: has more than one column "{name}"')
        indices = [self.names.index(name) for name in names]
        try:
            return self._parse_quickly(indices)
        except ValueError:
            return np.array([self._parse_line(*line, indices) for line in self.lines])

    def _parse_quickly(self, indices: list[int]) -> Array:
        d, empty = self.delimiter, repr(EMPTY)
        text = '\n'.join(line for _, line in self.lines) + '\n'
        if '"' in text or text.count(d) != len(self.lines) * (len(self.names) - 1):
            raise ValueError
        text = text.replace(d + d, d + empty + d).replace(d + d, d + empty + d)
        rows = text.replace(d + '\n', d + empty + '\n').splitlines()
        return np.loadtxt(rows, delimiter=d, usecols=indices, comments=None, ndmin=2)

    def _parse_line(self, number: int, line: str, indices: list[int]) -> list[float]:
        cells = _split(line, self.delimiter)
        if any(cells[len(self.names) :]):
            hint = '; with decimal commas, separate cells with semicolons' * (self.delimiter == ',')
            raise InputError(
                f'{self.path}, line {number}: has {len(cells)} cells, but the header has '
                f'{len(self.names)}{hint}'
            )
        cells += [''] * (len(self.names) - len(cells))
        values = []
        for index in indices:
            try:
                values.append(_number(cells[index], self.names[index] in TIME_NAMES))
            except ValueError:
                raise InputError(
                    f'{self.path}, line {number}: {self.names[index]} is "{cells[index][:40]}", '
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


def read_table(path: Path) -> Table:
    """The header is the first line with a column `t`; titles may come before it."""
    text = read_text(path)
    lines = [
        (number, line)
        for number, line in enumerate(text.split('\n'), 1)
        if line.strip(' \t,;"\x1a')
    ]
    for position, (_, header) in enumerate(lines[:100]):
        delimiter = max(',;\t|', key=header.count)
        names = [
            re.sub(r'[\s-]+', '_', name.lower()) for name in _split(header.lstrip('# '), delimiter)
        ]
        if len(names) > 1 and any(name in TIME_NAMES for name in names):
            rows = [
                row
                for row in lines[position + 1 :]
                if row[1] != header and not _COMMENT.match(row[1])
            ]
            warnings = []
            if rows and not text.endswith('\n') and rows[-1][1].count(delimiter) < len(names) - 1:
                warnings.append(f'Line {rows.pop()[0]} of {path.name} is cut off, and is left out.')
            if not rows:
                raise InputError(f'{path}: has a header but no rows')
            return Table(names, rows, delimiter, path, warnings)
    raise InputError(
        f'{path}: is neither a bag nor a CSV log, whose header has "t", then gyro_x, gyro_y and '
        'so on'
    )
