"""The verdict on one run's requirements: for summary.json, the terminal and the report."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from adcs_ros.analysis.accuracy import Accuracy, degrees
from adcs_ros.analysis.candidate_scores import AGAINST, CandidateScore
from adcs_ros.analysis.judging import KINDS, Judgement, judge
from adcs_ros.analysis.phase_verdicts import judge_phases
from adcs_ros.recordings.log import Log
from adcs_ros.reports.junit import Case
from adcs_ros.reports.page import Page


def judge_run(
    log: Log, ours: Accuracy | None, software: CandidateScore | None, start: float
) -> dict[str, Any]:
    """`requirements` and `phases`, if it has them. `start` is the stamp at which the run began.

    The knowledge is the software's if there is any. Ours can then stand in for a truth.
    """
    knowledge = software.accuracy if software else ours
    if software and software.stand_in:
        log = dataclasses.replace(log, truth=software.stand_in)

    def hedged(judgements: list[Judgement]) -> list[Judgement]:
        if not software or not software.stand_in:
            return judgements
        return [_hedged(one, software.figures) for one in judgements]

    verdicts = {
        'requirements': {one.name: one.figures() for one in hedged(judge(log, knowledge))},
        'phases': [
            dataclasses.replace(phase, judgements=hedged(phase.judgements)).figures()
            for phase in judge_phases(log, knowledge, start)
        ],
    }
    return {key: found for key, found in verdicts.items() if found}


def _hedged(one: Judgement, figures: Mapping[str, Any]) -> Judgement:
    """An angle that was measured from our estimate passes only by more than that may be wrong."""
    if one.value is None or one.name == 'field':
        return one
    sigma = figures['against_sigma_deg']
    basis = f'{AGAINST[figures["against"]]}, whose uncertainty is {degrees(sigma)}'
    if KINDS[one.name][1] == '°' and one.passed and one.value + sigma > one.limit:
        remark = f'there is no truth, and {degrees(one.value)} by {basis}, is too near to tell'
        return dataclasses.replace(one, value=None, remark=remark)
    return dataclasses.replace(one, remark=f'there is no truth, so this is by {basis}')


def unmet(summary: Mapping[str, Any]) -> list[str]:
    return [name for name, one in summary.get('requirements', {}).items() if not one['passed']]


def requirement_sentences(summary: Mapping[str, Any]) -> list[str]:
    sentences = []
    for name, figures in summary.get('requirements', {}).items():
        one = Judgement(name, figures['limit'], figures['value'], figures['remark'])
        aside = one.remark if one.value is not None else ''
        sentences.append(one.sentence() + f' {aside[:1].upper()}{aside[1:]}.' * bool(aside))
    return sentences


def requirement_cases(summary: Mapping[str, Any]) -> list[Case]:
    named = zip(summary.get('requirements', {}), requirement_sentences(summary), strict=True)
    return [Case('requirements', name, name not in unmet(summary), text) for name, text in named]


def add_requirements(page: Page, summary: Mapping[str, Any]) -> None:
    if sentences := requirement_sentences(summary):
        page.heading(f'Requirements: {"not met" if unmet(summary) else "met"}')
        page.items(sentences)
