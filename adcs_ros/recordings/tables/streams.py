"""Stamped samples from chosen columns, with one pass over each table."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import Spool, parts, span, spooled, spooled_samples, stretches
from adcs_ros.recordings.tables.cells import EMPTY
from adcs_ros.recordings.tables.row_times import Timing
from adcs_ros.recordings.tables.stamp_column import is_date, typical_step
from adcs_ros.recordings.tables.table import Selection, Table
from adcs_ros.validation.errors import InputError

_LONGEST_BREAK = 10.0  # s, or steps if those are longer, between two parts of a log with no date


def read_streams(
    table: Table, timing: Timing, wanted: Mapping[str, Selection], in_doubt: str | None = None
) -> dict[str, Samples]:
    """A row is a sample of each thing for which it has any cell filled."""
    indices = [*timing.indices, *(index for one in wanted.values() for index in one.indices)]
    ends = np.cumsum([len(timing.indices), *(len(one.indices) for one in wanted.values())])
    cells = {name: slice(*span) for name, span in zip(wanted, pairwise(ends), strict=True)}
    stamps = Spool()
    filled, values = ({name: Spool() for name in wanted} for _ in range(2))
    for numbers in table.blocks(indices, timing.parsers):
        empty = numbers == EMPTY
        numbers[empty] = np.nan
        if 'cage_polarity' in cells and 'cage_current' in cells:
            numbers[:, cells['cage_current']] *= numbers[:, cells['cage_polarity']]
        stamps.append(numbers[:, : ends[0]])
        for name, columns in cells.items():
            filled[name].append(rows := ~empty[:, columns].all(axis=1))
            values[name].append(numbers[rows, columns])
    t = timing.seconds(stamps.array(), in_doubt)
    return {name: Samples(_where(t, filled[name].array()), values[name].array()) for name in wanted}


def _where(t: Array, kept: Array) -> Array:
    return spooled(t[rows][kept[rows]] for rows in stretches(len(t)))


@np.errstate(all='ignore')
def join_parts(name: str, pieces: Sequence[tuple[Table, Samples]]) -> Samples:
    """A logger may start a new file now and then. Pieces that overlap are different logs."""
    if len(pieces) == 1:
        return pieces[0][1]
    spans = {table: span(one.t) for table, one in pieces}
    stamped = [(table, one) for table, one in pieces if np.isfinite(spans[table][0])]
    stamped.sort(key=lambda piece: spans[piece[0]])
    for (first, earlier), (second, _) in pairwise(stamped):
        end, start = spans[first][1], spans[second][0]
        longest = np.inf if is_date(end) else _LONGEST_BREAK * max(typical_step(earlier.t), 1)
        if not 0 < start - end <= longest:
            file = first.source.file
            in_sheets = file and first.source.is_sheet and file == second.source.file
            raise InputError(
                f'{first.source.place} and {second.source.place} both have {name}, and one does '
                'not go on where the other ends; '
                + ('name one in csv.sheet' if in_sheets else 'name only the files of one log')
            )
    return spooled_samples(part for _, one in stamped or pieces for part in parts(one))
