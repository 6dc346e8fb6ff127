"""Which of a log's columns to take for each type of sensor, and for the truth."""

import re
from collections.abc import Collection, Iterable
from itertools import compress

import numpy as np

from adcs_ros.recordings.tables.axis_sets import UNITS_OF, AxisSet, axis_sets
from adcs_ros.recordings.tables.column import words
from adcs_ros.recordings.tables.numeric_clues import shows_gravity, typical_size
from adcs_ros.recordings.tables.table import Selection, Table
from adcs_ros.recordings.tables.vocabulary import OWN_SENSORS, SECOND_CHOICE, SOURCE

_MOST_SOURCES = 20  # a column with more values than that holds readings, and not names
_MOST_SETS = 100  # of one type, whose first rows are looked at


def own_sensors(table: Table) -> dict[str, str]:
    """The name and type of each sensor whose columns are named in our own way."""
    return {
        column.short_name.rpartition('_')[0]: kind
        for column in table.header
        for kind, form in OWN_SENSORS.items()
        if re.fullmatch(form, column.short_name)
    }


def recognise(tables: Iterable[Table], kind: str, taken: Collection[Selection]) -> list[Selection]:
    """The best columns for a type of sensor or for "truth". If several tie, all are given."""
    used = {(one.table, index) for one in taken for index in one.indices}
    likely = [
        (one, measures[1])
        for table in tables
        for one in axis_sets(table)
        if (measures := one.measures()) and measures[0] == kind
        if (table, one.indices[0]) not in used
    ]
    ranks = {one: rank for one, doubt in likely[:_MOST_SETS] if (rank := _rank(one, kind, doubt))}
    return [one for one, rank in ranks.items() if rank == min(ranks.values())]


def mixed_sources(selection: Selection) -> str | None:
    """The evidence that several sensors take turns to fill these columns, or None."""
    table = selection.table
    for index, column in enumerate(table.header):
        if re.fullmatch(SOURCE, words(column.title)):
            filled = [any(row) for row in np.isfinite(table.first_numbers(selection.indices))]
            names = [*dict.fromkeys(filter(None, compress(table.first_cells(index), filled)))]
            if 1 < len(names) <= min(_MOST_SOURCES, sum(filled) / 2):
                return (
                    f'{column.title} is "{names[0][:40]}" in some and "{names[1][:40]}" in others'
                )
    return None


def _rank(one: AxisSet, kind: str, doubt: int) -> tuple[int, ...] | None:
    """The lowest is the best. None for an acceleration from which gravity was taken away."""
    values, table = one.table.first_numbers(one.indices), one.table
    is_empty = not typical_size(values)
    lacks_gravity = False
    if kind == 'accelerometer' and not is_empty:
        unit = one.columns[0].unit_among(UNITS_OF[kind]) or table.logger.units.get(kind)
        shown = shows_gravity(values, UNITS_OF[kind].get(unit or ''))
        if shown is False:
            return None
        lacks_gravity = not shown
    whole = f'{table.source.name} {one.titles[0]}'
    preferred = (n for n, form in enumerate(table.logger.prefers) if re.search(form, whole))
    return (
        is_empty and kind != 'gyro',
        lacks_gravity,
        next(preferred, _MOST_SETS),
        doubt,
        is_empty,
        bool(re.search(SECOND_CHOICE, words(whole))),
    )
