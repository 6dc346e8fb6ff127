"""How the link to a flight computer fared: for summary.json, the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from adcs_ros.reports.candidates_section import milliseconds

_COUNTS = ('steps', 'missed_steps', 'slow_steps', 'late_samples', 'bad_lines', 'reconnections')
_FEW = 0.01  # of the steps
_AT_THE_START = 5  # samples; no step waits for a sensor whose rate has not shown yet


def link_figures(status: Any) -> dict[str, Any]:
    """From a `LinkStatus` message."""
    figures = {key: getattr(status, key) for key in ('port', 'connected', *_COUNTS)}
    if status.steps:
        figures |= {key: getattr(status, key) for key in ('round_trip_s', 'max_round_trip_s')}
    return figures


def link_sentence(figures: Mapping[str, Any]) -> str:
    if not figures['steps']:
        return f'The board on {figures["port"]} has answered no step.'
    again = f'; reconnections: {figures["reconnections"]}' * bool(figures['reconnections'])
    return (
        f'The board on {figures["port"]} missed {figures["missed_steps"]} of {figures["steps"]} '
        f'steps, and was slow for {figures["slow_steps"]}; round trip '
        f'{milliseconds(figures["round_trip_s"])}, at most '
        f'{milliseconds(figures["max_round_trip_s"])}{again}.'
    )


def late_warnings(figures: Mapping[str, Any]) -> list[str]:
    if not figures['steps'] or figures['late_samples'] <= max(
        _FEW * figures['steps'], _AT_THE_START
    ):
        return []
    return [
        f'{figures["late_samples"]} samples went to the board after the step that they belong to; '
        'raise link.max_wait if it needs them in order.'
    ]
