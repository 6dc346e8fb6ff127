"""The sections that are about files and names, and no part of the testbed."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt, model_validator

from adcs_ros.validation import limits
from adcs_ros.validation.section import ColumnName, Settings

_Three = tuple[ColumnName, ColumnName, ColumnName]


_Frame = Annotated[str, Field(pattern=r'^[!-.0-~][!-~]*$')]  # tf2 refuses a leading slash


class FrameSettings(Settings):
    reference: _Frame | None = None
    """The `frame_id` of the reference axes. By default `lab` in a laboratory, `gcrs` in orbit."""
    body: _Frame = 'base_link'
    """The `frame_id` of the body's axes. Give each satellite its own."""
    publish_tf: bool = True
    """Send the estimate on `/tf`. Turn it off if the body's frame has a parent already."""

    @model_validator(mode='after')
    def _are_two(self) -> 'FrameSettings':
        if self.body in ([self.reference] if self.reference else ['lab', 'gcrs']):
            raise ValueError('body and reference must be different frames')
        return self


class CsvSettings(Settings):
    time: ColumnName | None = None
    """The column of stamps, by title or by number from 0. By default, one named like a time."""
    time_unit: Literal['s', 'ms', 'us', 'ns'] | None = None
    """The stamps' unit. By default the header's, or one that makes them dates, or else seconds."""
    time_format: Literal['hhmmss', 'hhmm', 'number'] | None = None
    """Whether a stamp such as 135730 is a time of day or a count. By default, as its steps show."""
    rate: float | None = Field(default=None, ge=1e-6, le=limits.RATE_HZ)
    """Rows a second, Hz, in place of stamps that are absent or too coarse."""
    date_order: Literal['day_first', 'month_first', 'year_first'] | None = None
    """For a date such as 01/02/2024 or 240317, where no other date in the log shows it."""
    sheet: ColumnName | None = None
    """The title of the one sheet to read in an .xlsx file. By default, all that have sensors."""
    truth: tuple[ColumnName, ColumnName, ColumnName, ColumnName] | None = None
    """The columns of the true quaternion, x y z w. By default `truth_qx` and so on."""
    cage_field: _Three | None = None
    """The columns of the cage's field, T. By default `cage_field_x` and so on."""
    cage_current: _Three | None = None
    """The columns of the commanded currents, A. By default `cage_current_x` and so on."""
    cage_polarity: _Three | None = None
    """The columns of the currents' signs, if the currents are logged without a sign."""


class LogSettings(Settings):
    clock_steps: Literal['separate', 'sort'] = 'separate'
    """Where stamps go back and overlap: keep the stretches apart, or trust the stamps and sort."""
    stretch: PositiveInt | None = None
    """Of a log whose clock steps back: the one stretch to read, from 1, with its own stamps."""


class StoredFinding(Settings):
    value: float | tuple[float, ...]
    """What was fitted. A matrix is given row by row."""
    sigma: float | tuple[float, ...] | None = None
    """Its standard uncertainty."""
    unit: str = ''
    """The unit of `value` and `sigma`."""
