"""One log under several configurations, in one report."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.configuration.loading import Layer
from adcs_ros.errors import InputError
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.recordings.reading import read_layered
from adcs_ros.reports.charts import Figure, chart, colour, line
from adcs_ros.reports.findings import sentences
from adcs_ros.reports.outputs import prepare_folder, write_json, write_results
from adcs_ros.reports.page import Page
from adcs_ros.reports.plots import shading
from adcs_ros.reports.report import verdict
from adcs_ros.samples import Samples


@dataclass(frozen=True)
class _Entry:
    name: str
    folder: str
    summary: dict[str, Any]
    result: Result
    error: Samples | None
    """The whole angle from the truth, in degrees."""


def compare(
    log: Sequence[Path],
    variants: Mapping[str, Sequence[Layer]],
    out: Path,
    say: Callable[[str], None],
) -> str:
    """Each variant also gets its own results, in a folder. Returns the verdict."""
    if (out / 'estimate.csv').exists():
        raise InputError(f'{out} holds the results of a run; choose another folder')
    entries = []
    for number, (name, layers) in enumerate(variants.items(), 1):
        recording = read_layered(log, layers)
        folder = out / f'{number}_{re.sub(r"[^A-Za-z0-9.]+", "_", name)[-40:].strip("_")}'
        for file in recording.files or log:
            prepare_folder(folder, file)
        summary, result, scored = write_results(
            folder, recording, functools.partial(replay_log, recording, None, False)
        )
        error = (
            Samples(scored.t, np.degrees(np.linalg.norm(scored.error, axis=1))) if scored else None
        )
        entries.append(_Entry(name, folder.name, summary, result, error))
        say('\n  '.join([f'{name}: {verdict(summary)}.', *sentences(summary)]))
    page = _report(', '.join(map(str, log)), entries)
    listed = [{'name': entry.name, 'folder': entry.folder} | entry.summary for entry in entries]
    write_json(out / 'summary.json', {'variants': listed})
    page.write(out / 'report.html')
    return page.verdict


def _report(log_name: str, entries: list[_Entry]) -> Page:
    first, start = entries[0], entries[0].result.t[0]
    scored = all(entry.error for entry in entries)
    key, what = (
        ('rms_deg', 'error')
        if scored
        else ('sigma_deg', 'uncertainty at the end; there is no truth')
    )
    best = min(entries, key=lambda entry: entry.summary[key])
    page = Page(
        f'"{best.name}" has the least {what}: {best.summary[key]:.3g}°',
        f'{log_name}, under {len(entries)} configurations. Shading is from the first.',
    )
    page.warnings(
        f'{entry.name}: {text}' for entry in entries for text in entry.summary['warnings']
    )
    columns = (
        {'rms_deg': 'RMS (°)', 'max_deg': 'worst (°)', 'nees': 'NEES (3 is right)'}
        if scored
        else {}
    )
    columns['sigma_deg'] = 'final σ (°)'
    page.table(
        ['configuration', *columns.values(), 'events', 'results in'],
        [
            [e.name, *(f'{e.summary[k]:.3g}' for k in columns), len(e.summary['events']), e.folder]
            for e in entries
        ],
    )
    for entry in entries:
        if found := sentences(entry.summary):
            page.heading(f'Findings of "{entry.name}"')
            page.items(found)

    def figure(curves: Callable[[_Entry], Samples | None], unit: str) -> Figure:
        traces = [
            line(curve.t - start, curve.values.clip(1e-6), entry.name, colour(i))
            for i, entry in enumerate(entries)
            if (curve := curves(entry))
        ]
        return chart(traces, 'time (s)', unit, 'y', height=360, shapes=shading(first.result))

    def from_first(entry: _Entry) -> Samples | None:
        rows, q = attitude_at(entry.result.t, Samples(first.result.t, first.result.q))
        angle = np.degrees(np.linalg.norm(difference_body(q, entry.result.q[rows]), axis=1))
        return None if entry is first else Samples(entry.result.t[rows], angle)

    def uncertainty(entry: _Entry) -> Samples:
        return Samples(entry.result.t, np.degrees(np.linalg.norm(entry.result.sigma, axis=1)))

    if scored:
        page.figure(
            'Error',
            'The whole angle from the truth.',
            figure(lambda entry: entry.error, 'error (°)'),
        )
    else:
        page.figure(
            'Difference', f'The whole angle from "{first.name}".', figure(from_first, 'angle (°)')
        )
    page.figure(
        'Uncertainty', 'As each reports it, over all three axes.', figure(uncertainty, '1σ (°)')
    )
    return page
