"""A pandas DataFrame as the text of one table, so that it is read by the rules of a CSV file."""

import csv
import functools
import sys
from collections.abc import Iterator
from typing import Any

from adcs_ros.recordings.tables.sources import Source
from adcs_ros.validation.errors import InputError

_BLOCK_ROWS = 20_000


def is_dataframe(value: object) -> bool:
    """A caller with a DataFrame has imported pandas already, so it is never imported here."""
    pandas = sys.modules.get('pandas')
    return pandas is not None and isinstance(value, pandas.DataFrame)


def dataframe_source(frame: Any, name: str) -> Source:
    if frame.empty:
        raise InputError(f'{name}: has no {"columns" if len(frame) else "rows"}')
    blocks = functools.partial(_blocks, _plain(frame))
    return Source(None, name, name, blocks, is_sheet=True, first_row=-1)


def _plain(frame: Any) -> Any:
    """A copy with one row of titles, the index's stamps as a column, and only a CSV's types."""
    pandas = sys.modules['pandas']
    columns = [(_title(title), frame.iloc[:, i]) for i, title in enumerate(frame.columns)]
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    for level in reversed(levels):
        is_stamps = level.dtype.kind in 'mMf'  # unnamed whole numbers only count the rows
        title = 'time' if level.name is None else _title(level.name)
        if (level.name is not None or is_stamps) and title.lower() not in {
            t.lower() for t, _ in columns
        }:
            columns.insert(0, (title, pandas.Series(level)))
    titles, cells = [], []
    for title, column in columns:
        column = column.reset_index(drop=True)
        if column.dtype.kind == 'm':
            title, column = f'{title} (s)', column.dt.total_seconds()
        elif column.dtype.kind == 'b':
            column = column.astype('Int8')
        elif column.dtype.kind not in 'Mfiu':
            column = column.map(_one_line, na_action='ignore')
        titles.append(title)
        cells.append(column)
    return pandas.concat(cells, axis=1).set_axis(titles, axis=1)


def _title(title: Any) -> str:
    parts = title if isinstance(title, tuple) else (title,)
    return ' '.join(filter(None, map(_one_line, parts)))


def _one_line(value: Any) -> str:
    return ' '.join(str(value).replace('"', "'").split())


def _blocks(frame: Any) -> Iterator[str]:
    for start in range(0, len(frame), _BLOCK_ROWS):
        yield frame.iloc[start : start + _BLOCK_ROWS].to_csv(
            sep='\t', index=False, header=not start, lineterminator='\n', quoting=csv.QUOTE_NONE
        )
