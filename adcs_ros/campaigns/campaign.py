"""A campaign's folder. Each run is kept as soon as it ends, so the same command resumes."""

import contextlib
import dataclasses
import fcntl
import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from adcs_ros.campaigns.campaign_report import report, summarise
from adcs_ros.campaigns.trial import trial
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.campaigns.workers import Failure, on_a_cluster, on_this_host
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.reports import folders
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.validation.errors import InputError

Records = dict[tuple[int, int], dict[str, Any]]
"""By case and run."""


def run_campaign(
    plan: CampaignPlan,
    runs: int,
    folder: Path,
    progress: Callable[[int, int], None],
    workers: int | None = None,
    scheduler: str | None = None,
    options: Sequence[str] = (),
) -> dict[str, Any]:
    """Makes `runs` of each case, and returns the summary. `options` are the --config and --set."""
    _check(plan)
    _claim(plan, folder)
    cases = plan.cases()
    wanted = [(case, run) for run in range(runs) for case in range(len(cases))]
    with (folder / 'runs.jsonl').open('a+', encoding='utf-8', errors='replace') as journal:
        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f'{folder}: another campaign is running there') from None
        journal.seek(0)
        text = journal.read()
        journal.write('\n' * bool(text and not text.endswith('\n')))
        records = {key: record for key, record in _finished(text).items() if key[1] < runs}
        values = {key: plan.values(cases[key[0]], key[1]) for key in wanted if key not in records}
        jobs = {key: functools.partial(trial, plan, values[key]) for key in values}
        progress(len(records), len(wanted))
        if jobs and not scheduler:
            _warm_up(plan, next(iter(values.values())))
        for key, outcome in (
            on_a_cluster(jobs, scheduler) if scheduler and jobs else on_this_host(jobs, workers)
        ):
            figures = {'failed': outcome.reason} if isinstance(outcome, Failure) else outcome
            place = {'number': plan.number(*key), 'case': key[0], 'run': key[1]}
            line = json.dumps({**place, 'values': values[key], **figures}, default=str)
            print(line, file=journal, flush=True)
            records[key] = json.loads(line)
            progress(len(records), len(wanted))
    by_case = [[records[case, run] for run in range(runs)] for case in range(len(cases))]
    summary = summarise(plan, by_case, options, folder)
    write_json(folder / 'summary.json', summary)
    report(plan, by_case, summary).write(folder / 'report.html')
    return summary


def _check(plan: CampaignPlan) -> None:
    """Raises InputError for a mistake that every run would have, before any run fails on it."""
    if not plan.config({}).is_simulated():
        raise InputError('A campaign needs a simulated truth, such as "truth: {mode: orbit}".')
    mistakes = []
    for run in range(20):
        for case in plan.cases():
            try:
                plan.config(plan.values(case, run)).for_estimator()
                return
            except InputError as mistake:
                mistakes.append(mistake)
    raise mistakes[0]


def _warm_up(plan: CampaignPlan, values: dict[str, Any]) -> None:
    """Load the compiled code once, before the workers are forked."""
    with contextlib.suppress(Exception):  # the run itself will report it
        trial(dataclasses.replace(plan, duration=min(plan.duration, 2.0)), values)


def _claim(plan: CampaignPlan, folder: Path) -> None:
    described = json.loads(json.dumps({'format': FORMAT, **dataclasses.asdict(plan)}, default=str))
    path = folder / 'campaign.json'
    if path.exists():
        try:
            found = dict(json.loads(path.read_text('utf-8')))
        except (ValueError, TypeError):
            raise InputError(f'{path}: is damaged; choose another folder') from None
        if found.get('format') != FORMAT:
            raise InputError(f'{path}: format {found.get("format")} is not known to this release')
        if changed := [
            key
            for key in described
            if found.get(key) != described[key]
            or (key == 'grid' and list(found[key]) != list(plan.grid))
        ]:
            raise InputError(
                f'{folder} holds a campaign with another {changed[0]}; choose another folder'
            )
    elif (folder / 'runs.jsonl').exists():
        raise InputError(f'{folder} holds other results; choose another folder')
    prepare_folder(folder, kind=folders.CAMPAIGN)
    write_json(path, described)
    write_config(folder, plan.config({}))


def _finished(journal: str) -> Records:
    """The runs that need no repeat. Failed runs and half-written lines are left out."""
    records = {}
    for line in journal.splitlines():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            record = json.loads(line)
            if 'failed' not in record:
                records[record['case'], record['run']] = record
    return records
