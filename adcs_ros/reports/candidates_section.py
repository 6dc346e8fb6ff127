"""Other estimators beside ours, in words and in the report."""

from collections.abc import Callable, Mapping
from typing import Any

from adcs_ros.analysis import readable
from adcs_ros.analysis.accuracy import Accuracy, degrees
from adcs_ros.analysis.candidate_scores import AGAINST, CandidateScore
from adcs_ros.configuration.candidate_settings import OURS, SOFTWARE
from adcs_ros.reports.charts import TIME, chart, colour
from adcs_ros.reports.page import Page
from adcs_ros.reports.plots import ERROR_NOTE, error_figure, whole_angle


def milliseconds(seconds: float) -> str:
    if abs(seconds) >= 10:
        return readable.seconds(seconds)
    return f'{round(seconds * 1e3, 1 if abs(seconds) < 0.01 else None) + 0:g} ms'


def candidate_sentence(name: str, figures: Mapping[str, Any]) -> str:
    if not figures['estimates']:
        return f'{name} gave no attitude.'
    parts = ['not compared']
    if 'rms_deg' in figures:
        rms, against = degrees(figures['rms_deg']), figures['against']
        parts = [
            f'error {rms} RMS'
            if against == 'truth'
            else f'{rms} RMS from {AGAINST[against]} (there is no truth)'
        ]
    if 'within_3_sigma' in figures:
        parts.append(f'{figures["within_3_sigma"]:.0%} of it inside 3σ')
    if 'delay_s' in figures:
        parts.append(f'delay {milliseconds(figures["delay_s"])}')
    return f'{name}: {", ".join(parts)}, dropouts {_dropouts(figures)}.'


def candidate_warnings(summary: Mapping[str, Any]) -> list[str]:
    found = summary.get('candidates', {})
    return [f'{name}: {text}' for name, figures in found.items() for text in figures['warnings']]


def add_candidates(
    page: Page, summary: dict[str, Any], ours: Accuracy | None, scores: Mapping[str, CandidateScore]
) -> None:
    if not scores:
        return
    page.heading('Candidates')
    page.warnings(candidate_warnings(summary))
    compared = {name: one.accuracy for name, one in scores.items() if one.accuracy}
    if compared:
        page.note(_basis(scores[next(iter(compared))].figures))
    rows = [_row(OURS, summary)] if ours else []
    page.table(
        ['estimator', 'RMS', 'worst', 'inside 3σ', 'NEES', 'attitudes', 'delay', 'dropouts'],
        rows + [_row(name, one.figures) for name, one in scores.items()],
    )
    if not compared:
        return
    start = summary['start']
    every = [*([(OURS, ours)] if ours else []), *compared.items()]
    if set(compared) != {SOFTWARE}:  # which the first chart shows
        lines = [
            whole_angle(one.t, one.error, start, name, colour(i))
            for i, (name, one) in enumerate(every)
        ]
        figure = chart(lines, TIME, 'angle (°)', 'y')
        page.figure('Side by side', 'The whole angle of each error.', figure)
    for name, one in compared.items():
        note = f'About the body axes, inside any 3σ that it gave. {ERROR_NOTE}'
        page.figure(f'Error of {name}', note, error_figure(one, start))


def _basis(figures: Mapping[str, Any]) -> str:
    honest = 'An honest filter has 99.7% inside 3σ, and a NEES of 3.'
    if figures['against'] == 'truth':
        return f'Against the truth. {honest}'
    return (
        f'There is no truth, so these are differences from {AGAINST[figures["against"]]}, whose '
        f'own uncertainty is {degrees(figures["against_sigma_deg"])} RMS. An error that both take '
        'from the same sensors does not show.'
    )


def _row(name: str, figures: Mapping[str, Any]) -> list[object]:
    shown: dict[str, Callable[[Any], str]] = {
        'rms_deg': degrees,
        'max_deg': degrees,
        'within_3_sigma': '{:.1%}'.format,
        'nees': readable.number,
        'estimates': str,
        'delay_s': milliseconds,
        'dropouts': lambda _: _dropouts(figures),
    }
    return [name, *(form(figures[key]) if key in figures else '' for key, form in shown.items())]


def _dropouts(figures: Mapping[str, Any]) -> str:
    count = figures['dropouts']
    return f'{count} ({readable.number(figures["dropout_s"])} s)' if count else 'none'
