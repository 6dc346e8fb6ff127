"""What the names in a CSV header say: `gyro_x`, `Gyroscope X (deg/s)` or `magpx_x_nT`."""

import re
from dataclasses import dataclass

SECONDS = {'s': 1.0, 'ms': 1e3, 'us': 1e6, 'ns': 1e9}
"""How many of each unit a second has."""
_TIME_NAMES = ('t', 'time', 'timestamp', 'time_stamp', 'stamp')
_SHORT_NAMES = {'gyroscope': 'gyro', 'accelerometer': 'accel', 'magnetometer': 'mag'}
_SPELLINGS = {
    's': ('s', 'sec', 'seconds'),
    'ms': ('ms', 'msec', 'millis', 'milliseconds'),
    'us': ('us', 'usec', 'micros', 'microseconds'),
    'ns': ('ns', 'nsec', 'nanoseconds'),
    'deg/s': ('deg/s', 'deg_s', 'deg/sec', 'degrees/s', 'dps'),
    'rad/s': ('rad/s', 'rad_s', 'rad/sec'),
    'm/s^2': ('m/s^2', 'm/s2', 'm/s/s', 'm_s2', 'mps2'),
    'g': ('g',),
    'T': ('t', 'tesla'),
    'mT': ('mt',),
    'uT': ('ut',),
    'nT': ('nt',),
    'G': ('gauss',),
    'mG': ('mg', 'mgauss'),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_SIGNS = str.maketrans({'µ': 'u', 'μ': 'u', '°': 'deg', '²': '2', ' ': ''})
_BRACKETED = re.compile(r'(.*?)\s*[(\[]([^()\[\]]*)[)\]]')
_SUFFIXED = re.compile(rf'(.*_[xyz]|{"|".join(_TIME_NAMES)})_(.+)')


@dataclass(frozen=True)
class Column:
    title: str
    """As written."""
    name: str
    """In lower case, with underscores, and without its unit."""
    unit: str | None
    """Spelt as the configuration has it, if it is one that we know."""

    @staticmethod
    def of(title: str) -> 'Column':
        bracketed = _BRACKETED.fullmatch(title[:200])
        name, unit = bracketed.groups() if bracketed else (title, None)
        name = re.sub(r'[\s.-]+', '_', name.strip().lower())
        if not unit and (suffixed := _SUFFIXED.fullmatch(name[:200])) and suffixed[2] in _UNITS:
            name, unit = suffixed.groups()
        return Column(title, name, unit and _UNITS.get(unit.translate(_SIGNS).lower(), unit))

    @property
    def short_name(self) -> str:
        first, gap, rest = self.name.partition('_')
        return _SHORT_NAMES.get(first, first) + gap + rest

    def is_called(self, wanted: str) -> bool:
        return wanted.lower() == self.title.lower() or Column.of(wanted).name in (
            self.name,
            self.short_name,
        )

    def is_time(self, configured: str | None) -> bool:
        return self.is_called(configured) if configured else self.name in _TIME_NAMES
