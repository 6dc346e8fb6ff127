"""Running the papers' experiments, and the report that sets them side by side."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.campaigns.workers import Failure, on_this_host
from adcs_ros.papers import PAPERS, tally
from adcs_ros.papers.study import Chapter, Experiment, TableRow
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.reports.page import Page
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import InputError, RunError


def reproduce(
    names: Sequence[str],
    folder: Path,
    runs: int | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> dict[str, Chapter]:
    """`runs` limits the number of runs of each experiment."""
    if (folder / 'report.html').exists() and not (folder / 'papers.json').exists():
        raise InputError(f'{folder} holds other results; choose another folder')
    experiments = {
        (name, key): one for name in names for key, one in PAPERS[name].experiments().items()
    }
    for (name, key), one in experiments.items():
        _write_configs(folder / name, key, one)
    counts = {key: min(one.runs, runs or one.runs) for key, one in experiments.items()}
    jobs = {
        (*key, seed): functools.partial(one.run, seed)
        for key, one in experiments.items()
        for seed in range(counts[key])
    }
    progress(0, len(jobs))
    estimate(simulate(next(iter(experiments.values())).config(), 100).log)  # compiles, once
    done: dict[tuple[str, str, int], Any] = {}
    for job, measures in on_this_host(jobs, workers):
        if isinstance(measures, Failure):
            raise RunError(f'{job[0]}, {job[1]}, run {job[2]}: {measures.reason}')
        done[job] = measures
        progress(len(done), len(jobs))

    findings: dict[str, dict[str, Any]] = {name: {} for name in names}
    for name, key in experiments:
        each = [done[name, key, seed] for seed in range(counts[name, key])]
        findings[name][key] = {method: [run[method] for run in each] for method in each[0]}
    chapters = {name: PAPERS[name].chapter(findings[name]) for name in names}
    numbers = {
        name: [dataclasses.asdict(row) | {'what': row.title} for row in chapter.rows]
        for name, chapter in chapters.items()
    }
    write_json(folder / 'papers.json', numbers)
    _report(chapters, len(jobs)).write(folder / 'report.html')
    return chapters


def _write_configs(folder: Path, key: str, experiment: Experiment) -> None:
    prepare_folder(folder)
    write_config(folder, experiment.config(), key)
    for method, keys in experiment.methods.items():
        write_config(folder, experiment.config(keys), f'{key}.{method}')


def cell(value: float | Sequence[float] | None) -> str:
    return '–' if value is None else '/'.join(f'{part:.3g}' for part in np.atleast_1d(value))


def _table(page: Page, rows: Sequence[TableRow], best_setting: str = '') -> None:
    best = [f'With {best_setting}'] * bool(best_setting)
    page.table(
        ['', "The paper's method here", 'Our default', '', *best, 'Published', 'Our default is'],
        [
            [
                row.title,
                cell(row.their_method),
                cell(row.our_default),
                tally.against_method(row),
                *[cell(row.our_best)] * len(best),
                cell(row.published),
                tally.against_published(row),
            ]
            for row in rows
        ],
    )


def _report(chapters: dict[str, Chapter], runs: int) -> Page:
    rows = [row for chapter in chapters.values() for row in chapter.rows]
    experiments = tally.counted(rows)
    page = Page(
        tally.verdict(experiments),
        f'{tally.published_verdict(experiments)}. From {runs} simulated runs. Lower is better, '
        "several figures in a cell are judged together, and level is within 5 %. Each paper's "
        'folder has a configuration to simulate for every experiment, and one to replay it with '
        'for every method.',
    )
    page.section('Each experiment once')
    _table(page, experiments)
    if losses := tally.losses(rows):
        page.heading('Every row that we lose, counted or not')
        for text in losses:
            page.paragraph(text)
    for chapter in chapters.values():
        page.section(chapter.title)
        _table(page, chapter.rows, chapter.best_setting)
        for title, texts in (
            ('Why they differ', chapter.explanations),
            ('Assumptions', chapter.assumptions),
        ):
            page.heading(title)
            for text in texts:
                page.paragraph(text)
        for figure in chapter.figures:
            page.figure(*figure)
    return page
