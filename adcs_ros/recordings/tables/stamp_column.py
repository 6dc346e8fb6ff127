"""A column of stamps, and what they are in seconds."""

import functools
import re

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.geometry.time import DAY
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import Spool, excerpt, parts, span, spooled
from adcs_ros.recordings.tables import dates
from adcs_ros.recordings.tables.cells import number
from adcs_ros.recordings.tables.column import known_unit, words
from adcs_ros.recordings.tables.table import Parsers, Table
from adcs_ros.recordings.tables.vocabulary import SECONDS
from adcs_ros.validation.errors import InputError

_SLOWEST_STEP = 600.0  # s between rows, in a log whose stamps are no dates and name no unit
_SHORTEST_STEP = 1e-4  # s; IMUs reach 8 kHz
_SLOWEST_LOGGER = 0.5  # s between rows, from a logger whose models differ in their tick
_LIKELY_DATES = (9.4e8, 2.5e9)  # Unix time of the years 2000 to 2049
_MULTIPLE = re.compile(r'(\d+(?:\.\d+)?) ?([^\W\d]+)')  # as in "Time (10 ms)"
_FRACTIONS = {'nanosec': 1e-9, 'nsec': 1e-9, 'nsecs': 1e-9, 'usec': 1e-6}  # beside whole seconds
_MICROS_PERIOD = 2**32  # micros() overflows after 72 minutes
_HOUR = 3600.0
_THOUSANDS = re.compile(r'[1-9]\d?\d?[.,]\d{3}')
_SHORT_YEAR = re.compile(r'\d\d[-/.]\d\d?[-/.]')
_NEARLY = 0.9  # of its period: a clock that falls by so much has started again
NEAREST_DATE = 3  # columns between a date and its time of day


class UnclearUnit(InputError):
    """Nothing shows what the stamps count."""


def is_date(t: float) -> bool:
    """Whether a stamp looks like Unix seconds, rather than the time since some start."""
    return 3e8 < t < 1e10


def typical_step(t: Array) -> float:
    t = excerpt(t)
    known = np.unique(t[np.isfinite(t)])
    return float(np.median(np.diff(known))) if len(known) > 2 else 0.0


def unwrapped(t: Array, period: float) -> Array:
    """Undoes the wrapping of a clock at `period`, unless some stamp is beyond `period`."""
    if span(t)[1] > period:
        return t
    least = period * (0.5 if period == DAY else _NEARLY)  # a log may pause over midnight
    counted, last, restarts = Spool(), -np.inf, 0
    for part in map(np.copy, parts(t)):
        if (known := np.isfinite(part)).any():
            so_far = restarts + np.cumsum(np.diff(part[known], prepend=last) < -least)
            last, restarts = part[known][-1], so_far[-1]
            part[known] += period * so_far
        counted.append(part)
    return counted.array()


def written_form(table: Table, index: int) -> str:
    """The form of a column's first stamp: "number", "date", "time" or "date and time"."""
    cells = (cell for cell in table.first_cells(index)[:50] if re.search(r'\d', cell))
    stamp = dates.STAMP.fullmatch(next(cells, '')[:100])
    parts = ['date'] * bool(stamp['date']) + ['time'] * bool(stamp['parts']) if stamp else []
    return ' and '.join(parts) or 'number'


