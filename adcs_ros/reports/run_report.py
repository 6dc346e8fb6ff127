"""The report of one run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.geometry.time import iso
from adcs_ros.numerics.spool import excerpt
from adcs_ros.recordings.csv_log import is_date
from adcs_ros.recordings.log import Log
from adcs_ros.reports import first_screen
from adcs_ros.reports.cage_section import add_cage
from adcs_ros.reports.candidates_section import add_candidates
from adcs_ros.reports.charts import COLOURS, TIME, Figure, chart, colour, label, points
from adcs_ros.reports.figure_markup import SharedTimeAxis
from adcs_ros.reports.findings_section import add_findings
from adcs_ros.reports.frame_plots import frame_figures
from adcs_ros.reports.link_section import link_sentence
from adcs_ros.reports.page import Page
from adcs_ros.reports.phases_section import add_phases, phases_in
from adcs_ros.reports.plots import (
    ERROR_NOTE,
    FIXED_NOTE,
    LVLH_NOTE,
    Plots,
    error_figure,
    timeline,
    whole_angle,
)
from adcs_ros.reports.review import Review
from adcs_ros.sensors.actuator_telemetry import ActuatorReport
from adcs_ros.sensors.housekeeping import Housekeeping

_MOST_EVENTS = 200
_ACTUATOR_UNITS = {'dipole': 'A·m²', 'torque': 'N·m', 'momentum': 'N·m·s'}


def dated(t: float) -> str:
    return iso(t) if is_date(t) else 'an undated start'


def titled(summary: Mapping[str, Any], about: str) -> Page:
    title, rest, failed = first_screen.headline(summary)
    page = Page(title, rest or about, failed)
    if rest:
        page.note(about)
    return page


def about(review: Review) -> str:
    summary, log = review.summary, review.log
    return (
        f'{log.name}: {summary["estimates"]} estimates over {summary["duration_s"]:.1f} s from '
        f'{dated(summary["start"])}; {log.config.estimator.filter}, '
        f'{"smoothed, " * summary.get("smoothed", False)}{_process(log)}.'
    )


def other_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Those that are not among the reasons for the trust."""
    return [text for text in summary['warnings'] if text not in summary['trust']['reasons']]


def report(review: Review) -> Page:
    summary, log, course = review.summary, review.log, review.course
    plots, start = Plots(review.story.result, course), course.start
    page = titled(summary, about(review))
    page.timeline = run_timeline(review)
    page.warnings(other_warnings(summary))
    page.answers(first_screen.answers(summary))
    note = 'All charts zoom together: drag across one with a mouse, or use the buttons.'
    page.figure('The whole angle', note, overview(review))
    add_phases(page, summary)
    _add_trust(page, summary)
    add_findings(page, summary)
    add_logbook(page, summary.get('logbook', []), start)
    add_candidates(page, summary, review.scored, review.candidates)
    if review.scored:
        title = 'Error of our estimator' if review.candidates else 'Error'
        note = f'About the body axes, inside the 3σ that the filter reports. {ERROR_NOTE}'
        page.figure(title, note, error_figure(review.scored, start))
    else:
        page.figure('Uncertainty', 'About the body axes.', plots.uncertainty())
    add_cage(page, log, review.proof, summary)
    if 'link' in summary:
        page.heading('Link')
        page.paragraph(link_sentence(summary['link']))
    page.figure('Attitude', FIXED_NOTE, plots.attitude(course.angles))
    if course.lvlh is not None and np.isfinite(excerpt(course.lvlh)).any():
        page.figure('Attitude in the orbit', LVLH_NOTE, plots.attitude(course.lvlh))
    page.figure('Gyro bias', 'In body axes.', plots.bias())
    _add_sensors(page, review, plots)
    _add_sightings(page, summary)
    for t, figure in frame_figures(log, review.story.result, course):
        note = 'The line is the limb that was found, and the ring the Sun.'
        page.figure(f'Thermal frames at {t - start:.0f} s', note, figure)
    _add_housekeeping(page, log, plots)
    _add_events(page, summary['events'], start)
    with page.folded('Configuration'):
        page.listing(log.config.to_yaml())
    return page


def run_timeline(review: Review) -> SharedTimeAxis:
    """With a line where each phase of a procedure begins."""
    whose = ' ours' * (SOFTWARE in review.candidates)
    found, spans = timeline(review.story, f'do not trust{whose}'), review.log.config.timeline.spans
    starts = [max(start - review.course.start, 0.0) for start, _ in spans.values()]
    return SharedTimeAxis(found.duration, found.marks, starts)


