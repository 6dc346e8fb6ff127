"""A program of fields in a CSV file: a time in seconds and x, y and z, on each row."""

import csv
import math
import re
from itertools import dropwhile
from pathlib import Path

import numpy as np

from adcs_ros.hardware.cage.cage_settings import LARGEST_FIELD, TESLA_IN
from adcs_ros.host.files import text_blocks
from adcs_ros.numerics.samples import Samples
from adcs_ros.validation.errors import InputError

_UNIT = re.compile(r'(?:^|[\W_])(t|mt|[uµμ]t|nt|g|mg|gauss)\W*$', re.I)
_TIME = re.compile(r'(t|time|seconds)([\W_]+(s|sec|seconds))?\W*', re.I)
_EXAMPLE = 'such as "t,x_uT,y_uT,z_uT"'


def read_field_table(path: Path) -> Samples:
    """The stamps are in seconds from the first row, and the fields in tesla."""
    lines = ''.join(text_blocks(path)).splitlines()
    numbered = ((n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;'))
    if len(kept := list(dropwhile(lambda pair: pair[1].startswith('#'), numbered))) < 2:
        raise InputError(f'{path}: needs a header {_EXAMPLE}, and at least one row')
    delimiter = max(',;\t', key=kept[0][1].count)
    (_, header), *rows = ((n, _cells(path, n, line, delimiter)) for n, line in kept)
    columns, tesla = _columns(path, header)
    for number, cells in rows:
        if not max(columns) < len(cells) <= len(header):
            raise InputError(
                f'{path}, line {number}: has {len(cells)} cells, and the header {len(header)}'
            )
    table = np.array([_numbers(path, n, [row[k] for k in columns], delimiter) for n, row in rows])
    t, fields = table[:, 0] - table[0, 0], table[:, 1:] * tesla
    if (back := np.flatnonzero(np.diff(t) < 0)).size:
        raise InputError(f'{path}, line {rows[back[0] + 1][0]}: the time goes back')
    if (large := np.flatnonzero(np.abs(fields).max(axis=1) > LARGEST_FIELD)).size:
        raise InputError(
            f'{path}, line {rows[large[0]][0]}: {np.abs(fields[large[0]]).max():.3g} T is more '
            f'than any cage makes; give the unit in the header, {_EXAMPLE}'
        )
    return Samples(t, fields)


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.rstrip(f' {delimiter}')], delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f'{path}, line {number}: {error}') from None
    return [cell.strip() for cell in cells]


def _columns(path: Path, header: list[str]) -> tuple[list[int], list[float]]:
    """The indices of the time, x, y and z, and each axis's factor to tesla (1 without a unit)."""
    known = {name.lower(): tesla for name, tesla in TESLA_IN.items()} | {'gauss': TESLA_IN['G']}
    found = [[k for k, title in enumerate(header) if _TIME.fullmatch(title)]]
    for axis in 'xyz':
        named = re.compile(rf'(^b?|[\W_]){axis}[\W_]*$', re.I)
        found.append([k for k, title in enumerate(header) if named.search(_UNIT.sub('', title))])
    if any(len(matches) != 1 for matches in found):
        raise InputError(
            f'{path}: the header must name the time in seconds, x, y and z once each, {_EXAMPLE}; '
            f'it is "{",".join(header)[:80]}"'
        )
    columns = [matches[0] for matches in found]
    units = [_UNIT.search(header[k]) for k in columns[1:]]
    if any(units) and not all(units):
        raise InputError(f'{path}: give the unit of every field in the header, {_EXAMPLE}')
    return columns, [known[re.sub('[µμ]', 'u', unit[1].lower())] if unit else 1.0 for unit in units]


def _numbers(path: Path, number: int, cells: list[str], delimiter: str) -> list[float]:
    found = []
    for cell in cells:
        text = cell.replace('−', '-')
        try:
            found.append(float(text if delimiter == ',' else text.replace(',', '.')))
        except ValueError:
            found.append(math.nan)
        if not math.isfinite(found[-1]):
            raise InputError(f'{path}, line {number}: "{cell[:40]}" is not a number')
    return found
