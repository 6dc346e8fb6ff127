"""Running the papers' experiments, and the report that sets them side by side."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.campaigns.workers import Failure, on_this_host
from adcs_ros.errors import InputError, RunError
from adcs_ros.papers import PAPERS
from adcs_ros.papers.study import Chapter, Experiment
from adcs_ros.reports.outputs import prepare_folder, write_config, write_json
from adcs_ros.reports.page import Page
from adcs_ros.simulation import simulate


def reproduce(
    names: Sequence[str],
    folder: Path,
    runs: int | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> tuple[str, dict[str, Chapter]]:
    """`runs` limits those of each experiment. Returns the verdict, and the chapters."""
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
    for (name, key), one in experiments.items():
        seeds = range(counts[name, key])
        findings[name][key] = {
            method: [done[name, key, seed][method] for seed in seeds] for method in one.methods
        }
    chapters = {name: PAPERS[name].chapter(findings[name]) for name in names}
    page = _report(chapters, len(jobs))
    write_json(
        folder / 'papers.json',
        {name: [dataclasses.asdict(row) for row in c.rows] for name, c in chapters.items()},
    )
    page.write(folder / 'report.html')
    return page.verdict, chapters


def _write_configs(folder: Path, key: str, experiment: Experiment) -> None:
    prepare_folder(folder)
    write_config(folder, experiment.config(), key)
    for method, keys in experiment.methods.items():
        write_config(folder, experiment.config(keys), f'{key}.{method}')


def cell(value: float | Sequence[float] | None) -> str:
    return '–' if value is None else '/'.join(f'{part:.3g}' for part in np.atleast_1d(value))


def _report(chapters: dict[str, Chapter], runs: int) -> Page:
    rows = [row for chapter in chapters.values() for row in chapter.rows]
    published, same_samples = (
        f'better in {tally["better"]} rows, level in {tally["level"]} and worse in {tally["WORSE"]}'
        for tally in (
            Counter(row.against_published for row in rows),
            Counter(row.standing(row.their_method) for row in rows),
        )
    )
    page = Page(
        f"Against the published figures our default is {published}. Against the papers' methods on "
        f'the same samples it is {same_samples}',
        f'From {runs} simulated runs. Lower is better, three axes are judged together, and level '
        "is within 5 %. Each paper's folder has a configuration to simulate for every experiment, "
        'and one to replay it with for every method.',
    )
    for chapter in chapters.values():
        page.section(chapter.title)
        best = [f'With {chapter.best_setting}'] * bool(chapter.best_setting)
        page.table(
            [
                '',
                'Published',
                "The paper's method here",
                'Our default',
                'against published',
                'against the method',
                *best,
            ],
            [
                [
                    row.what,
                    *map(cell, (row.published, row.their_method, row.our_default)),
                    row.against_published,
                    row.standing(row.their_method),
                    *[cell(row.our_best)] * len(best),
                ]
                for row in chapter.rows
            ],
        )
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
