"""The results of `adcs verify`: summary.json, junit.xml and report.html."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.judging import KINDS, Judgement
from adcs_ros.campaigns.verification import PhaseOutcome, RequirementVerdict, Run, Verification
from adcs_ros.campaigns.workers import Failure
from adcs_ros.numerics.samples import Array
from adcs_ros.reports import folders
from adcs_ros.reports.charts import BAD, GOOD, Figure, chart, colour, label, line, points
from adcs_ros.reports.junit import Case, write_junit
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.reports.page import Page

_FILES = 'junit.xml', 'summary.json', 'report.html'
_MOST_WARNINGS, _MOST_FAILURES = 10, 30


def clear_folder(folder: Path) -> Path | None:
    """Deletes an earlier verdict, which would mislead if this verification were interrupted.

    Returns the folder to which that verdict's repeated runs were moved, if there were any.
    """
    prepare_folder(folder, kind=folders.VERIFICATION)
    for name in reversed(_FILES):
        (folder / name).unlink(missing_ok=True)
    repeats = [one for one in folder.iterdir() if re.fullmatch(r'run_\d+', one.name)]
    return folders.move_aside(folder, repeats) if repeats else None


def headline(verification: Verification) -> str:
    failed = [outcome.worst.name for outcome in verification.outcomes if outcome.failures]
    count = len(verification.runs)
    varies = any(phase.until for phase in verification.config.procedure)
    runs = f'{count} run{"s" * (count > 1)} of {"up to " * varies}{verification.duration:g} s'
    if failed:
        return f'Fails on {", ".join(failed)}, over {runs}'
    return f'Meets every requirement, over {runs}'


def account(verdict: RequirementVerdict | PhaseOutcome, runs: int) -> str:
    return (
        f'{verdict.worst.sentence()} That is {verdict.worst_run.name}, the worst; '
        f'{runs - verdict.failures} of {runs} pass.'
    )


def write_verification(folder: Path, verification: Verification) -> None:
    write_config(folder, verification.config)
    write_junit(folder / 'junit.xml', folders.VERIFICATION, list(_cases(verification)))
    write_json(folder / 'summary.json', _summary(verification))
    _page(verification).write(folder / 'report.html')


def _summary(verification: Verification) -> dict[str, Any]:
    return {
        'passed': verification.passed,
        'duration_s': verification.duration,
        'requirements': {
            verdict.worst.name: _figures(verdict) for verdict in verification.verdicts
        },
        **({'phases': list(map(_figures, verification.phases))} if verification.phases else {}),
        'runs': [
            {'run': run.number, 'varied': run.setting, 'command': run.command}
            | (
                {'failed': run.outcome.reason}
                if isinstance(run.outcome, Failure)
                else {'requirements': {one.name: one.figures() for one in run.outcome.judgements}}
                | (
                    {'phases': [p.figures() for p in run.outcome.phases]}
                    if run.outcome.phases
                    else {}
                )
            )
            for run in verification.runs
        ],
        'warnings': verification.warnings(),
    }


def _figures(outcome: RequirementVerdict | PhaseOutcome) -> dict[str, Any]:
    """The figures of the outcome's worst run."""
    run = outcome.worst_run
    about = {'failed_runs': outcome.failures, 'worst_run': run.number, 'command': run.command}
    return outcome.worst.figures() | about


def _cases(verification: Verification) -> Iterator[Case]:
    """One JUnit test case for each phase and each requirement."""
    for outcome in verification.outcomes:
        group = 'requirements' if isinstance(outcome, RequirementVerdict) else 'phases'
        said, run = account(outcome, len(verification.runs)), outcome.worst_run
        cause = [run.outcome.reason] if isinstance(run.outcome, Failure) else []
        details = [*cause, 'To repeat it:', run.command]
        yield Case(group, outcome.worst.name, not outcome.failures, said, details)


def _page(verification: Verification) -> Page:
    software, runs = verification.software, verification.runs
    subject = f'The flight software "{software.command}"' if software else 'Our own estimator'
    about = f'{subject}. A requirement is met if every run meets it.'
    page = Page(headline(verification), about, failed=not verification.passed)
    _add_tables(page, verification)
    for run in {one.worst_run.number: one.worst_run for one in verification.telling()}.values():
        page.paragraph(f'This repeats {run.name}, and writes its bag and its report:')
        page.command(run.command)
    warnings = verification.warnings()
    page.warnings(warnings[:_MOST_WARNINGS])
    if len(warnings) > _MOST_WARNINGS:
        page.note(f'summary.json lists all {len(warnings)} warnings.')
    charts = {
        one.name.capitalize(): [run.judgement(one.name, one.limit) for run in runs]
        for one in (verdict.worst for verdict in verification.verdicts)
    } | {
        f'{one.name.capitalize()} in {phase.name}': [
            _in_phase(run, phase.name, one) for run in runs
        ]
        for phase in verification.config.procedure
        for one in _asked_in(phase.name, runs)
    }
    for title in sorted(charts, key=lambda title: all(one.passed for one in charts[title])):
        _add_requirement(page, title, runs, charts[title])
    with page.folded('Configuration'):
        page.listing(verification.config.to_yaml())
    return page


