"""The results of `adcs verify`: summary.json, junit.xml and report.html."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from adcs_ros.analysis.requirements import KINDS
from adcs_ros.campaigns.verification import Verdict, Verification
from adcs_ros.campaigns.workers import Failure
from adcs_ros.errors import InputError
from adcs_ros.files import as_unicode, replacing
from adcs_ros.reports.charts import Figure, chart, colour, line, points
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.reports.page import Page

_FILES = 'junit.xml', 'summary.json', 'report.html'
_MOST_WARNINGS = 10


def clear_folder(folder: Path) -> None:
    """Of an earlier verdict, which must not stand if this one is never reached."""
    if not (folder / 'junit.xml').exists() and any((folder / name).exists() for name in _FILES):
        raise InputError(f'{folder} holds other results; choose another folder')
    prepare_folder(folder)
    for name in reversed(_FILES):
        (folder / name).unlink(missing_ok=True)


def headline(verification: Verification) -> str:
    failed = [verdict.worst.name for verdict in verification.verdicts if verdict.failures]
    count = len(verification.runs)
    runs = f'{count} run{"s" * (count > 1)} of {verification.duration:g} s'
    if failed:
        return f'Fails on {", ".join(failed)}, over {runs}'
    return f'Meets every requirement, over {runs}'


def account(verdict: Verdict, runs: int) -> str:
    return (
        f'{verdict.worst.sentence()} That is run {verdict.worst_run.number}, the worst; '
        f'{runs - verdict.failures} of {runs} pass.'
    )


def write_verification(folder: Path, verification: Verification) -> None:
    write_config(folder, verification.config)
    with replacing(folder / 'junit.xml') as partial:
        _junit(verification).write(partial, 'utf-8', xml_declaration=True)
    write_json(folder / 'summary.json', _summary(verification))
    _page(verification).write(folder / 'report.html')


def _summary(verification: Verification) -> dict[str, Any]:
    return {
        'passed': verification.passed,
        'duration_s': verification.duration,
        'requirements': {
            verdict.worst.name: verdict.worst.figures()
            | {
                'failed_runs': verdict.failures,
                'worst_run': verdict.worst_run.number,
                'command': verdict.worst_run.command,
            }
            for verdict in verification.verdicts
        },
        'runs': [
            {'run': run.number, 'command': run.command}
            | (
                {'failed': run.outcome.reason}
                if isinstance(run.outcome, Failure)
                else {'requirements': {one.name: one.figures() for one in run.outcome.judgements}}
            )
            for run in verification.runs
        ],
        'warnings': verification.warnings(),
    }


def _junit(verification: Verification) -> ElementTree.ElementTree:
    """A test case for each requirement."""
    verdicts = verification.verdicts
    failed = sum(verdict.failures > 0 for verdict in verdicts)
    counts = {'tests': str(len(verdicts)), 'failures': str(failed), 'errors': '0'}
    root = ElementTree.Element('testsuites', counts)
    suite = ElementTree.SubElement(root, 'testsuite', counts, name='adcs verify')
    for verdict in verdicts:
        case = ElementTree.SubElement(
            suite, 'testcase', classname='requirements', name=verdict.worst.name
        )
        said, run = account(verdict, len(verification.runs)), verdict.worst_run
        cause = [run.outcome.reason] if isinstance(run.outcome, Failure) else []
        text = _for_xml('\n'.join([said, *cause, 'To repeat it:', run.command]))
        if verdict.failures:
            ElementTree.SubElement(case, 'failure', message=said).text = text
        else:
            ElementTree.SubElement(case, 'system-out').text = text
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)


def _for_xml(text: str) -> str:
    """XML has no way to write most control characters."""
    return ''.join(c if c.isprintable() or c == '\n' else '?' for c in as_unicode(text))


def _page(verification: Verification) -> Page:
    software, runs = verification.software, verification.runs
    subject = f'The flight software "{software.command}"' if software else 'Our own estimator'
    page = Page(headline(verification), f'{subject}. A requirement is met if every run meets it.')
    page.warnings(verification.warnings()[:_MOST_WARNINGS])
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
    page.heading('Configuration')
    page.listing(verification.config.to_yaml())
    return page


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