class Clock:
    """One column of stamps, with any column that completes it."""

    def __init__(self, table: Table, index: int, settings: CsvSettings) -> None:
        self._table, self._column = table, table.header[index]
        self._day_first = {'day_first': True, 'month_first': False}.get(settings.date_order or '')
        self._year_first = settings.date_order == 'year_first'
        self.form = written_form(table, index)
        self._weights = {index: 1.0} | self._other_part(index)
        self.indices = sorted(self._weights)
        self.title = ' and '.join(table.header[i].full_title for i in self.indices)
        self.reading = ''
        """How the stamps were read, for the user. Empty if they were plain seconds."""

    @property
    def parsers(self) -> Parsers:
        return dict.fromkeys(self.indices, self._parse)

    @property
    def unit(self) -> str | None:
        """What the title says, as `Time (ms)`, `TimeUS` and `millis` do."""
        if self.form != 'number' or len(self.indices) > 1:
            return 's'
        if self._column.unit in SECONDS:
            return self._column.unit
        if _MULTIPLE.fullmatch(self._column.unit or ''):
            return None
        named = map(known_unit, re.sub(r'time(stamp)?', ' ', words(self._column.title)).split())
        return next((unit for unit in named if unit in ('s', 'ms', 'us', 'ns')), None)

    @functools.cached_property
    def first_stamps(self) -> Array:
        return self.joined(self._table.first_numbers(self.indices, self.parsers))

    def joined(self, numbers: Array) -> Array:
        """The stamps, in their own unit, from the numbers of `indices`."""
        weights = [self._weights[index] for index in self.indices]
        return spooled((part * weights).sum(axis=1) for part in parts(numbers))

    def settle_date_order(self, needs_date: bool) -> None:
        """Look through the whole table for a date that shows whether 01/02 is in January."""
        cells = (cell for index in self.indices for cell in self._table.first_cells(index))
        seen = set(map(dates.in_either_order, cells))
        if self._day_first is not None or self._year_first or not any(seen):
            return

        def note(cell: str) -> float:
            seen.add(dates.in_either_order(cell.strip()))
            return 0.0

        for _ in self._table.blocks(self.indices, dict.fromkeys(self.indices, note)):
            pass
        found = sorted(filter(None, seen))
        self._day_first = dates.day_is_first(found)
        if self._day_first is None and (needs_date or len(found) > 1):
            raise InputError(
                f'{self._table.source.place}: the date {found[0]} can be read in two ways; set '
                'csv.date_order to day_first or month_first'
            )

    @np.errstate(all='ignore')
    def seconds(self, t: Array, unit: str | None, in_doubt: str | None) -> Array:
        """`unit` is the configured one, and `in_doubt` the one to take if nothing shows it."""
        if self.form != 'number':
            is_dated = is_date(span(t)[1])
            self.reading = '' if is_dated else 'time of day'
            cells = self._table.first_cells(self.indices[-1])
            is_in_minutes = any(re.fullmatch(r'\d+:\d+[.,]\d+', cell) for cell in cells)
            return unwrapped(t, _HOUR if is_in_minutes else DAY)
        ticks = self._ticks(excerpt(t), unit or self.unit, in_doubt)
        self._refuse_thousands(ticks)
        names = {size: name for name, size in SECONDS.items()}
        if ticks != 1 and not unit and self._column.unit not in SECONDS:
            self.reading = f'in {names.get(ticks, f"ticks of {1 / ticks:g} s")}'
        t = unwrapped(t, _MICROS_PERIOD) if ticks > 1 else t
        return t if ticks == 1 else spooled(part / ticks for part in parts(t))

    def _ticks(self, t: Array, stated: str | None, in_doubt: str | None) -> float:
        """The ticks of the stamps in a second."""
        if stated:
            return SECONDS[stated]
        multiple = _MULTIPLE.fullmatch(self._column.unit or '')
        if multiple and float(multiple[1]) and (unit := known_unit(multiple[2])) in SECONDS:
            return SECONDS[unit] / float(multiple[1])
        known, logger = t[np.isfinite(t)], self._table.logger
        middle, step = np.median(known) if len(known) else 0.0, typical_step(known)
        ticks = logger.ticks if re.fullmatch(logger.time or '.*', self._column.title, re.I) else ()
        if ticks and step >= 2:
            return next((size for size in ticks if step / size <= _SLOWEST_LOGGER), ticks[-1])
        for size in (1.0, 1e3, 1e6, 1e9):
            if is_date(middle / size) and self._is_no_uptime(middle / size, step / size, size):
                return size
        # Whole numbers that are several apart come as often from millis() as from a slow logger.
        if step > _SLOWEST_STEP or (step >= 2 and not (known % 1).any()):
            if in_doubt:
                return SECONDS[in_doubt]
            raise UnclearUnit(
                f'{self._table.source.place}: its stamps are {step:.3g} apart, and their unit is '
                'unclear; set csv.time_unit to s, ms, us or ns'
            )
        return 1.0

    def _is_no_uptime(self, date: float, step: float, ticks: float) -> bool:
        """An uptime in µs or ns soon has the size of a date in a longer unit, but takes long steps.

        `date` and `step` are in seconds, if a second has that many `ticks`.
        """
        if step < 1 or step * ticks <= _SLOWEST_STEP:
            return True
        is_likely = _LIKELY_DATES[0] < date < _LIKELY_DATES[1]
        if is_likely and step > _SLOWEST_STEP:
            self._table.warnings.append(
                f'As Unix time, the stamps in {self.title} are {step:.6g} s apart. If they count '
                'something shorter, set csv.time_unit.'
            )
        return is_likely

    def _refuse_thousands(self, ticks: float) -> None:
        """1,520 reads as 1.52. It shows by following 980, or by rows that are too close."""
        cells = self._table.first_cells(self.indices[0])
        marked = [cell for cell in cells if re.search('[.,]', cell)]
        if len(marked) < 3 or not all(map(_THOUSANDS.fullmatch, marked)):
            return
        is_dense = ticks > 1 and typical_step(self.first_stamps) / ticks < _SHORTEST_STEP
        before = cells[: cells.index(marked[0])][-1:]
        is_after_hundreds = marked[0][0] == '1' and re.fullmatch(r'[5-9]\d\d', ''.join(before))
        if is_dense or is_after_hundreds:
            raise InputError(
                f'{self._table.source.place}: {self.title} has "{marked[0]}"; save the stamps '
                'without a separator for thousands'
            )

    def _parse(self, cell: str) -> float:
        try:
            return number(cell)
        except ValueError:
            century = '20' * bool(self._year_first and _SHORT_YEAR.match(cell.strip()))
            return dates.seconds(century + cell.strip(), self._day_first)

    def _other_part(self, index: int) -> dict[int, float]:
        """A time of day's date, a date's time, or the nanoseconds that follow whole seconds."""
        header = self._table.header
        if wanted := {'date': 'time', 'time': 'date'}.get(self.form):
            near = range(max(index - NEAREST_DATE, 0), min(index + NEAREST_DATE + 1, len(header)))
            found = [other for other in near if written_form(self._table, other) == wanted]
            return {min(found, key=lambda other: abs(other - index)): 1.0} if found else {}
        if index + 1 == len(header) or not re.search(r'secs?$', words(self._column.title)):
            return {}
        weight = _FRACTIONS.get(words(header[index + 1].title).rpartition(' ')[2], 0.0)
        whole, part = np.nan_to_num(
            self._table.first_numbers([index, index + 1]), posinf=0, neginf=0
        ).T
        is_fraction = weight and not (whole % 1).any() and (part * weight < 1).all()
        return {index + 1: weight} if is_fraction else {}
