"""Columns that are the axes of one thing, and what that thing is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from adcs_ros.recordings.tables.column import words
from adcs_ros.recordings.tables.table import Selection, Table
from adcs_ros.recordings.tables.vocabulary import FILLERS, LETTERS, NAMES, NOT_A_SAMPLE, TRUTH
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer

UNITS_OF = {
    'gyro': Gyro.units,
    'accelerometer': Accelerometer.units,
    'magnetometer': Magnetometer.units,
}
_AXES = (
    (('x', 'y', 'z', 'w'), ()),
    (('x', 'y', 'z'), ()),
    (('roll', 'pitch', 'yaw'), ()),
    (('0', '1', '2'), ('3',)),
    (('1', '2', '3'), ('0', '4')),
)
"""The names of a set's axes, and those that would make it a longer list of something else."""
_BY_NAME, _BY_LETTER, _BY_UNIT = range(3)


@dataclass(frozen=True)
class AxisSet(Selection):
    stem: str
    """The words that its titles share."""

    def measures(self) -> tuple[str, int] | None:
        """A type of sensor or "truth", and how sure that is: 0 is the surest."""
        file = words(self.table.source.name)
        if len(self.indices) == 4:
            ranks = (n for n, form in enumerate(TRUTH) if re.search(form, f'{file} {self.stem}'))
            return next((('truth', rank) for rank in ranks), None)
        core = ' '.join(re.sub(FILLERS, '', self.stem).split())
        said = self.stem if core else file  # columns named only x, y, z take their file's name
        if re.search(NOT_A_SAMPLE, said):
            return None
        by_unit = [kind for kind in UNITS_OF if self._unit_fits(kind)]
        named = [(m.end(), kind) for kind, form in NAMES.items() for m in re.finditer(form, said)]
        if named:
            return max(named)[1], _BY_NAME  # the last, as in /gyro/linear_acceleration/x
        for kind, letters in LETTERS.items():
            if core in letters.split() and (kind in by_unit or not self.columns[0].unit):
                return kind, _BY_LETTER
        return (by_unit[0], _BY_UNIT) if len(by_unit) == 1 and self.columns[0].unit else None

    def _unit_fits(self, kind: str) -> bool:
        column = self.columns[0]
        is_gravity = column.unit == 'g' and '(G)' not in column.title
        fits = column.unit_among(UNITS_OF[kind]) in UNITS_OF[kind]
        return fits and column.unit != 'rpm' and not (kind == 'magnetometer' and is_gravity)


def axis_sets(table: Table) -> Iterator[AxisSet]:
    """Titles that differ only in their axis belong together, wherever in the title the axis is."""
    labels = [column.label for column in table.header]
    for pattern, meaning in table.logger.aliases.items():
        labels = [re.sub(pattern, meaning, label, flags=re.I) for label in labels]
    free = {label.lower(): index for index, label in enumerate(labels)}
    for axes, beyond in _AXES:
        for label in labels:
            for found in re.finditer(axes[0], label, re.I):
                before, after = label[: found.start()], label[found.end() :]
                siblings = [f'{before}{axis}{after}'.lower() for axis in axes + beyond]
                if [one in free for one in siblings] == [True] * len(axes) + [False] * len(beyond):
                    indices = tuple(free.pop(one) for one in siblings[: len(axes)])
                    yield AxisSet(table, indices, words(f'{before} {after}'))
