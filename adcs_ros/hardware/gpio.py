"""Output lines of a Linux GPIO chip, for relays. gpiod raises OSError or ValueError."""

from collections.abc import Iterable
from typing import Any

from adcs_ros.host.extras import require


def identify_chip(path: str, lines: Iterable[int]) -> str:
    """The chip's name, if none of these lines is in use. Nothing is switched."""
    with require('gpiod', 'cage').Chip(path) as chip:
        for line in map(chip.get_line_info, lines):
            if line.used:
                raise OSError(f'line {line.offset} is in use by {line.consumer}')
        return f'GPIO chip {chip.get_info().label}'


def request_outputs(path: str, lines: int | tuple[int, ...], active_low: bool) -> Any:
    """Claims the lines, which start inactive, and returns gpiod's `LineRequest`."""
    gpiod = require('gpiod', 'cage')
    output = gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT, active_low=active_low)
    return gpiod.request_lines(path, {lines: output}, consumer='adcs_ros')
