"""A table of numbers from CSV text, however a person or a spreadsheet saved it."""

import contextlib
import csv
import re
from collections.abc import Iterator
from datetime import datetime, timezone
from itertools import islice
from pathlib import Path

import numpy as np

from adcs_ros import limits
from adcs_ros.errors import InputError
from adcs_ros.files import text_blocks
from adcs_ros.recordings.csv_header import Column
from adcs_ros.samples import Array

EMPTY = -1.7e308
"""Stands for an empty cell, which is no sample, whereas NaN is a bad one."""
_COMMENT = re.compile(r'\s*(#(?![A-Z/0]+[!?]|N/A)|//)')  # not a spreadsheet's #VALUE!
_MISSING = {'', 'na', 'n/a', '#n/a', 'null', 'none', '-'}
_BLANK = ' \t,;"\x1a\0'
_DATE = re.compile(
    r'(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)([.,]\d+)? ?(?:[Zz]|UTC|([-+]\d\d):?(\d\d)?)?', re.ASCII
)
_MOST_TITLES = 100


class Table:
    """The header is the first line with a column of stamps. The rows are read when asked for."""

    def __init__(self, path: Path, time_title: str | None = None, expected: str = '') -> None:
        """`expected` tells a user what else the header should have."""
        self.path = path
        self.warnings: list[str] = []
        head = enumerate(next(text_blocks(path), '').split('\n'), 1)
        for number, line in islice((row for row in head if row[1].strip(_BLANK)), _MOST_TITLES):
            self._delimiter = max(',;\t|', key=line.count)
            if line.count(self._delimiter) >= limits.COLUMNS:
                raise InputError(f'{path}: has more than {limits.COLUMNS:,} columns')
            self.header = [Column.of(title) for title in self._split(line.lstrip('# '))]
            times = [i for i, column in enumerate(self.header) if column.is_time(time_title)]
            # A remark may well have the word "time" among its commas, but it names no axis.
            remark = _COMMENT.match(line) and not any(
                '_' in c.title or re.fullmatch(r'q[w0-4]', c.name) for c in self.header
            )
            if len(self.header) > 1 and times and not remark:
                self.time, self._header_line = times[0], (number, line)
                break
        else:
            raise InputError(
                f'{path}: is neither a bag nor a CSV log, whose header has "{time_title or "t"}" '
                + expected
            )
        self._by_name: dict[str, list[int]] = {}
        for index, column in enumerate(self.header):
            for name in {column.name, column.short_name}:
                self._by_name.setdefault(name, []).append(index)

    def find(self, title: str) -> int | None:
        alike = self._by_name.get(Column.of(title).name, [])
        found = [i for i in alike if self.header[i].title.lower() == title.lower()] or alike
        if len(found) > 1:
            raise InputError(f'{self.path}: has more than one column "{title}"')
        return found[0] if found else None

    def blocks(self, indices: list[int]) -> Iterator[Array]:
        """(rows, indices) floats, a part of the file at a time. Other columns may hold anything."""
        (skipped, title), first, found = self._header_line, 1, False
        for block in text_blocks(self.path):
            if block.isspace():
                first += block.count('\n')
                continue
            lines = list(enumerate(block.removesuffix('\n').split('\n'), first))
            first += len(lines)
            rows = [
                row
                for row in lines[skipped:]
                if row[1][:1].isdigit()
                or (row[1].strip(_BLANK) and row[1] != title and not _COMMENT.match(row[1]))
            ]
            if rows and rows[-1] == lines[-1] and block[-1] != '\n' and self._is_cut(rows[-1][1]):
                self.warnings.append(
                    f'Line {rows.pop()[0]} of {self.path.name} is cut off, and is left out.'
                )
            skipped, found = 0, found or bool(rows)
            if rows:
                yield self._parse(rows, indices)
        if not found:
            raise InputError(f'{self.path}: has a header but no rows')

    def _is_cut(self, line: str) -> bool:
        short = line.count(self._delimiter) < len(self.header) - 1
        return short or bool(re.search(r'(\d[eE][-+]?|[-+\0])$', line[-4:]))

    def _parse(self, rows: list[tuple[int, str]], indices: list[int]) -> Array:
        d, empty = self._delimiter, repr(EMPTY)
        text = '\n'.join(line for _, line in rows) + '\n'
        if '"' not in text and text.count(d) == len(rows) * (len(self.header) - 1):
            text = text if d == ',' else text.replace(',', '.')
            text = text.replace(d + d, d + empty + d).replace(d + d, d + empty + d)
            lines = text.replace(d + '\n', d + empty + '\n').split('\n')[:-1]
            with contextlib.suppress(ValueError):
                return np.loadtxt(lines, delimiter=d, usecols=indices, comments=None, ndmin=2)
        return np.array([self._parse_line(*row, indices) for row in rows])

    def _parse_line(self, number: int, line: str, indices: list[int]) -> list[float]:
        cells, width = self._split(line), len(self.header)
        if any(cells[width:]):
            hint = '; with decimal commas, separate cells with semicolons' * (
                self._delimiter == ','
            )
            raise InputError(
                f'{self.path}, line {number}: has {len(cells)} cells, but the header has '
                f'{width}{hint}'
            )
        cells += [''] * (width - len(cells))
        values = []
        for index in indices:
            try:
                values.append(_number(cells[index], index == self.time))
            except (ValueError, OverflowError):
                raise InputError(
                    f'{self.path}, line {number}: {self.header[index].title} is '
                    f'"{cells[index][:40]}", which is no '
                    f'number{" or ISO date" * (index == self.time)}'
                ) from None
        return values

    def _split(self, line: str) -> list[str]:
        try:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except (csv.Error, StopIteration):
            return [line]
        return [cell.strip() for cell in cells]


def _number(cell: str, is_time: bool) -> float:
    if cell.lower() in _MISSING:
        return EMPTY
    if is_time and (date := _DATE.fullmatch(cell)):
        zone = f'{date[4]}:{date[5] or "00"}' if date[4] else ''
        whole = datetime.fromisoformat(f'{date[1]}T{date[2]}{zone}')
        seconds = whole.replace(tzinfo=whole.tzinfo or timezone.utc).timestamp()
        return seconds + _number(date[3] or '0', False)
    return float(cell.replace('\N{MINUS SIGN}', '-').replace(',', '.'))
