"""The results of scoring anyone's attitudes: summary.json and report.html."""

from pathlib import Path

import numpy as np

from adcs_ros.analysis import moments, readable
from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.expected_vectors import known_world, lvlh_angles
from adcs_ros.analysis.scoring import Score
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.reports import folders
from adcs_ros.reports.charts import COLOURS, TIME, Figure, axis, chart, colour
from adcs_ros.reports.figure_markup import Marks, SharedTimeAxis
from adcs_ros.reports.first_screen import verdict
from adcs_ros.reports.outputs import make_folder, write_json
from adcs_ros.reports.page import Page
from adcs_ros.reports.plots import (
    ANGLES,
    ERROR_NOTE,
    FIXED_NOTE,
    LVLH_NOTE,
    angle_line,
    error_figure,
    three_panels,
    whole_angle,
)
from adcs_ros.reports.run_report import dated
from adcs_ros.world.surroundings import Space

_GREY = COLOURS[-1]


def write_score(folder: Path, score: Score, log: Log) -> None:
    folders.refuse_other_results(folder, folders.SCORE)
    make_folder(folder)
    write_json(folder / 'summary.json', score.summary)
    _report(score, log).write(folder / 'report.html')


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
        figures['NEES (3 is right)'] = readable.number(summary['nees'])
        bounds = 'The band is the 3σ that was given.'
    page.table(list(figures), [list(figures.values())])
    settling = Marks('left for settling', _GREY, [(0.0, summary['settled_from'] - start)])
    page.timeline = SharedTimeAxis(end, [settling])
    whole = chart(
        [whole_angle(scored.t, scored.error, start, 'error', colour(0))], TIME, 'angle (°)', 'y'
    )
    worst = scored.t[moments.peak(scored.t, scored.error, summary['settled_from'])] - start
    page.figure(
        'The whole angle', f'Once settled, it was worst at {readable.seconds(worst)}.', whole
    )
    page.figure('Error', f'About the body axes. {bounds} {ERROR_NOTE}', error_figure(scored, start))

    def beside_the_truth(given: Array, true: Array) -> Figure:
        panels = [
            [
                angle_line(scored.t, true[:, i], start, f'true {name}', _GREY, dash='dot'),
                angle_line(scored.t, given[:, i], start, name, colour(i)),
            ]
            for i, name in enumerate(ANGLES)
        ]
        return three_panels(panels, [axis(f'{name} (°)', hoverformat='.3f') for name in ANGLES])

    both = score.q, score.true_q
    page.figure('Attitude', FIXED_NOTE, beside_the_truth(*map(roll_pitch_yaw, both)))
    if isinstance(world := known_world(log), Space):
        angles = [lvlh_angles(world, scored.t, q) for q in both]
        if np.isfinite(angles).any():
            page.figure('Attitude in the orbit', LVLH_NOTE, beside_the_truth(*angles))
    for text in summary['notes']:
        page.note(f'Chose {text}.')
    return page
