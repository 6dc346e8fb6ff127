"""A procedure's verdicts: for the terminal, the report and junit.xml."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.phase_verdicts import PhaseVerdict
from adcs_ros.reports.junit import Case, is_of_suite, write_junit
from adcs_ros.reports.page import Page

_SUITE = 'adcs procedure'


def phases_in(summary: Mapping[str, Any]) -> list[PhaseVerdict]:
    return [PhaseVerdict.of(figures) for figures in summary.get('phases', [])]


def phases_headline(phases: Sequence[PhaseVerdict]) -> str:
    if failed := [phase.name for phase in phases if not phase.passed]:
        return f'The procedure FAILS in {", ".join(failed)}'
    return 'Every phase of the procedure passes'


def add_phases(page: Page, summary: Mapping[str, Any]) -> None:
    if phases := phases_in(summary):
        page.heading('Phases')
        page.table(
            ['Phase', 'Verdict', 'Time (s)', 'Error, RMS', 'Why'],
            [
                [
                    phase.name,
                    'pass' if phase.passed else 'FAIL',
                    '–' if phase.start is None else f'{phase.start:.1f} to {phase.end:.1f}',
                    '–' if phase.rms_deg is None else degrees(phase.rms_deg),
                    phase.account(),
                ]
                for phase in phases
            ],
        )


def write_run_junit(folder: Path, summary: Mapping[str, Any], requirements: Sequence[Case]) -> None:
    """For a run with a procedure. Any other leaves none, not even an earlier run's."""
    path = folder / 'junit.xml'
    if not (phases := phases_in(summary)):
        if is_of_suite(path, _SUITE):
            path.unlink()
        return
    cases = [Case('phases', phase.name, phase.passed, phase.account()) for phase in phases]
    if failure := summary.get('failure'):
        cases.append(Case('run', 'outcome', False, failure))
    write_junit(path, _SUITE, [*cases, *requirements])
