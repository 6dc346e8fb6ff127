"""Dates and times of day as people write them, in seconds."""

import functools
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

_MONTHS = ('jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec')
_DATE = (
    r'\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-\d{3}|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}|'
    r'\d\d?[- ][a-z]{3,9}[- ](?:\d\d){1,2}|[a-z]{3,9} \d\d?[,.]? \d{4}'
)
_TIME = (
    r'(?P<parts>\d\d?:\d\d?(?::\d\d?)?)(?P<fraction>[.,:]\d+)?[ \xa0\u202f]?(?P<half>[ap]m)? ?'
    r'(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?)?'
)
STAMP = re.compile(rf'(?=.)(?P<date>{_DATE})?(?:(?(date)(?:[t_/]|[,.]? +)){_TIME})?', re.I | re.A)
"""A date, a time of day, or both."""
_EITHER_ORDER = re.compile(r'(\d\d?)[-/](\d\d?)[-/]\d+')  # with dots, the day is always first


def seconds(text: str, day_first: bool | None) -> float:
    """Unix time, or since midnight where there is no date or its order is unknown."""
    if not (stamp := STAMP.fullmatch(text)):
        raise ValueError(text)
    whole = _midnight(stamp['date'], day_first) if stamp['date'] else 0.0
    if not stamp['parts']:
        return whole
    parts, fraction = [int(part) for part in stamp['parts'].split(':')], stamp['fraction'] or '.0'
    if len(parts) == 2:  # a spreadsheet shows 14:03:00.5 as 03:00.5, and 14:03:00 as 14:03
        parts = [0, *parts] if stamp['fraction'] else [*parts, 0]
    hour, minute, second = parts
    if minute > 59 or second > 60 or (stamp['date'] and hour > 23):
        raise ValueError(text)
    if stamp['half']:
        hour = hour % 12 + 12 * (stamp['half'].lower() == 'pm')
    if stamp['sign']:
        ahead = 3600 * int(stamp['zone_h']) + 60 * int(stamp['zone_min'] or 0)
        whole -= ahead if stamp['sign'] == '+' else -ahead
    whole += 3600 * hour + 60 * minute + second
    if fraction[0] == ':' and len(fraction) <= 4:  # a count of milliseconds, perhaps unpadded
        return whole + int(fraction[1:]) / 1000
    return whole + float(f'.{fraction[1:]}')


def in_either_order(text: str) -> str | None:
    """The date that a stamp begins with, if it is one like 01/02/2024."""
    found = _EITHER_ORDER.match(text)
    return found[0] if found else None


def day_is_first(dates: Iterable[str]) -> bool | None:
    """For dates such as 01/02/2024. None if the order matters and no day is past the 12th."""
    pairs = [[int(part) for part in re.split('[-/]', date)[:2]] for date in dates]
    if any(second > 12 for _, second in pairs):
        return False
    if any(first > 12 for first, _ in pairs) or all(first == second for first, second in pairs):
        return True
    return None


@functools.lru_cache(maxsize=64)
def _midnight(date: str, day_first: bool | None) -> float:
    parts = re.findall(r'\d+|[a-z]+', date.lower())
    if len(parts) == 2:  # the day of the year, as ground stations write it
        new_year = datetime(int(parts[0]), 1, 1, tzinfo=timezone.utc)
        return (new_year + timedelta(int(parts[1]) - 1)).timestamp()
    either = _EITHER_ORDER.fullmatch(date)
    if either and day_first is None:
        return 0.0
    if parts[0].isalpha() or (either and not day_first):
        month, day, year = parts
    else:
        year, month, day = parts if len(parts[0]) == 4 else reversed(parts)
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    century = 2000 * (len(year) == 2)
    return datetime(century + int(year), number, int(day), tzinfo=timezone.utc).timestamp()
