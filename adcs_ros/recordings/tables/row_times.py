"""When each row of a table was sampled: by the best of its clocks, or else by a rate."""

import re
from collections.abc import Iterable

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt, parts, span, spooled, stretches
from adcs_ros.recordings.tables.column import words
from adcs_ros.recordings.tables.packed_time import PackedTime
from adcs_ros.recordings.tables.stamp_column import (
    Clock,
    UnclearUnit,
    is_date,
    typical_step,
    unwrapped,
    written_form,
)
from adcs_ros.recordings.tables.table import Parsers, Table
from adcs_ros.recordings.tables.vocabulary import (
    COUNTER,
    NOT_TIME,
    OWN_TIME_NAMES,
    RATE_REMARK,
    SECONDS,
    TIME,
)
from adcs_ros.validation.errors import InputError

_MOSTLY = 0.9  # of the rows: a clock may step back or repeat in the rest
_MOST_ROWS_PER_STAMP = 3  # sensors may have a row each; more means that the clock is too coarse
_COUNTER_PERIODS = (2**8, 2**16, 2**32)
_MOST_CLOCKS = 50  # columns that are tried


class Timing:
    """In a log of `several` tables, a key of `settings` serves only those that need it."""

    def __init__(
        self, table: Table, settings: CsvSettings, several: bool, needs_date: bool
    ) -> None:
        self._table, self._settings, self._several = table, settings, several
        remarked = re.search(RATE_REMARK, table.remarks)
        self._rate = settings.rate or (float(remarked[1].replace(',', '.')) if remarked else 0.0)
        self._clock = self._configured() or self._best() or self._counter()
        if self._clock:
            self._clock.settle_date_order(needs_date)
        elif not self._rate:
            raise InputError(
                f'{table.source.place}: has no column of stamps; name it in csv.time, or give the '
                f'rows a second in csv.rate. It has {table.listing()}.'
            )
        self.indices: list[int] = []
        self.parsers: Parsers = {}
        if self._clock:
            self._packed = PackedTime(table, self._clock, settings, needs_date)
            self.indices = self._clock.indices + self._packed.indices
            self.parsers = {**self._clock.parsers, **self._packed.parsers}
        self.choice = ''
        """What was taken for the time, once it is read. Empty if that was obvious."""

    @np.errstate(all='ignore')
    def seconds(self, numbers: Array, in_doubt: str | None = None) -> Array:
        """Each row's stamp in seconds, from the numbers in the columns `indices`."""
        if not (clock := self._clock):
            return self._by_rows(len(numbers))
        t = clock.joined(numbers[:, : len(clock.indices)])
        if self._rate and self._is_counter(clock):
            for period in _COUNTER_PERIODS:
                t = unwrapped(t, period)
            first = span(t)[0]
            return self._by_rate((part - first for part in parts(t)), clock.title)
        unit = None if self._several and clock.unit else self._settings.time_unit
        packed = self._packed.seconds(t, numbers[:, len(clock.indices) :])
        try:
            t = clock.seconds(t, unit, in_doubt) if packed is None else packed
        except UnclearUnit:
            if not self._settings.rate:
                raise
            return self._by_rows(len(t))
        is_named = self._settings.time or self._table.header[clock.indices[0]].is_time(None)
        is_trusted = (
            is_named and packed is None and clock.form != 'time' and len(clock.indices) == 1
        )
        if (self._settings.rate or not is_trusted) and _is_coarse(excerpt(t)):
            return self._in_place_of(clock, t)
        if self._settings.rate and not self._several:
            self._table.warnings.append(
                f'csv.rate is not used, since {clock.title} has the stamps.'
            )
        if (reading := clock.reading or self._packed.reading) or not is_trusted:
            self.choice = f'{clock.title} as the time' + f' ({reading})' * bool(reading)
        return t

    def _by_rate(self, counts: Iterable[Array], what: str, start: float = 0.0) -> Array:
        self.choice = f'{what} at {self._rate:g} Hz as the time'
        return spooled(start + count / self._rate for count in counts)

    def _by_rows(self, rows: int, start: float = 0.0) -> Array:
        counts = (np.arange(stretch.start, stretch.stop) for stretch in stretches(rows))
        return self._by_rate(counts, 'the rows', start)

    def _in_place_of(self, clock: Clock, t: Array) -> Array:
        if not self._rate:
            raise InputError(
                f'{self._table.source.place}: most stamps in {clock.title} repeat; name a finer '
                'column in csv.time, or give the rows a second in csv.rate'
            )
        return self._by_rows(len(t), span(t)[0])

    def _configured(self) -> Clock | None:
        title = self._settings.time
        index = self._table.find_first(title) if title else None
        if title and index is None and not self._several:
            raise InputError(
                f'{self._table.source.place}: has no column "{title}", which csv.time names. It '
                f'has {self._table.listing()}.'
            )
        return None if index is None else Clock(self._table, index, self._settings)

    def _best(self) -> Clock | None:
        """The column with one of our titles, or else the finest that looks like a time."""
        table = self._table
        own = next((i for i, column in enumerate(table.header) if column.is_time(None)), None)
        if own is not None and written_form(table, own) in ('number', 'date and time'):
            return Clock(table, own, self._settings)
        likely = [index for index in range(len(table.header)) if self._may_be_time(index)]
        clocks = [Clock(table, index, self._settings) for index in likely[:_MOST_CLOCKS]]
        clocks = [*{clock.title: clock for clock in clocks}.values()]  # a date and its time are one
        unreadable = [clock for clock in clocks if not _distinct(clock.first_stamps)]
        clocks = [*filter(_runs, clocks)]
        finest = max((_distinct(clock.first_stamps) for clock in clocks), default=0)
        clocks = [clock for clock in clocks if _distinct(clock.first_stamps) >= _MOSTLY * finest]
        best = [one for one in clocks if self._merit(one) == max(map(self._merit, clocks))]
        if len(best) > 1:
            raise InputError(
                f'{table.source.place}: {best[0].title} and {best[1].title} could each be the '
                'time; name one in csv.time'
            )
        if best or self._rate:
            return next(iter(best), None)
        # Take an unreadable column, so that the error in reading it names the line and the cell.
        return next((one for one in unreadable if any(table.first_cells(one.indices[0]))), None)

    def _may_be_time(self, index: int) -> bool:
        column = self._table.header[index]
        named = re.search(TIME, words(column.title)) or column.unit in SECONDS
        is_written_so = written_form(self._table, index) != 'number'
        return is_written_so or bool(named and not re.search(NOT_TIME, words(column.title)))

    def _merit(self, clock: Clock) -> tuple[bool, bool, bool]:
        """A logger's best, then a date, since an orbit needs one, and then the plainest title."""
        column, last = self._table.header[clock.indices[0]], np.nanmax(clock.first_stamps)
        return (
            bool(re.fullmatch(self._table.logger.time or '', column.title, re.I)),
            any(is_date(last / size) for size in (1, 1e3, 1e6, 1e9)),
            words(column.label) in OWN_TIME_NAMES,
        )

    def _counter(self) -> Clock | None:
        """With a rate, a column that counts the samples also shows where some were lost."""
        named = [i for i, c in enumerate(self._table.header) if re.search(COUNTER, words(c.title))]
        clocks = (Clock(self._table, index, self._settings) for index in named[:_MOST_CLOCKS])
        return next(filter(self._is_counter, clocks), None) if self._rate else None

    def _is_counter(self, clock: Clock) -> bool:
        t = clock.first_stamps
        is_named = re.search(COUNTER, words(clock.title)) and not clock.unit
        return bool(is_named and typical_step(t) == 1 and (np.diff(t) == 1).mean() > 0.5)


def _distinct(t: Array) -> int:
    return len(np.unique(t[np.isfinite(t)]))


@np.errstate(all='ignore')
def _runs(clock: Clock) -> bool:
    """Whether the stamps run steadily: forwards, or backwards if the newest row is first."""
    t = clock.first_stamps[np.isfinite(clock.first_stamps)]
    steps = np.diff(t)
    forwards, backwards = (steps > 0).sum(), (steps < 0).sum()
    is_steady = max(forwards, backwards) >= _MOSTLY * (forwards + backwards) - 1
    return bool(len(t) and is_steady and (steps.any() or clock.form != 'number' or len(t) == 1))


def _is_coarse(t: Array) -> bool:
    return len(t[np.isfinite(t)]) > _MOST_ROWS_PER_STAMP * _distinct(t)
