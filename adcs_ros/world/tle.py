"""Checking two-line element sets, which SGP4 would otherwise misread in silence."""

from typing import Any

from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

_OMM_FILES = ('.json', '.csv', '.xml', '.kvn')
_CATALOGUE_NUMBER = slice(2, 7)


def parse_tle(lines: Any) -> tuple[str, str]:
    """Take a list of lines or one text, with or without a name line."""
    if isinstance(lines, dict) or (isinstance(lines, str) and lines.lower().endswith(_OMM_FILES)):
        raise ValueError('must be the two lines of a TLE; an OMM goes in environment.orbit.omm')
    if isinstance(lines, str):
        lines = lines.splitlines()
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise ValueError('must be the two lines of a TLE, as text')
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) not in (2, 3):
        raise ValueError(f'must be the two lines of a TLE, but has {len(lines)}')
    first, second = lines[-2:]
    for number, line in enumerate((first, second), 1):
        if len(line) != 69 or not line.startswith(f'{number} '):
            raise ValueError(
                f'line {number} must begin with "{number} " and have 69 characters, '
                f'but has {len(line)}; its spaces matter'
            )
        if line[68] != str(compute_checksum(line)):
            raise ValueError(
                f'line {number} ends in the checksum {line[68]}, but its digits add up to '
                f'{compute_checksum(line)}; look for a mistyped character'
            )
    numbers = [line[_CATALOGUE_NUMBER].replace(' ', '0') for line in (first, second)]
    if numbers[0] != numbers[1]:
        raise ValueError(
            f'line 1 is of the satellite {numbers[0]} and line 2 of {numbers[1]}; copy both lines '
            'from one element set'
        )
    if error := Satrec.twoline2rv(first, second).error:
        raise ValueError(f'is no orbit: {SGP4_ERRORS[error]}')
    return first, second