def _asked_in(phase: str, runs: Sequence[Run]) -> list[Judgement]:
    return next(filter(None, (run.phase(phase).judgements for run in runs)), [])


def _in_phase(run: Run, phase: str, like: Judgement) -> Judgement:
    verdict = run.phase(phase)
    absent = Judgement(like.name, like.limit, None, verdict.remark)
    return next((one for one in verdict.judgements if one.name == like.name), absent)


def _add_tables(page: Page, verification: Verification) -> None:
    count = len(verification.runs)
    if phases := verification.phases:
        page.table(
            ['Phase', 'Verdict', 'Runs that pass', 'Worst run'],
            [
                [
                    one.worst.name,
                    'FAIL' if one.failures else 'pass',
                    f'{count - one.failures} of {count}',
                    f'{one.worst_run.name}. {one.worst.account()}',
                ]
                for one in phases
            ],
        )
    if verdicts := verification.verdicts:
        page.table(
            ['Requirement', 'Verdict', 'Limit', 'Worst', 'Margin', 'Runs that pass', 'Worst run'],
            [
                [
                    f'{verdict.worst.name.capitalize()}, {KINDS[verdict.worst.name][2]}',
                    'FAIL' if verdict.failures else 'pass',
                    verdict.worst.amount(verdict.worst.limit),
                    verdict.worst.remark or verdict.worst.amount(verdict.worst.value),
                    verdict.worst.amount(verdict.worst.margin),
                    f'{count - verdict.failures} of {count}',
                    verdict.worst_run.name,
                ]
                for verdict in verdicts
            ],
        )


def _add_requirement(
    page: Page, title: str, runs: Sequence[Run], judged: Sequence[Judgement]
) -> None:
    failed = [(run, one) for run, one in zip(runs, judged, strict=True) if not one.passed]
    note = f'Each run against the limit; {len(runs) - len(failed)} of {len(runs)} pass.'
    page.figure(title, note, _figure(runs, judged))
    if failed:
        rows = [[run.name, one.remark or one.amount(one.value)] for run, one in failed]
        page.table(['Failing run', 'Its figure'], rows[:_MOST_FAILURES])
    if len(failed) > _MOST_FAILURES:
        page.note(f'summary.json lists all {len(failed)}, each with the command that repeats it.')


def _figure(runs: Sequence[Run], judged: Sequence[Judgement]) -> Figure:
    numbers, limits = np.arange(1.0, len(runs) + 1), np.array([one.limit for one in judged])
    values = np.array([np.nan if one.value is None else one.value for one in judged])
    passed, absent = np.array([one.passed for one in judged]), np.isnan(values)
    top = 1.15 * np.fmax(values, limits).max()
    _, unit, kind = KINDS[judged[0].name]

    def dots(rows: Array, y: Array, name: str, paint: str, symbol: str, says: str) -> Figure:
        names = [label(run.name) for run, is_in in zip(runs, rows, strict=True) if is_in]
        hover = {'text': names, 'hovertemplate': f'%{{text}}: {says}<extra></extra>'}
        return points(numbers[rows], y[rows], name, paint, 9, symbol, **hover)

    edges = np.repeat(numbers, 2) + np.tile([-0.5, 0.5], len(runs))
    traces = [
        dots(passed, values, 'passes', GOOD, 'circle', f'%{{y}}{unit}'),
        dots(~passed & ~absent, values, 'fails', BAD, 'x', f'%{{y}}{unit}'),
        dots(absent, 0 * numbers + top, 'fails, with no figure', BAD, 'circle-open', 'no figure'),
        line(edges, np.repeat(limits, 2), 'limit', colour(6), dash='dash', hoverinfo='skip'),
    ]
    axes = {
        'xaxis': {'dtick': 1 + len(runs) // 12},
        'yaxis': {'range': [-0.05 * float(top), 1.06 * float(top)]},
    }
    return chart(traces, 'run', f'{kind} ({unit.strip()})', height=200, **axes)
