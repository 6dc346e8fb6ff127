"""What the estimator has learnt about the sensors, in the summary and in the report."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.analysis.course import Course
from adcs_ros.analysis.impacts import impact_deg
from adcs_ros.estimation.results import Result
from adcs_ros.recordings.log import Log
from adcs_ros.reports.page import Page

_SHOWN_AS = {
    'T': (1e6, 'µT'),
    'T/A': (1e6, 'µT/A'),
    'm': (1e3, 'mm'),
    's': (1e3, 'ms'),
    'rad': (180 / np.pi, '°'),
}
_FOR_FINDINGS = {'1': (100, '%'), 'rad/s': (180 / np.pi, '°/s')}
_LARGEST_MILLI = 1000  # beyond which metres and seconds read better


def in_handy_unit(numbers: Any, unit: str, digits: int) -> str:
    """Of a unit such as "T per unit of rods", only the first word is converted."""
    if numbers is None:
        return ''
    first, gap, rest = unit.partition(' ')
    scale, handy = _SHOWN_AS.get(first, (1.0, '' if first == '1' else first))
    if first in ('m', 's') and np.abs(numbers).max() * scale >= _LARGEST_MILLI:
        scale, handy = 1.0, first
    texts = [readable.number(number * scale, digits) for number in np.ravel(numbers)]
    width = 3 if len(texts) % 3 == 0 else len(texts)  # a matrix goes row by row
    rows = '; '.join(', '.join(texts[at : at + width]) for at in range(0, len(texts), width))
    return f'{rows} {handy}{gap}{rest}'.strip()


def findings_summary(result: Result) -> dict[str, Any]:
    return {
        'findings': [asdict(finding) for finding in result.findings],
        'body_axes': result.body_axes or None,
    }


def ranked_findings(result: Result, log: Log, course: Course) -> dict[str, Any]:
    """The same, with what each does to the attitude, and the weightiest first."""
    found = [asdict(one) | {'impact_deg': impact_deg(one, log, course)} for one in result.findings]
    found.sort(key=lambda one: -(one['impact_deg'] or 0.0))
    return findings_summary(result) | {'findings': found}


def with_impact(finding: Mapping[str, Any]) -> str:
    if (impact := finding['impact_deg']) is None:
        return f'{finding["text"]}.'
    return f'About {readable.angle(impact)} of attitude: {finding["text"]}.'


def sentences(summary: Mapping[str, Any]) -> list[str]:
    """One for each finding, and then one on the axes in which they are given."""
    found = [f'Found that {finding["text"]}.' for finding in summary['findings']]
    return found + _on_the_axes(summary)


def _on_the_axes(summary: Mapping[str, Any]) -> list[str]:
    if not (summary['findings'] and summary['body_axes']):
        return []
    return [
        f"The body's axes are those that {summary['body_axes']} and its mount give; "
        'estimator.body_axes chooses another sensor.'
    ]


def add_findings(page: Page, summary: Mapping[str, Any]) -> None:
    if not (findings := summary['findings']):
        return
    page.heading('Findings')
    page.note(
        'Errors beyond the configuration, with one standard deviation. The estimate allows for '
        'each from when it was found. The angle is roughly what it would otherwise do to the '
        'attitude.'
    )
    rows = [
        ['' if one['impact_deg'] is None else readable.angle(one['impact_deg']), one['text']]
        for one in findings
    ]
    page.table(['angle', 'finding'], rows)
    for text in _on_the_axes(summary) + _on_the_two_offsets(summary):
        page.note(text)
    with page.folded('The findings in numbers'):
        rows = [row for one in findings for row in _rows(one)]
        page.table(['finding', 'x', 'y', 'z', 'unit'], rows)


def _on_the_two_offsets(summary: Mapping[str, Any]) -> list[str]:
    irons = [one for one in summary['findings'] if one['kind'] == 'hard_iron']
    if not irons or not (state := summary['learnt'].get('magnetometer_bias')):
        return []
    return [
        f'summary.json has two offsets of the magnetometer. Use the finding hard_iron '
        f'({in_handy_unit(irons[-1]["value"], "T", 3)}), by way of calibrate all, which adds it to '
        "what you had configured. It is on the sensor's own axes, with any housekeeping at zero. "
        f"learnt.magnetometer_bias ({in_handy_unit(state, 'T', 3)}) is the filter's own state at "
        'the last sample. It is in body axes, and includes what currents and temperatures added '
        'at that moment, so it does not belong in a configuration.'
    ]


def _rows(finding: Mapping[str, Any]) -> list[list[str]]:
    """No cell has more than one value, with its standard deviation."""
    first, gap, rest = finding['unit'].partition(' ')
    scale, unit = (_SHOWN_AS | _FOR_FINDINGS).get(first, (1.0, first))
    if first == 's' and np.abs(finding['value']).max() >= 1:
        scale, unit = 1.0, first
    pairs = zip(np.ravel(finding['value']) * scale, np.ravel(finding['sigma']) * scale, strict=True)
    cells = [_with_sigma(value, sigma) for value, sigma in pairs]
    name, unit = f'{finding["sensor"]} {finding["kind"]}', f'{unit}{gap}{rest}'
    if finding['kind'] == 'misalignment':  # the terms off the diagonal
        cells = ['', *cells[:3], '', *cells[3:], '']
    elif len(cells) == 1:
        return [[f'{name}: {cells[0]}', '', '', '', unit]]
    elif finding['kind'] == 'scale' and len(cells) != 3:
        return [[f'{name}, diode {n}: {cell}', '', '', '', unit] for n, cell in enumerate(cells)]
    rows = [cells[at : at + 3] for at in range(0, len(cells), 3)]
    parts = (f', channel {n}' for n in range(len(rows))) if rest else (f', row {a}' for a in 'xyz')
    return [
        [name + part * (len(rows) > 1), *row, unit] for row, part in zip(rows, parts, strict=False)
    ]


def _with_sigma(value: float, sigma: float) -> str:
    """Both to the first digit of σ."""
    digits = min(max(-int(np.floor(np.log10(sigma))), 0), 6) if 0 < sigma < np.inf else 2
    return f'{round(value, digits) + 0.0:.{digits}f} ± {sigma:.{digits}f}'
