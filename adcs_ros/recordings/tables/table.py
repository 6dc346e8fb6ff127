"""The rows of one table, as numbers."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.tables.cells import BLANK, COMMENT, EMPTY, number, split
from adcs_ros.recordings.tables.column import Column
from adcs_ros.recordings.tables.header_layout import HeaderLayout
from adcs_ros.recordings.tables.loggers import logger_of
from adcs_ros.recordings.tables.sources import Source
from adcs_ros.validation.errors import InputError

Parsers = Mapping[int, Callable[[str], float]]
"""A parser for each column of stamps, since those need not be plain numbers."""
_MOST_LISTED = 100
_ODD = re.compile(r'\n\D')  # a line that may be no row


class Table:
    """One table of a log. Its rows are read only when they are asked for."""

    def __init__(self, source: Source, layout: HeaderLayout) -> None:
        self.source, self.layout, self.header = source, layout, layout.header
        self.remarks = '\n'.join(layout.above)
        self.logger = logger_of([column.title[-200:] for column in self.header], self.remarks)
        self.warnings: list[str] = []
        self._by_name: dict[str, list[int]] = {}
        for index, column in enumerate(self.header):
            grouped = Column.of(column.full_title) if column.group else column
            for name in {column.name, column.short_name, grouped.name}:
                self._by_name.setdefault(name, []).append(index)

    def find(self, title: str) -> int | None:
        """The column with that title, or else with that number."""
        alike = self._by_name.get(Column.of(title).name, [])
        found = [i for i in alike if self.header[i].title.lower() == title.lower()] or alike
        if len(found) > 1:
            raise InputError(f'{self.source.place}: has more than one column "{title}"')
        if not found and re.fullmatch(r'[0-9]{1,5}', title) and int(title) < len(self.header):
            return int(title)
        return found[0] if found else None

    def find_first(self, title: str) -> int | None:
        """As `find`, but the title may repeat, as the time may beside each sensor."""
        called = (index for index, column in enumerate(self.header) if column.is_called(title))
        return next(called, None) if Column.of(title).name in self._by_name else self.find(title)

    def listing(self) -> str:
        if not self.layout.has_header:
            return f'no header, so its columns are the numbers 0 to {len(self.header) - 1}'
        return f'the columns {", ".join(c.full_title for c in self.header[:_MOST_LISTED])}'

    def first_cells(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else '' for cells in self.layout.head]

    def first_numbers(self, indices: Sequence[int], parsers: Parsers | None = None) -> Array:
        """(rows, indices), with NaN for a cell that is not a number."""
        numbers = np.full((len(self.layout.head), len(indices)), np.nan)
        for column, index in enumerate(indices):
            parse = (parsers or {}).get(index, number)
            for row, cell in enumerate(self.first_cells(index)):
                with contextlib.suppress(ValueError, OverflowError):
                    numbers[row, column] = parse(cell)
        return np.where(numbers == EMPTY, np.nan, numbers)

    def blocks(self, indices: list[int], parsers: Parsers) -> Iterator[Array]:
        """(rows, indices) floats, a part of the file at a time. Other columns may hold anything."""
        above, read, found = set(self.layout.above), 0, False
        for block in self.source.blocks():
            if block.isspace():
                read += block.count('\n')
                continue
            lines = block.removesuffix('\n').split('\n')
            skipped = max(len(self.layout.above) - read, 0)
            if not skipped and block[0].isdigit() and block[-1] == '\n' and not _ODD.search(block):
                numbers = self._parse_at_once(lines, block, indices, parsers)
                if numbers is not None:
                    read, found = read + len(lines), True
                    yield numbers
                    continue
            kept = [
                at
                for at, line in enumerate(lines[skipped:], skipped)
                if line[:1].isdigit()
                or (line.strip(BLANK) and line not in above and not COMMENT.match(line))
            ]
            if kept[-1:] == [len(lines) - 1] and block[-1] != '\n' and self._is_cut(lines[-1]):
                cut = read + kept.pop() + 1
                self.warnings.append(
                    f'Line {cut} of {self.source.name} is cut off, and is left out.'
                )
            if kept:
                found, rows = True, [lines[at] for at in kept]
                numbers = self._parse_at_once(rows, '\n'.join(rows) + '\n', indices, parsers)
                if numbers is None:
                    numbers = np.array(
                        [self._parse(read + at + 1, lines[at], indices, parsers) for at in kept]
                    )
                yield numbers
            read += len(lines)
        if not found:
            raise InputError(f'{self.source.place}: has a header but no rows')

    def _is_cut(self, line: str) -> bool:
        short = len(split(line, self.layout.delimiter)) < len(self.header)
        return short or bool(re.search(r'(\d[eE][-+]?|[-+\0])$', line[-4:]))

    def _parse_at_once(
        self, rows: list[str], text: str, indices: list[int], parsers: Parsers
    ) -> Array | None:
        """Many times faster than row by row, but only for regular rows. `text` is all of them."""
        d, empty = self.layout.delimiter, repr(EMPTY)
        if d == ' ':
            d, rows = '\t', ['\t'.join(row.split()) for row in rows]
            text = '\n'.join(rows) + '\n'
        gaps = rows[0].count(d)
        ends_with_delimiter = gaps == len(self.header) and text.count(d + '\n') == len(rows)
        if '"' in text or text.count(d) != len(rows) * gaps:
            return None
        if gaps >= len(self.header) and not ends_with_delimiter:
            return None
        load = functools.partial(
            np.loadtxt, delimiter=d, usecols=indices, comments=None, ndmin=2, encoding=None
        )
        with contextlib.suppress(ValueError, OverflowError):
            return load(rows)
        filled = text if d == ',' else text.replace(',', '.')
        filled = filled.replace(d + d, d + empty + d).replace(d + d, d + empty + d)
        filled = filled.replace(d + '\n', d + empty + '\n')
        rows = rows if filled == text else filled.split('\n')[:-1]
        for_stamps: Any = dict(parsers)
        for converters in (None, for_stamps):  # plain numbers are far quicker without
            with contextlib.suppress(ValueError, OverflowError):
                return load(rows, converters=converters)
        return None

    def _parse(self, at: int, line: str, indices: list[int], parsers: Parsers) -> list[float]:
        cells, width = split(line, self.layout.delimiter), len(self.header)
        at += self.source.first_row - 1
        place = f'{self.source.place}, {"row" if self.source.is_sheet else "line"} {at}'
        if any(cells[width:]) and not self.source.is_sheet:  # where no cell can slip sideways
            hint = '; with decimal commas, separate cells with semicolons'
            raise InputError(
                f'{place}: has {len(cells)} cells, but the header has {width}'
                + hint * (self.layout.delimiter == ',')
            )
        cells += [''] * (width - len(cells))
        values = []
        for index in indices:
            try:
                values.append(parsers.get(index, number)(cells[index]))
            except (ValueError, OverflowError):
                raise InputError(
                    f'{place}: {self.header[index].full_title} is "{cells[index][:40]}", which is '
                    f'no number{", date or time" * (index in parsers)}'
                ) from None
        return values


@dataclass(frozen=True)
class Selection:
    """The columns of one table that hold one thing, in the order of its axes."""

    table: Table
    indices: tuple[int, ...]

    @property
    def columns(self) -> list[Column]:
        return [self.table.header[index] for index in self.indices]

    @property
    def titles(self) -> tuple[str, ...]:
        return tuple(column.full_title for column in self.columns)
