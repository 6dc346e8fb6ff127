"""Numbers as people write them."""

import math
from collections.abc import Iterable

_SMALLEST, _LARGEST = 1e-6, 1e12  # beyond these, an exponent is easier to read than the zeros


def number(value: float, digits: int = 3) -> str:
    """To so many figures, with no exponent and no zeros after the last one: 58600 or 0.00025."""
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f'{value + 0.0:.{digits}g}'
    text = f'{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}'
    return text.rstrip('0').rstrip('.') if '.' in text else text


def angle(value_deg: float) -> str:
    return f'{number(value_deg, 2)}°'


def seconds(value: float) -> str:
    """A time of the run, as its charts count it."""
    return f'{number(round(value, 1))} s'


def share(value: float) -> str:
    return f'{number(100 * value, 2)} %'


def counted(count: int, thing: str, things: str = '') -> str:
    return f'{count} {thing if count == 1 else things or thing + "s"}'


def listed(names: Iterable[str]) -> str:
    """As in "gyro, mag and sun"."""
    *others, last = [*names] or ['']
    return f'{", ".join(others)} and {last}' if others else last


def sentence(text: str) -> str:
    return f'{text[:1].upper()}{text[1:].rstrip(".")}.'
