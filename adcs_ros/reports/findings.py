"""What the estimator has learnt about the sensors, in the summary and in the report."""

from dataclasses import asdict
from typing import Any

import numpy as np

from adcs_ros.estimation.results import Result
from adcs_ros.reports.page import Page

_SHOWN_AS = {
    'T': (1e6, 'µT'),
    'T/A': (1e6, 'µT/A'),
    'm': (1e3, 'mm'),
    's': (1e3, 'ms'),
    'rad': (180 / np.pi, '°'),
}


def in_handy_unit(numbers: Any, unit: str, digits: int) -> str:
    """Of a unit such as "T per unit of rods", only the first word is converted."""
    if numbers is None:
        return ''
    first, gap, rest = unit.partition(' ')
    scale, first = _SHOWN_AS.get(first, (1.0, '' if first == '1' else first))
    listed = ', '.join(f'{number * scale:.{digits}g}' for number in np.ravel(numbers))
    return f'{listed} {first}{gap}{rest}'.strip()


def findings_summary(result: Result) -> dict[str, Any]:
    return {
        'findings': [asdict(finding) for finding in result.findings],
        'body_axes': result.body_axes or None,
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    """One for each finding, and then one on the axes in which they are given."""
    found = [f'Found that {finding["text"]}.' for finding in summary['findings']]
    if found and summary['body_axes']:
        found.append(
            f"The body's axes are those that {summary['body_axes']} and its mount give; "
            'estimator.body_axes chooses another sensor.'
        )
    return found


def add_findings(page: Page, summary: dict[str, Any]) -> None:
    if found := sentences(summary):
        page.heading('Findings')
        page.note(
            'Errors beyond the configuration, with one standard deviation. The estimate allows '
            'for each from when it was found. "adcs calibrate all" writes them to an overlay, '
            'with which the next run starts calibrated.'
        )
        page.items(found)


def add_values(page: Page, summary: dict[str, Any]) -> None:
    rows = [
        [
            finding['sensor'],
            finding['kind'],
            in_handy_unit(finding['value'], finding['unit'], 3),
            in_handy_unit(finding['sigma'], finding['unit'], 1),
        ]
        for finding in summary['findings']
    ]
    if rows:
        page.heading('The findings in numbers')
        page.table(['sensor', 'kind', 'value', 'standard uncertainty'], rows)
