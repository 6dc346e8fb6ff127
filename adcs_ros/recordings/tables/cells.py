"""One line of a table, and one cell of it."""

import csv
import re

from adcs_ros.recordings.tables.dates import STAMP

EMPTY = -1.7e308
"""Stands for an empty cell, which means no sample, whereas NaN means a bad sample."""
BLANK = ' \t,;"\x1a\0'
"""What an empty row may have in it."""
COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|//|%)')  # not a spreadsheet's #VALUE!
_MISSING = {'', 'na', 'n/a', '#n/a', 'null', 'none', '-'}
_NUMBER = re.compile(r'[-+−]?((\d+([.,]\d+|\.)?|[.,]\d+)(e[-+]?\d+)?|nan|inf)', re.I)
_LONGEST_VALUE = 64  # characters


def split(line: str, delimiter: str) -> list[str]:
    """With a space as the delimiter, any run of spaces and tabs is one."""
    if delimiter == ' ':
        line = ' '.join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, StopIteration):
        return [line]
    return [cell.strip() for cell in cells]


def used_width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """A number, a date or a time, as opposed to a word."""
    return len(cell) <= _LONGEST_VALUE and bool(_NUMBER.fullmatch(cell) or STAMP.fullmatch(cell))


def number(cell: str) -> float:
    if is_missing(cell):
        return EMPTY
    return float(cell.replace('\N{MINUS SIGN}', '-').replace(',', '.'))
