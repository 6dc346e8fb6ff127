"""Times and dates that are written without separators: 135730 for 13:57:30, beside 240317."""

import math
import re
from datetime import datetime, timezone

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.geometry.time import DAY
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt, parts, spooled, stretches
from adcs_ros.recordings.tables.cells import number
from adcs_ros.recordings.tables.column import words
from adcs_ros.recordings.tables.stamp_column import NEAREST_DATE, Clock, unwrapped, written_form
from adcs_ros.recordings.tables.table import Parsers, Table
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_FORMS = {'hhmmss': 1.0, 'hhmmsscc': 100.0, 'hhmmssmmm': 1000.0, 'hhmm': 0.01}
"""What to divide each form by, to get hhmmss."""
_WITH_DATE = 1e10  # from which a stamp has the digits for a date before its time
_MOST_DAMAGED = 0.01  # share of the stamps that may be no time of day
_SKIPPED = 20.0  # s by which a step is odd; from 135759 to 135800 the number skips 40
_YEARS = (1990, 2100)
_COARSEST_ROUNDING = 0.05  # of a step; a float keeps only 4 ms of a stamp with 14 digits
_DATE_TITLE = r'\b(date|datum|fecha|day|(yy)?yymmdd|ddmmyy(yy)?|mmddyy(yy)?)\b'
_ORDERS = {'year_first': 'ymd', 'day_first': 'dmy', 'month_first': 'mdy'}
_THOUSANDS = re.compile(r'\d{2,3}[.,]\d{3}')
_ESCAPE = 'set csv.time_format to number'


def _seconds_of_day(packed: Array) -> Array:
    """NaN for a number that is not a valid hhmmss."""
    minutes, second = np.divmod(packed, 100)
    hour, minute = np.divmod(minutes, 100)
    is_leap = (minutes == 2359) & (second < 61)
    is_time = (packed >= 0) & (hour < 24) & (minute < 60) & ((second < 60) | is_leap)
    return np.where(is_time, 3600 * hour + 60 * minute + second, np.nan)


def _fits(packed: Array) -> bool:
    return bool(len(packed) and np.isnan(_seconds_of_day(packed)).mean() <= _MOST_DAMAGED)


def _with_fractions(packed: Array) -> list[str]:
    """Any digits that follow the six of hhmmss are a fraction of a second."""
    return ['hhmmss', 'hhmmsscc', 'hhmmssmmm'] if np.median(packed) >= 1e6 else ['hhmmss']


