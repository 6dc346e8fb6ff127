"""Who wins. Each experiment counts once, against the best of the paper's methods."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from adcs_ros.papers.study import TableRow

_TIE = 0.05  # a smaller difference is within the scatter of a few tens of runs
_UNEXPLAINED = 'No cause is known. With few runs it may be chance.'
Figures = float | Sequence[float] | None


def _size(figures: Figures) -> float:
    return np.inf if figures is None else float(np.linalg.norm(np.atleast_1d(figures)))


def _standing(ours: Figures, theirs: Figures) -> str:
    if theirs is None:
        return ''
    if abs(_size(ours) - _size(theirs)) <= _TIE * _size(theirs):
        return 'level'
    return 'better' if _size(ours) < _size(theirs) else 'WORSE'


def against_method(row: TableRow) -> str:
    return _standing(row.our_default, row.their_method)


def against_published(row: TableRow) -> str:
    if row.indicative and row.published is not None:
        return 'indicative'
    return _standing(row.our_default, row.published)


def counted(rows: Sequence[TableRow]) -> list[TableRow]:
    """One row for each experiment: its best method here, and its best published figure."""
    found = []
    for experiment in dict.fromkeys(row.experiment for row in rows if row.experiment):
        own = [row for row in rows if row.experiment == experiment]
        best = min(own, key=lambda row: _size(row.their_method))
        published = min((row.published for row in own), key=_size)
        found.append(dataclasses.replace(best, published=published))
    return found


def losses(rows: Sequence[TableRow]) -> list[str]:
    """A sentence for each row that we lose, whether it counts or not."""
    return [
        f'{row.title}. {row.handicap or _UNEXPLAINED}'
        for row in rows
        if 'WORSE' in (against_method(row), against_published(row))
    ]


def _in_words(standings: Sequence[str]) -> str:
    count = Counter(standings)
    return (
        f'better in {count["better"]}, level in {count["level"]} and worse in {count["WORSE"]} of '
        f'{count["better"] + count["level"] + count["WORSE"]}'
    )


def verdict(experiments: Sequence[TableRow]) -> str:
    """The headline, from the rows that `counted` gives."""
    return (
        "Against each paper's best method on the same samples, our default is "
        f'{_in_words(list(map(against_method, experiments)))} experiments'
    )


def published_verdict(experiments: Sequence[TableRow]) -> str:
    return (
        'Against the best published figures, which come from other samples, it is '
        f'{_in_words(list(map(against_published, experiments)))} that can be compared'
    )
