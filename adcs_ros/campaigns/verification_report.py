"""The results of `adcs verify`: summary.json, junit.xml and report.html."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.requirements import KINDS
from adcs_ros.campaigns.verification import PhaseOutcome, Verdict, Verification
from adcs_ros.campaigns.workers import Failure
from adcs_ros.errors import InputError
from adcs_ros.reports.charts import Figure, chart, colour, line, points
from adcs_ros.reports.junit import Case, is_of_suite, write_junit
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.reports.page import Page

_FILES = 'junit.xml', 'summary.json', 'report.html'
_SUITE = 'adcs verify'
_MOST_WARNINGS = 10


def clear_folder(folder: Path) -> None:
    """Of an earlier verdict, which must not stand if this one is never reached."""
    is_ours = is_of_suite(folder / 'junit.xml', _SUITE)
    if not is_ours and any((folder / name).exists() for name in _FILES):
        raise InputError(f'{folder} holds other results; choose another folder')
    prepare_folder(folder)
    for name in reversed(_FILES):
        (folder / name).unlink(missing_ok=True)


def headline(verification: Verification) -> str:
    failed = [outcome.worst.name for outcome in verification.outcomes if outcome.failures]
    count = len(verification.runs)
    runs = f'{count} run{"s" * (count > 1)} of {verification.duration:g} s'
    if failed:
        return f'Fails on {", ".join(failed)}, over {runs}'
    return f'Meets every requirement, over {runs}'


def account(verdict: Verdict | PhaseOutcome, runs: int) -> str:
    return (
        f'{verdict.worst.sentence()} That is run {verdict.worst_run.number}, the worst; '
        f'{runs - verdict.failures} of {runs} pass.'
    )


def write_verification(folder: Path, verification: Verification) -> None:
    write_config(folder, verification.config)
    write_junit(folder / 'junit.xml', _SUITE, list(_cases(verification)))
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
            {'run': run.number, 'command': run.command}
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


def _figures(outcome: Verdict | PhaseOutcome) -> dict[str, Any]:
    """Those of its worst run."""
    run = outcome.worst_run
    about = {'failed_runs': outcome.failures, 'worst_run': run.number, 'command': run.command}
    return outcome.worst.figures() | about


def _cases(verification: Verification) -> Iterator[Case]:
    """One for each phase and each requirement."""
    for outcome in verification.outcomes:
        group = 'requirements' if isinstance(outcome, Verdict) else 'phases'
        said, run = account(outcome, len(verification.runs)), outcome.worst_run
        cause = [run.outcome.reason] if isinstance(run.outcome, Failure) else []
        details = [*cause, 'To repeat it:', run.command]
        yield Case(group, outcome.worst.name, not outcome.failures, said, details)


def _page(verification: Verification) -> Page:
    software = verification.software
    subject = f'The flight software "{software.command}"' if software else 'Our own estimator'
    page = Page(headline(verification), f'{subject}. A requirement is met if every run meets it.')
    page.warnings(verification.warnings()[:_MOST_WARNINGS])
    _add_phases(page, verification)
    _add_requirements(page, verification)
    page.heading('Configuration')
    page.listing(verification.config.to_yaml())
    return page


def _add_phases(page: Page, verification: Verification) -> None:
    if not (phases := verification.phases):
        return
    count = len(verification.runs)
    page.table(
        ['Phase', 'Verdict', 'Runs that pass', 'Worst run'],
        [
            [
                one.worst.name,
                'FAIL' if one.failures else 'pass',
                f'{count - one.failures} of {count}',
                f'Run {one.worst_run.number}. {one.worst.account()}',
            ]
            for one in phases
        ],
    )
    for one in (one for one in phases if one.failures):
        page.paragraph(f'This repeats the worst run of {one.worst.name}:')
        page.listing(one.worst_run.command)


def _add_requirements(page: Page, verification: Verification) -> None:
    if not verification.verdicts:
        return
    runs = verification.runs
    page.table(
        ['Requirement', 'Verdict', 'Limit', 'Worst run', 'Margin', 'Runs that pass'],
        [
            [
                f'{verdict.worst.name.capitalize()}, {KINDS[verdict.worst.name][2]}',
                'FAIL' if verdict.failures else 'pass',
                verdict.worst.amount(verdict.worst.limit),
                verdict.worst.remark or verdict.worst.amount(verdict.worst.value),
                verdict.worst.amount(verdict.worst.margin),
                f'{len(runs) - verdict.failures} of {len(runs)}',
            ]
            for verdict in verification.verdicts
        ],
    )
    for verdict in verification.verdicts:
        note = account(verdict, len(runs))
        page.figure(verdict.worst.name.capitalize(), note, _figure(verification, verdict))
        page.paragraph('This repeats the worst run, and writes its bag and its report:')
        page.listing(verdict.worst_run.command)


def _figure(verification: Verification, verdict: Verdict) -> Figure:
    name, limit = verdict.worst.name, verdict.worst.limit
    judged = [run.judgement(name, limit) for run in verification.runs]
    numbers = np.arange(1.0, len(judged) + 1)
    values = np.array([np.nan if one.value is None else one.value for one in judged])
    passed = np.array([one.passed for one in judged])
    edges, levels = (
        np.repeat(numbers, 2) + np.tile([-0.5, 0.5], len(judged)),
        [j.limit for j in judged],
    )
    traces = [
        points(numbers[passed], values[passed], 'passes', colour(0), 9),
        points(numbers[~passed], values[~passed], 'fails', colour(1), 9, 'x'),
        line(edges, np.repeat(levels, 2), 'limit', colour(6), dash='dash'),
    ]
    _, unit, kind = KINDS[name]
    whole = {'dtick': 1 + len(judged) // 25}
    return chart(
        traces, 'run', f'{kind}, {unit.strip()}', xaxis=whole, yaxis={'rangemode': 'tozero'}
    )
