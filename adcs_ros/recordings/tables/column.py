"""What a column's title says: `gyro_x`, `Gyroscope X (deg/s)`, `mag_x_nT` or `gyro_rad[0]`."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from adcs_ros.recordings.tables.vocabulary import (
    BRACKETED_UNITS,
    OWN_SHORT_NAMES,
    OWN_TIME_NAMES,
    TRAILING_UNITS,
    UNITS,
)

_LONGEST = 200  # characters of a title that are looked at
_SIGNS = str.maketrans({'μ': 'u', '°': 'deg', '−': '-'} | dict.fromkeys(' ·*', ''))
_BRACKETS = r'[(\[]([^()\[\]]*)[)\]]'
_BRACKETED = re.compile(rf'(.*?)\s*{_BRACKETS}')
_SUFFIXED = re.compile(rf'(.*_[xyz]|{"|".join(OWN_TIME_NAMES)})_(.+)')
_TRAILING = re.compile(rf'(?i)[_ ]({"|".join(map(re.escape, TRAILING_UNITS))})(?=(\[\d\])?$)')
_AXIS = re.compile(r'\d+|[xyzXYZ]')  # in brackets, where a unit might be
_WORD = re.compile(r'[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+')


def words(text: str) -> str:
    """`/imu/RawGyro_1` has the words "imu raw gyro 1"."""
    return ' '.join(_WORD.findall(text)).lower()


def _plain(text: str) -> str:
    """With one form for each sign: m/s² is m/s2, and a full-width bracket is a bracket."""
    return unicodedata.normalize('NFKC', text.replace('º', '°'))


def known_unit(text: str) -> str | None:
    return BRACKETED_UNITS.get(_plain(text).strip('()[]').lower().translate(_SIGNS))


@dataclass(frozen=True)
class Column:
    title: str
    """As written."""
    name: str
    """In lower case, with underscores, and without its unit."""
    unit: str | None
    """Spelt as the configuration has it, if it is one that we know."""
    group: str = ''
    """What stands above it, in a header of several rows."""

    @staticmethod
    def of(title: str, group: str = '') -> 'Column':
        bracketed = _BRACKETED.fullmatch(_plain(title)[:_LONGEST])
        name, unit = bracketed.groups() if bracketed else (_plain(title), '')
        if _AXIS.fullmatch(unit):
            name, unit = f'{name}_{unit}', ''
        name = re.sub(r'[\s.-]+', '_', name.strip().lower())
        suffixed = _SUFFIXED.fullmatch(name[:_LONGEST])
        if (
            suffixed
            and suffixed[2] in UNITS
            and known_unit(unit or suffixed[2]) == UNITS[suffixed[2]]
        ):
            name, unit = suffixed.groups()
        inside = map(known_unit, re.findall(_BRACKETS, f'{group} {title}'[:_LONGEST]))
        return Column(
            title, name, known_unit(unit) or unit or next(filter(None, inside), None), group
        )

    @property
    def full_title(self) -> str:
        return f'{self.group} {self.title}'.strip()

    @property
    def label(self) -> str:
        """Its full title without any unit."""
        title = _plain(self.full_title[-_LONGEST:])
        bare = re.sub(_BRACKETS, lambda found: found[0] * bool(_AXIS.fullmatch(found[1])), title)
        return _TRAILING.sub('', bare.strip())

    @property
    def short_name(self) -> str:
        first, gap, rest = self.name.partition('_')
        return OWN_SHORT_NAMES.get(first, first) + gap + rest

    def unit_among(self, units: Collection[str]) -> str | None:
        """The column's unit, spelt as in `units`. An unknown unit in brackets is kept as it is."""
        trailing = _TRAILING.search(self.title[-_LONGEST:])
        unit = self.unit or (TRAILING_UNITS.get(trailing[1].lower(), '') if trailing else '')
        return next((known for known in units if known.lower() == unit.lower()), self.unit)

    def is_called(self, wanted: str) -> bool:
        return wanted.lower() == self.title.lower() or Column.of(wanted).name in (
            self.name,
            self.short_name,
        )

    def is_time(self, configured: str | None) -> bool:
        return self.is_called(configured) if configured else self.name in OWN_TIME_NAMES