def _odd_steps(t: Array) -> int:
    """Counts the steps far from the lower median, since in a short log half may be odd."""
    steps = np.sort(np.diff(t))
    return int((np.abs(steps - steps[(len(steps) - 1) // 2]) > _SKIPPED).sum()) if len(steps) else 0


def _runs_better(packed: Array) -> bool:
    """Whether the steps are even as a time of day, where as a number they are not."""
    packed = np.unique(packed[np.isfinite(_seconds_of_day(packed))])
    as_number = _odd_steps(packed)
    return as_number > 0 and 2 * _odd_steps(_seconds_of_day(packed)) <= as_number


def _midnight(packed: float, order: str) -> float:
    """Unix time, or NaN if it is not a date in that order. Leading zeros may be missing."""
    if not 1e4 < packed < 1e8 or packed % 1:
        return math.nan
    digits = f'{int(packed):0{6 if packed < 1e6 else 8}d}'
    sizes = {'y': len(digits) - 4, 'm': 2, 'd': 2}
    found = re.fullmatch(''.join(f'(?P<{part}>.{{{sizes[part]}}})' for part in order), digits)
    assert found
    year, month, day = (int(found[part]) for part in 'ymd')
    year += 2000 * (sizes['y'] == 2)
    try:
        date = datetime(year, month, day, tzinfo=timezone.utc)
    except ValueError:
        return math.nan
    return date.timestamp() if _YEARS[0] <= year < _YEARS[1] else math.nan


class PackedTime:
    """Whether a column of numbers is a packed time of day, and what it then is in seconds."""

    def __init__(self, table: Table, clock: Clock, settings: CsvSettings, needs_date: bool) -> None:
        self._table, self._clock, self._needs_date = table, clock, needs_date
        index = clock.indices[0]
        title = table.header[index].full_title.lower()
        named = next((form for form in sorted(_FORMS, key=len)[::-1] if form in title), None)
        self._stated = settings.time_format or named
        self._order = settings.date_order
        is_short = (settings.time_unit or clock.unit or 's') != 's'
        is_count = self._stated == 'number' or (is_short and not self._stated)
        self._is_possible = clock.form == 'number' and len(clock.indices) == 1 and not is_count
        digits = [len(re.split('[.,]', cell)[0]) for cell in table.first_cells(index) if cell]
        self._has_hours = max(digits, default=0) > len('mmss')
        self._date = self._date_beside(index) if self._is_possible else None
        self._written_date = None
        if self._date is not None and written_form(table, self._date) == 'date':
            self._written_date = Clock(table, self._date, settings)
            self._written_date.settle_date_order(needs_date)
        self.indices = [] if self._date is None else [self._date]
        """The column of the date, which is to be read after the clock's."""
        self.reading = ''

    @property
    def parsers(self) -> Parsers:
        return dict.fromkeys(self.indices, self._parse_date)

    def seconds(self, stamps: Array, dates: Array) -> Array | None:
        """None if the stamps are plain numbers. `dates` are the numbers of `indices`."""
        if not self._is_possible:
            return None
        known = excerpt(stamps)
        known = known[np.isfinite(known)]
        if not len(known):
            return None
        is_joined = bool(np.median(known) >= _WITH_DATE)
        if not (form := self._joined_form(known) if is_joined else self._form(known)):
            return None
        if is_joined:
            days = spooled(part // 1e6 for part in parts(stamps))
            stamps = spooled(part % 1e6 for part in parts(stamps))
        t = spooled(_seconds_of_day(part / _FORMS[form]) for part in parts(stamps))
        midnights = None
        if is_joined:
            midnights = self._midnights(days)
        elif self.indices:
            midnights = dates[:, 0] if self._written_date else self._midnights(dates[:, 0])
        self.reading = f'time of day, as {form}'
        if midnights is None:
            return unwrapped(t, DAY)
        if self.indices and not is_joined:
            self.reading += f', with the date from {self._table.header[self.indices[0]].full_title}'
        return unwrapped(spooled(t[rows] + midnights[rows] for rows in stretches(len(t))), DAY)

    def _form(self, known: Array) -> str | None:
        if self._stated:
            return self._stated_form(known)
        if not self._has_hours:  # 1359, 1400 may be hhmm, or hhmmss just after midnight
            if _fits(known) and _runs_better(known):
                self._ask(known, 'hhmm or hhmmss')
            if self._is_split(np.round(known * 1000)):
                raise InputError(
                    f'{self._table.source.place}: {self._clock.title} looks like a time of day '
                    f'with a separator for thousands; save it without one, or else {_ESCAPE}'
                )
            return None
        for form in _with_fractions(known):
            if _fits(packed := known / _FORMS[form]) and _runs_better(packed):
                return form
        if not _fits(known):
            return None
        if self.indices:
            return 'hhmmss'
        if np.ptp(known // 100):  # within one minute, both readings have the same steps
            self._ask(known, 'hhmmss')
        return None

    def _is_split(self, whole: Array) -> bool:
        """135,730 reads as 135.73. It shows by skipping from .759 to .800."""
        cells = self._table.first_cells(self._clock.indices[0])
        is_marked = all(_THOUSANDS.fullmatch(cell) for cell in cells if cell)
        return is_marked and _fits(whole) and _runs_better(whole)

    def _stated_form(self, known: Array) -> str:
        for form in _with_fractions(known) if self._stated == 'hhmmss' else [str(self._stated)]:
            if _fits(known / _FORMS[form]):
                return form
        odd = known[np.isnan(_seconds_of_day(known / _FORMS[str(self._stated)]))][0]
        raise InputError(
            f'{self._table.source.place}: {self._clock.title} has {odd:.15g}, which is no time of '
            f'day as {self._stated}; if the stamps are a count, {_ESCAPE}'
        )

    def _joined_form(self, known: Array) -> str | None:
        """As in 20240317135730. Unix time in ms has 13 digits, and so is never such a date."""
        times, first = known % 1e6, float(np.median(known)) // 1e6
        is_dated = any(np.isfinite(_midnight(first, order)) for order in _ORDERS.values())
        has_year = first >= 1e7 and np.isfinite(_midnight(first, 'ymd'))
        if not (is_dated and _fits(times) and (self._stated or has_year or _runs_better(times))):
            return self._stated and self._stated_form(known)
        steps = np.diff(np.unique(known))
        if len(steps) and np.spacing(known.max()) > _COARSEST_ROUNDING * np.median(steps):
            raise InputError(
                f'{self._table.source.place}: {self._clock.title} has too many digits for one '
                'number; put the date and the time of day in two columns'
            )
        return 'hhmmss'

    def _ask(self, known: Array, forms: str) -> None:
        raise InputError(
            f'{self._table.source.place}: stamps such as {known[-1]:.15g} in {self._clock.title} '
            f'may be a time of day or a count; set csv.time_format to {forms}, or else to number '
            'with the unit in csv.time_unit'
        )

    def _date_beside(self, index: int) -> int | None:
        """The nearest column of dates, if the stamps may be times of day. Others need no date."""
        first = self._clock.first_stamps[np.isfinite(self._clock.first_stamps)]
        is_likely = any(_fits(first / size) for size in _FORMS.values()) and self._has_hours
        if not (self._stated or is_likely):
            return None
        table = self._table
        near = range(max(index - NEAREST_DATE, 0), min(index + NEAREST_DATE + 1, len(table.header)))
        for other in sorted(near, key=lambda other: abs(other - index))[1:]:
            if written_form(table, other) == 'date':
                return other
            if re.search(_DATE_TITLE, words(table.header[other].title)):
                dates = np.unique(table.first_numbers([other]))
                if any(np.isfinite(_midnight(d, o)) for d in dates for o in _ORDERS.values()):
                    return other
        return None

    def _parse_date(self, cell: str) -> float:
        try:
            if self._written_date:
                return self._written_date.parsers[self.indices[0]](cell)
            return number(cell)
        except ValueError:  # it costs only this row, and only if the date is used
            return math.nan

    def _midnights(self, packed: Array) -> Array | None:
        """None for a single date that can be read in several ways, if none is needed."""
        dates = np.unique(np.concatenate([np.unique(part) for part in parts(packed)]))
        dates = dates[np.isfinite(dates)]
        readings = {
            name: np.array([_midnight(date, order) for date in dates])
            for name, order in _ORDERS.items()
            if self._date_order() in (None, name)
        }
        most = max(np.isfinite(one).sum() for one in readings.values())
        place = self._table.source.place
        if not most:
            raise InputError(f'{place}: the date {dates[0]:06.0f} does not fit csv.date_order')
        readings = {name: one for name, one in readings.items() if np.isfinite(one).sum() == most}
        # The wrong order puts a month or a year between one day and the next.
        close = {
            name: one
            for name, one in readings.items()
            if (np.diff(np.sort(one[np.isfinite(one)])) < (limits.GAP_DAYS - 2) * DAY).all()
        }
        first, *others = (close or readings).values()
        if any(not np.array_equal(first, other, equal_nan=True) for other in others):
            if most == 1 and not self._needs_date:
                return None
            raise InputError(
                f'{place}: the date {dates[-1]:06.0f} beside the time of day can be read in more '
                f'than one way; set csv.date_order to {" or ".join(close or readings)}'
            )
        table = np.append(first, np.nan)  # a missing date is sorted last
        return spooled(table[np.searchsorted(dates, part)] for part in parts(packed))

    def _date_order(self) -> str | None:
        """As configured, or as a title such as `Date (ddmmyy)` says."""
        index = (self.indices or self._clock.indices)[0]
        title = self._table.header[index].full_title.lower()
        spelt = {name: ''.join(2 * part for part in order) for name, order in _ORDERS.items()}
        return self._order or next((name for name in spelt if spelt[name] in title), None)
