"""The sections that are about files, and no part of the testbed."""

from typing import Literal

from adcs_ros.settings import Settings

_Three = tuple[str, str, str]


class CsvSettings(Settings):
    time: str | None = None
    """The column of stamps. By default `t`, `time` or `timestamp`."""
    time_unit: Literal['s', 'ms', 'us', 'ns'] | None = None
    """By default what the header says, or what makes a date of them, or else seconds."""
    truth: tuple[str, str, str, str] | None = None
    """The columns of the true quaternion, x y z w. By default `truth_qx` and so on."""
    cage_field: _Three | None = None
    """Those of the cage's field, T. By default `cage_field_x` and so on."""
    cage_current: _Three | None = None
    """Those of the commanded currents, A. By default `cage_current_x` and so on."""
    cage_polarity: _Three | None = None
    """Those of their signs, if the currents have none."""


class Finding(Settings):
    value: float | tuple[float, ...]
    """What was fitted. A matrix is given row by row."""
    sigma: float | tuple[float, ...] | None = None
    """Its standard uncertainty."""
    unit: str = ''
    """Of both."""
