"""One log under several configurations, in one report."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adcs_ros.analysis import prediction, readable
from adcs_ros.analysis.accuracy import KnownAttitude, degrees
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.configuration.loading import Layer
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.numerics.samples import Samples
from adcs_ros.numerics.spool import Spool, stretches
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_layered
from adcs_ros.reports import folders
from adcs_ros.reports.charts import TIME, Figure, chart, colour
from adcs_ros.reports.findings_section import sentences, with_impact
from adcs_ros.reports.first_screen import verdict
from adcs_ros.reports.invocation import Shell
from adcs_ros.reports.outputs import prepare_folder, write_json, write_results
from adcs_ros.reports.page import Page
from adcs_ros.reports.plots import timeline, whole_angle
from adcs_ros.reports.review import Review

_SAME_ERROR = 0.02  # of the RMS error, within which two variants are level
_OWN_FILES = ('estimate.csv', 'summary.json', 'config.yaml', 'report.html', 'junit.xml')


@dataclass(frozen=True)
class Variant:
    layers: Sequence[Layer]
    options: Sequence[str]
    """The --config and --set words that give those layers."""


@dataclass(frozen=True)
class _Entry:
    name: str
    folder: str
    review: Review


def compare(
    log: Sequence[Path], variants: Mapping[str, Variant], out: Path, say: Callable[[str], None]
) -> str:
    """Each variant also gets its own results, in a folder. Returns the verdict."""
    folders.refuse_other_results(out, folders.COMPARISON)
    earlier, entries = folders.summary_in(out).get('variants', []), []
    for number, (name, variant) in enumerate(variants.items(), 1):
        recording = read_layered(log, variant.layers)
        folder = out / f'{number}_{re.sub(r"[^A-Za-z0-9.]+", "_", name)[-40:].strip("_")}'
        for file in recording.files or log:
            prepare_folder(folder, file)
        replay = functools.partial(replay_log, recording, None, False)
        shell = Shell(log, folder, variant.options)
        summary, review, _ = write_results(folder, recording, replay, shell=shell)
        entries.append(_Entry(name, folder.name, review))
        trust = f'Trust: {summary["trust"]["verdict"]}.'
        say('\n  '.join([f'{name}: {verdict(summary)}. {trust}', *sentences(summary)]))
    scored = all(entry.review.scored for entry in entries)
    ranking = None if scored else prediction.rank([_misses(e, entries[0]) for e in entries])
    best = _least_error(entries) if scored else ranking.tied if ranking else []
    page = _report(', '.join(map(str, log)), entries, best, ranking)
    listed = [{'name': e.name, 'folder': e.folder} | e.review.summary for e in entries]
    for figures, miss_deg in zip(listed, ranking.miss_deg if ranking else (), strict=False):
        figures['prediction_miss_deg'] = miss_deg
    names = [entries[index].name for index in best]
    winner = {'winner': names[0] if len(names) == 1 else None, 'tied': names * (len(names) > 1)}
    write_json(out / 'summary.json', winner | {'variants': listed})
    page.write(out / 'report.html')
    _clear_out(out, {str(one['folder']) for one in earlier} - {entry.folder for entry in entries})
    return page.verdict


def _clear_out(out: Path, names: set[str]) -> None:
    """The results of an earlier comparison's variants would pass for this one's."""
    for folder in (entry for entry in out.iterdir() if entry.name in names):
        if folders.kind_in(folder) == folders.RUN:
            for name in _OWN_FILES:
                (folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):  # somebody has put files of their own there
                folder.rmdir()


def _misses(entry: _Entry, first: _Entry) -> prediction.Misses:
    """A variant cannot escape a sensor by leaving it out."""
    review, given = entry.review, first.review.log
    log: Log = review.log
    if lacking := [name for name in given.sensors if name not in log.config.sensors]:
        sensors = log.config.sensors | {name: given.config.sensors[name] for name in lacking}
        config = log.config.model_copy(update={'sensors': sensors})
        log = dataclasses.replace(log, config=config, sensors=given.sensors | log.sensors)
    return prediction.misses(log, review.story.result, review.course)


def _least_error(entries: list[_Entry]) -> list[int]:
    errors = [entry.review.summary['rms_deg'] for entry in entries]
    order = np.argsort(errors, kind='stable').tolist()
    return [index for index in order if errors[index] <= (1 + _SAME_ERROR) * min(errors)]


def _headline(entries: list[_Entry], best: list[int], ranking: prediction.Ranking | None) -> str:
    if not best:
        return 'There is no truth, and no sample to predict, so nothing can be ranked'
    names, summary = [f'"{entries[i].name}"' for i in best], entries[best[0]].review.summary
    if ranking:
        miss = f'a typical miss of {degrees(ranking.miss_deg[best[0]])}; there is no truth'
        if len(best) > 1:
            return (
                f'No winner: {readable.listed(names)} predict the samples equally well, with {miss}'
            )
        doubt = '. Even so, it is not to be trusted' * (summary['trust']['verdict'] == 'bad')
        return f'{names[0]} predicts the samples best, with {miss}{doubt}'
    error = f'{degrees(summary["rms_deg"])} RMS, once settled'
    if len(best) > 1:
        return f'No winner: {readable.listed(names)} have the same error, {error}'
    return f'{names[0]} has the least error: {error}'


def _report(
    log_name: str, entries: list[_Entry], best: list[int], ranking: prediction.Ranking | None
) -> Page:
    first, scored = entries[0], all(entry.review.scored for entry in entries)
    page = Page(
        _headline(entries, best, ranking), f'{log_name}, under {len(entries)} configurations.'
    )
    page.timeline = timeline(first.review.story, f'do not trust "{first.name}"')
    _add_table(page, entries, scored, ranking)
    start = first.review.course.start

    def add(title: str, note: str, unit: str, lines: list[Figure]) -> None:
        page.figure(title, note, chart(lines, TIME, unit, 'y', height=300))

    if scored:
        lines = [
            whole_angle(one.t, one.error, start, entry.name, colour(i))
            for i, entry in enumerate(entries)
            if (one := entry.review.scored)
        ]
        add('Error', 'The whole angle from the truth.', 'error (°)', lines)
    else:
        lines = [
            whole_angle(*_from_first(entry, first), start, entry.name, colour(i))
            for i, entry in enumerate(entries[1:], 1)
        ]
        add('Difference', f'The whole angle from "{first.name}".', 'angle (°)', lines)
    courses = [(entry.name, entry.review.course) for entry in entries]
    lines = [whole_angle(c.t, c.sigma, start, n, colour(i)) for i, (n, c) in enumerate(courses)]
    add('Uncertainty', 'As each reports it. A smaller one is not a better one.', '1σ (°)', lines)
    for entry in entries:
        summary = entry.review.summary
        page.heading(f'"{entry.name}"')
        page.note(f'Its own report is in {entry.folder}.')
        page.warnings(
            text for text in summary['warnings'] if text not in summary['trust']['reasons']
        )
        page.items([*summary['trust']['reasons'], *map(with_impact, summary['findings'])])
    return page


def _add_table(
    page: Page, entries: list[_Entry], scored: bool, ranking: prediction.Ranking | None
) -> None:
    summaries = [entry.review.summary for entry in entries]
    columns: dict[str, list[str]] = {'configuration': [entry.name for entry in entries]}
    order = list(range(len(entries)))
    if scored:
        order.sort(key=lambda index: summaries[index]['rms_deg'])
        keys = {'RMS': 'rms_deg', 'worst': 'max_deg', 'RMS with the start': 'whole_run_rms_deg'}
        columns |= {title: [degrees(one[key]) for one in summaries] for title, key in keys.items()}
        columns['NEES (3 is right)'] = [readable.number(one['nees']) for one in summaries]
    elif ranking:
        order, columns['typical miss'] = ranking.order, list(map(degrees, ranking.miss_deg))
    columns['σ that it claims'] = [degrees(one['settled_sigma_deg']) for one in summaries]
    columns['trust'] = [one['trust']['verdict'] for one in summaries]
    page.table(list(columns), [[column[index] for column in columns.values()] for index in order])
    if ranking:
        page.note(
            f'The miss is the angle from each sample of {readable.listed(ranking.sensors)} to what '
            "the estimate of 2 s earlier predicted for it. It includes the sensors' own noise, so "
            'a small difference between two misses can mean a large one between two attitudes.'
        )


def _from_first(entry: _Entry, first: _Entry) -> tuple[np.ndarray, np.ndarray]:
    own, theirs = entry.review.course, first.review.course
    known, stamps, turns = KnownAttitude(Samples(theirs.t, theirs.q)), Spool(), Spool()
    for part in stretches(len(own.t)):
        rows, q = known.at(own.t[part])
        stamps.append(own.t[part][rows])
        turns.append(difference_body(q, own.q[part][rows].astype(float)))
    return stamps.array(), turns.array()