def overview(review: Review) -> Figure:
    """The curve of what is being judged, with its worst moment."""
    course, summary, scored = review.course, review.summary, review.scored
    software = review.candidates[SOFTWARE].accuracy if SOFTWARE in review.candidates else None
    ours = 'our ' * bool(software)
    lines = [whole_angle(course.t, course.sigma, course.start, f'{ours}σ', COLOURS[-1])]
    if scored:
        lines.insert(
            0, whole_angle(scored.t, scored.error, course.start, f'{ours}error', colour(0))
        )
    if software:
        name = "the software's error"
        lines.append(whole_angle(software.t, software.error, course.start, name, colour(1)))
    worst = (summary['candidates'][SOFTWARE] if software else summary)['worst']
    place = np.array([[worst['t'] - course.start], [worst['angle_deg']]])
    lines.append(
        points(place[0], place[1], 'worst', '#000000', 12, 'circle-open', hoverinfo='skip')
    )
    spans = review.log.config.timeline.spans
    names = [
        {'x': max(spans[phase.name][0] - course.start, 0.0), 'text': label(phase.name)}
        | {'y': 1, 'yref': 'paper', 'xanchor': 'left', 'yanchor': 'top', 'showarrow': False}
        | {
            'textangle': 90,
            'bgcolor': '#ffffffcc',
            'font': {'size': 11, 'color': '#1c2430' if phase.passed else '#a31515'},
        }
        for phase in phases_in(summary)
        if phase.name in spans
    ]
    return chart(lines, TIME, 'angle (°)', 'y', height=220, annotations=names)


def _process(log: Log) -> str:
    setup = FilterSetup(log.config.fused())
    if setup.chooses_process:
        return 'driven by the gyro, or by the dynamics where they fit'
    return f'driven by the {"dynamics" if setup.starts_with_dynamics else "gyro"}'


def _add_trust(page: Page, summary: Mapping[str, Any]) -> None:
    trust, start = summary['trust'], summary['start']
    if more := trust['reasons'][first_screen.MOST_REASONS :]:
        page.heading('More on trust')
        page.items(more)
    if stretches := trust['stretches']:
        with page.folded(f'{readable.counted(len(stretches), "stretch", "stretches")} to distrust'):
            rows = [
                [f'{one["start"] - start:.1f} to {one["end"] - start:.1f}', one['reason']]
                for one in stretches[:_MOST_EVENTS]
            ]
            page.table(['time (s)', 'why'], rows)
            if len(stretches) > _MOST_EVENTS:
                page.note(f'summary.json lists all {len(stretches)}.')


def _add_housekeeping(page: Page, log: Log, plots: Plots) -> None:
    for name, sensor in log.config.sensors.items():
        if isinstance(sensor, Housekeeping) and (samples := log.sensors.get(name)):
            figure = plots.channels(samples, sensor.columns, 'value (as recorded)')
            page.figure(f'Housekeeping: {name}', 'As recorded, in its own units.', figure)
        elif isinstance(sensor, ActuatorReport) and (samples := log.sensors.get(name)):
            axes = sensor.columns or [str(number + 1) for number in range(sensor.channels)]
            title = f'{sensor.quantity} ({_ACTUATOR_UNITS[sensor.quantity]})'
            figure = plots.channels(samples, axes, title)
            page.figure(f'Actuators: {name}', f'The {sensor.quantity} of each.', figure)


def _add_sensors(page: Page, review: Review, plots: Plots) -> None:
    sensors = review.summary['sensors']
    note = 'How far each sample was from its prediction. Most should be near the line, or below.'
    if rejected := [f'{s["rejected"]} of {name}' for name, s in sensors.items() if s['rejected']]:
        note += f' The filter rejected {readable.listed(rejected)}.'
    if (figure := plots.innovations(review.log))['data']:
        page.figure('Innovations', note, figure)
    note = 'Green is sound, amber faulty, red left out, and grey in the dark.'
    page.figure('Sensor health', note, plots.health())
    counts = [key for key, value in next(iter(sensors.values())).items() if isinstance(value, int)]
    counts = [key for key in counts if any(one[key] for one in sensors.values())]
    rows = [
        [name, s['condition'], readable.number(s['rate_hz']), *(s[key] for key in counts)]
        for name, s in sensors.items()
    ]
    page.table(['sensor', 'at the end', 'rate (Hz)', *counts], rows)


def _add_sightings(page: Page, summary: Mapping[str, Any]) -> None:
    if seen := summary.get('sightings'):
        page.heading('Without a truth')
        page.note(
            'Whether Sun sensors that are not fused saw the Sun when the estimate says they should.'
        )
        rows = [
            [name, *('' if v is None else f'{v:.1%}' for v in s.values())]
            for name, s in seen.items()
        ]
        page.table(['sensor', 'accuracy', 'precision'], rows)


def add_logbook(page: Page, notes: list[dict[str, Any]], start: float) -> None:
    if notes:
        page.heading('Notes')
        page.table(['time (s)', 'note'], [[f'{n["t"] - start:.1f}', n['text']] for n in notes])


def _add_events(page: Page, events: list[dict[str, Any]], start: float) -> None:
    if not events:
        return
    rows = [
        [
            f'{event["t"] - start:.1f}',
            f'{event["sensor"]} is {event["condition"]}{", and left out" * event["isolated"]}: '
            * bool(event['sensor'])
            + event['reason'],
        ]
        for event in events[:_MOST_EVENTS]
    ]
    with page.folded(readable.counted(len(events), 'event')):
        page.table(['time (s)', 'what happened'], rows)
        if len(events) > _MOST_EVENTS:
            page.note(f'summary.json lists all {len(events)}.')
