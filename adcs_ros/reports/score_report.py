"""The results of scoring anyone's attitudes: summary.json and report.html."""

import contextlib
import json
from pathlib import Path

import numpy as np

from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.references import known_world, lvlh_angles
from adcs_ros.analysis.scoring import Score
from adcs_ros.errors import InputError
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import COLOURS, Figure, broken_line, colour, shade
from adcs_ros.reports.outputs import make_folder, write_json
from adcs_ros.reports.page import Page
from adcs_ros.reports.plots import ANGLES, FIXED_NOTE, LVLH_NOTE, error_figure, three_panels
from adcs_ros.reports.report import dated, verdict
from adcs_ros.samples import Array
from adcs_ros.world.surroundings import Space

_GREY = COLOURS[-1]


def write_score(folder: Path, score: Score, log: Log) -> None:
    if not _may_hold_a_score(folder):
        raise InputError(f'{folder} holds results that are no score; choose another folder')
    make_folder(folder)
    write_json(folder / 'summary.json', score.summary)
    _report(score, log).write(folder / 'report.html')


def _may_hold_a_score(folder: Path) -> bool:
    """Only an earlier score is replaced."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return 'attitudes' in json.loads((folder / 'summary.json').read_bytes())
    return not any((folder / name).exists() for name in ('summary.json', 'report.html'))


def _report(score: Score, log: Log) -> Page:
    summary, scored = score.summary, score.accuracy
    start, end = summary['start'], summary['duration_s']
    page = Page(
        verdict(summary),
        f'{summary["attitudes"]}, against the truth in {log.name}: {summary["estimates"]} '
        f'attitudes over {end:.1f} s from {dated(start)}, compared at {summary["compared"]} '
        'stamps.',
    )
    page.warnings(summary['warnings'])
    figures = {
        'RMS': degrees(summary['rms_deg']),
        'worst': degrees(summary['max_deg']),
        'RMS about x, y and z': ', '.join(map(degrees, summary['rms_xyz_deg'])),
    }
    bounds = 'No sigmas were given.'
    if 'nees' in summary:
        figures['inside 3σ (99.7% is right)'] = f'{summary["within_3_sigma"]:.1%}'
        figures['NEES (3 is right)'] = f'{summary["nees"]:.3g}'
        bounds = 'The band is the 3σ that was given.'
    page.table(list(figures), [list(figures.values())])
    settling = [shade(0.0, summary['settled_from'] - start, _GREY)]
    page.figure(
        'Error',
        f'About the body axes. {bounds} The shaded start is left for settling, and does not count.',
        error_figure(scored, start, end, settling),
    )

    def beside_the_truth(given: Array, true: Array) -> Figure:
        t = scored.t - start
        panels = [
            [
                broken_line(
                    t, np.degrees(true[:, i]), 'truth', _GREY, dash='dot', showlegend=not i
                ),
                broken_line(t, np.degrees(given[:, i]), name, colour(i)),
            ]
            for i, name in enumerate(ANGLES)
        ]
        return three_panels(panels, [{'title': {'text': f'{n} (°)'}} for n in ANGLES], end, [])

    both = score.q, score.true_q
    page.figure('Attitude', FIXED_NOTE, beside_the_truth(*map(roll_pitch_yaw, both)))
    if isinstance(world := known_world(log), Space):
        angles = [lvlh_angles(world, scored.t, q) for q in both]
        if np.isfinite(angles).any():
            page.figure('Attitude in the orbit', LVLH_NOTE, beside_the_truth(*angles))
    for text in summary['notes']:
        page.note(f'Chose {text}.')
    return page
