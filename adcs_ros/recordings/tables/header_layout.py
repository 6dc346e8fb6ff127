"""Where a table's header and rows are, among titles, remarks and rows of units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from statistics import median_low

from adcs_ros.recordings.tables.cells import BLANK, COMMENT, is_missing, is_value, split, used_width
from adcs_ros.recordings.tables.column import Column, known_unit, words
from adcs_ros.recordings.tables.loggers import UNHELPFUL_ROW
from adcs_ros.recordings.tables.vocabulary import TIME
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_DELIMITERS = '\t;|, '  # where two split the rows equally well, the earlier is meant
_HEAD_LINES = 1000  # that are looked at: the header is among them
_MOST_TITLES = 100  # lines above the first row
_TYPICAL_ROWS = 10
_MOST_HEADER_ROWS = 8
_AXIS = re.compile(r'(?i)[xyzw]( axis)?')

Line = tuple[int, str]
"""Its number from 1, and its text."""


@dataclass(frozen=True)
class HeaderLayout:
    delimiter: str
    header: list[Column]
    """Where the file has none, the titles are the numbers from 0."""
    above: list[str]
    """The lines before the first row."""
    head: list[list[str]]
    """The cells of the first rows."""
    has_header: bool


def find_layout(place: str, text: str, time_title: str | None) -> HeaderLayout | None:
    """The layout of the table that begins with `text`, or None if it is not a table."""
    everything = text.split('\n', 10 * _HEAD_LINES)[: 10 * _HEAD_LINES]
    lines = list(
        islice((one for one in enumerate(everything, 1) if one[1].strip(BLANK)), _HEAD_LINES)
    )
    if any(line.count(mark) >= limits.COLUMNS for _, line in lines for mark in ',;\t|'):
        raise InputError(f'{place}: has more than {limits.COLUMNS:,} columns')
    time_title = None if (time_title or '').isdigit() else time_title
    found = _header_with_stamps(lines, time_title) or _header_above_rows(lines)
    if not found:
        return None
    delimiter, at, start = found
    head = [split(line, delimiter) for _, line in lines[start:] if not COMMENT.match(line)]
    width = max(map(len, head), default=0)
    if width > limits.COLUMNS:
        raise InputError(f'{place}: has more than {limits.COLUMNS:,} columns')
    if at is None:
        header = [Column.of(str(index)) for index in range(width)]
    else:
        header = _header(lines[:at], lines[at:start], delimiter, _typical_width(head))
    above = everything[: lines[start][0] - 1] if start < len(lines) else everything[: lines[-1][0]]
    return HeaderLayout(delimiter, header, above, head, at is not None)


def _header_with_stamps(lines: list[Line], time_title: str | None) -> tuple[str, int, int] | None:
    """The delimiter, and where the header and the rows start, if a title names the time."""
    for at, (_, line) in enumerate(lines[:_MOST_TITLES]):
        delimiter = max(',;\t|', key=line.count)
        titles = split(line.lstrip('# '), delimiter)
        columns = [Column.of(title) for title in titles]
        if len(titles) < 2 or not any(column.is_time(time_title) for column in columns):
            continue
        # A comment can have the word "time" between commas too, but unlike a header it has no axes.
        if COMMENT.match(line) and not any(
            '_' in column.title or re.fullmatch(r'q[w0-4]', column.name) for column in columns
        ):
            continue
        rows = [split(row, delimiter) for row in _last_rows(lines[at + 1 :])]
        fits = not rows or (max(map(len, rows)) > 1 and _typical_width(rows) <= len(titles))
        start = _end_of_header(lines, at, delimiter)
        if any(map(is_value, titles)):  # "Time,12:00" is a remark, unless the rows follow it
            fits = fits and start == at + 1
        if fits:
            return delimiter, at, start
    return None


def _end_of_header(lines: list[Line], at: int, delimiter: str) -> int:
    for index in range(at + 1, len(lines)):
        cells = split(lines[index][1], delimiter)
        is_row = any(map(is_value, cells)) or all(map(is_missing, cells))
        if not COMMENT.match(lines[index][1]) and (is_row or index > at + _MOST_HEADER_ROWS):
            return index
    return len(lines)


def _header_above_rows(lines: list[Line]) -> tuple[str, int | None, int] | None:
    """The same for any table of numbers, even with no header. The rows are found first."""
    last = _last_rows(lines)
    rows = {mark: [*filter(_is_row, (split(row, mark) for row in last))] for mark in _DELIMITERS}
    if not (fitting := [mark for mark in _DELIMITERS if len(rows[mark]) > len(last) / 2]):
        return None
    if set(fitting) - {' ', ','}:  # a space may also part a date from its time
        fitting = [mark for mark in fitting if mark != ' ']
    delimiter = max(fitting, key=lambda mark: sum(map(_values, rows[mark])))
    typical = rows[delimiter]
    widths, width = {len(cells) for cells in typical}, _typical_width(typical)
    split_lines = [[] if COMMENT.match(line) else split(line, delimiter) for _, line in lines]
    fewest = min(map(_values, typical)) / 2
    alike = {
        index: _is_row(cells) and len(cells) in widths and _values(cells) >= fewest
        for index, cells in enumerate(split_lines[:_MOST_TITLES])
        if cells
    }
    # A line of numbers in the preamble is not the first row, since the next line is not a row.
    starts = [at for at in alike if all(alike.get(at + n, at + n >= len(lines)) for n in range(2))]
    if (start := next(iter(starts or filter(alike.get, alike)), None)) is None:
        return None
    above = {
        at: _titles(lines[at][1], delimiter, width)
        for at in range(max(start - _MOST_HEADER_ROWS, 0), start)
    }
    wide = [at for at, cells in above.items() if len(cells) >= width and not _is_row(cells)]
    named = [at for at in wide if not _are_units(above[at])]
    timed = [at for at in named if _has_time(above[at])]
    if (
        named
        and not timed
        and _has_time(above.get(named[-1] - 1, []))
        and any(map(_is_axis, above[named[-1]]))
    ):
        timed = [named[-1] - 1]  # its last merged cell may be written only once
    if named:
        return delimiter, (timed or named)[-1], start
    if start and len(before := split_lines[start - 1]) > max(width / 3, 2) and not _values(before):
        return delimiter, start - 1, start  # too narrow for its rows, as reading them will say
    return delimiter, None, start


def _header(before: list[Line], own: list[Line], delimiter: str, width: int) -> list[Column]:
    """The columns, from the main row, any rows of axes or units below it, and groups above it."""
    titles = _titles(own[0][1], delimiter, width)
    for _, line in own[1:]:
        cells = _titles(line, delimiter, width)
        if _are_units(cells):
            units = ['' if is_missing(cell) else cell.strip('()[]') for cell in cells]
            pairs = zip_longest(titles, units[: len(titles)], fillvalue='')
            titles = [f'{title} ({unit})' if unit else title for title, unit in pairs]
        elif not COMMENT.match(line) and (not all(titles[:width]) or any(map(_is_axis, cells))):
            triples = zip_longest(titles, _spread(titles, len(cells)), cells, fillvalue='')
            titles = [f'{top} {cell}'.strip() if cell else title for title, top, cell in triples]
            titles = titles[: max(used_width(titles), width)]
    groups = _groups(before, titles, delimiter)
    return [Column.of(title, group) for title, group in zip(titles, groups, strict=True)]


def _groups(before: list[Line], titles: list[str], delimiter: str) -> list[str]:
    """What the rows just above say of the titles that are bare axes."""
    axes = [_is_axis(title) for title in titles]
    firsts = [i for i in range(len(titles) - 1) if axes[i] and titles[i][0] in 'xX' and axes[i + 1]]
    groups = [''] * len(titles)
    for _, line in reversed(before[-_MOST_HEADER_ROWS:]):
        if COMMENT.match(line):
            continue
        cells = split(line, delimiter)
        row = _spread(cells, len(titles))
        spans_axes = len(cells) > 1 and firsts and all(row[i] == row[i + 1] for i in firsts)
        if not spans_axes:
            break
        if not any(map(UNHELPFUL_ROW.fullmatch, cells[:3])):
            groups = [f'{row[i]} {group}'.strip() * axes[i] for i, group in enumerate(groups)]
    return groups


def _titles(line: str, delimiter: str, width: int) -> list[str]:
    """A header that someone typed may be separated in another way than its rows."""
    line = re.sub(r'^ *("?)(#[# ]*|// *|% +)', r'\1', line)
    spaced = re.findall(r'"[^"]*"|(?:[^\s(\[]| ?[(\[][^()\[\]]{0,30}[)\]]|[(\[])+', line)
    by_spaces = [cell.strip(' "') for cell in spaced]
    usual = by_spaces if delimiter == ' ' else split(line, delimiter)
    others = [re.split(r'\s{2,}|\t', line.strip()), split(line, ','), by_spaces]
    if len(usual) == 1 or delimiter == ' ':
        return next((cells for cells in others if len(cells) == width), usual)
    return usual


def _spread(cells: list[str], width: int) -> list[str]:
    """A merged cell is written once, and then as empty ones."""
    padded = cells + [''] * (width - len(cells))
    for index in range(1, len(padded)):
        padded[index] = padded[index] or padded[index - 1]
    return padded


def _last_rows(lines: list[Line]) -> list[str]:
    rows = (line for _, line in reversed(lines) if not COMMENT.match(line))
    return list(islice((row for row in rows if re.search(r'(?<![\w/^])\d', row)), _TYPICAL_ROWS))


def _typical_width(rows: Sequence[list[str]]) -> int:
    return median_low(map(used_width, rows[-_TYPICAL_ROWS:])) if rows else 0


def _values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def _is_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return _values(filled) >= max(2, len(filled) / 2) and not _are_numbered(cells)


def _are_numbered(cells: list[str]) -> bool:
    """As pandas heads the columns that have no names."""
    return len(cells) > 3 and cells == [str(index) for index in range(len(cells))]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    known = [cell for cell in filled if known_unit(cell) or cell[0] in '([']
    return len(known) >= max(3, len(filled) / 3)


def _has_time(titles: list[str]) -> bool:
    return len(titles) > 1 and any(re.search(TIME, words(title)) for title in titles)


def _is_axis(title: str) -> bool:
    return bool(_AXIS.fullmatch(Column.of(title).label))
