"""The report of one run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy, degrees
from adcs_ros.analysis.candidates import CandidateScore
from adcs_ros.analysis.references import known_world, lvlh_angles
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.geometry.time import iso
from adcs_ros.hardware.cage.proof import Proof
from adcs_ros.recordings.csv_log import is_date
from adcs_ros.recordings.log import Log
from adcs_ros.reports.cage import add_cage
from adcs_ros.reports.candidates import add_candidates
from adcs_ros.reports.findings import add_findings, add_values
from adcs_ros.reports.frame_plots import frame_figures
from adcs_ros.reports.link import link_sentence
from adcs_ros.reports.page import Page
from adcs_ros.reports.phases import add_phases, phases_headline, phases_in
from adcs_ros.reports.plots import FIXED_NOTE, LVLH_NOTE, Plots
from adcs_ros.reports.requirements import add_requirements
from adcs_ros.sensors.actuators import ActuatorReport
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.world.surroundings import Space

_MOST_EVENTS = 200
_ACTUATOR_UNITS = {'dipole': 'A·m²', 'torque': 'N·m', 'momentum': 'N·m·s'}


def dated(t: float) -> str:
    return iso(t) if is_date(t) else 'an undated start'


def verdict(summary: dict[str, Any]) -> str:
    if not summary.get('estimates', True):
        return 'No estimate was made'
    if 'rms_deg' in summary:
        inside = summary.get('within_3_sigma')
        honesty = '' if inside is None else f', {inside:.0%} of it inside 3σ'
        return f'Error {degrees(summary["rms_deg"])} RMS{honesty}'
    return (
        f'Ended {summary["status"]}, with an uncertainty of {summary["sigma_deg"]:.3g}° (no truth '
        'to compare)'
    )


def titled(summary: dict[str, Any], result: str, about: str) -> Page:
    """A failed run leads with why, since its figures would look like a clean finish."""
    if failure := summary.get('failure'):
        return Page(f'The run FAILED: {failure.rstrip(".")}.', f'{result}. {about}', failed=True)
    if phases := phases_in(summary):
        return Page(
            phases_headline(phases), f'{result}. {about}', not all(p.passed for p in phases)
        )
    return Page(result, about)


def report(
    log: Log,
    result: Result,
    scored: Accuracy | None,
    summary: dict[str, Any],
    candidates: Mapping[str, CandidateScore],
    proof: Proof | None,
) -> Page:
    plots = Plots(result)
    settings = log.config.estimator
    start = summary['start']
    page = titled(
        summary,
        verdict(summary),
        f'{log.name}: {summary["estimates"]} estimates over {summary["duration_s"]:.1f} s from '
        f'{dated(start)}; {settings.filter}, '
        f'{"smoothed, " * summary.get("smoothed", False)}{_process(log)}.',
    )
    page.warnings(summary['warnings'])
    add_phases(page, summary)
    add_requirements(page, summary)
    add_findings(page, summary)
    add_logbook(page, summary.get('logbook', []), start)
    shading = 'Eclipses are shaded grey, faults amber, and isolated sensors red.'
    if scored:
        note = f'About the body axes, inside the 3σ that the filter reports. {shading}'
        page.figure('Error', note, plots.error(scored))
    else:
        page.figure('Uncertainty', f'About the body axes. {shading}', plots.uncertainty())
    add_candidates(page, summary, scored, candidates)
    add_cage(page, log, proof, summary)
    if 'link' in summary:
        page.heading('Link')
        page.paragraph(link_sentence(summary['link']))
    page.figure('Attitude', FIXED_NOTE, plots.attitude(roll_pitch_yaw(result.q)))
    if isinstance(world := known_world(log), Space):
        angles = lvlh_angles(world, result.t, result.q)
        if np.isfinite(angles).any():
            page.figure('Attitude in the orbit', LVLH_NOTE, plots.attitude(angles))
    page.figure('Gyro bias', 'In body axes.', plots.bias())
    page.figure(
        'Innovations', 'Each sample against its prediction. About 1 is right.', plots.innovations()
    )
    page.figure('Sensor health', 'Green is sound.', plots.health())
    _add_sensors(page, summary['sensors'])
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
    for t, figure in frame_figures(log, result):
        note = 'The line is the limb that was found, and the ring the Sun.'
        page.figure(f'Thermal frames at {t - start:.0f} s', note, figure)
    _add_housekeeping(page, log, plots)
    add_values(page, summary)
    _add_events(page, summary['events'], start)
    page.heading('Configuration')
    for text in log.notes:
        page.note(text)
    page.listing(log.config.to_yaml())
    return page


def _process(log: Log) -> str:
    setup = FilterSetup(log.config.fused())
    if setup.chooses_process:
        return 'process gyro, or dynamics where they fit'
    return f'process {"dynamics" if setup.starts_with_dynamics else "gyro"}'


def _add_housekeeping(page: Page, log: Log, plots: Plots) -> None:
    for name, sensor in log.config.sensors.items():
        if isinstance(sensor, Housekeeping) and (samples := log.sensors.get(name)):
            figure = plots.channels(samples, sensor.columns)
            page.figure(f'Housekeeping: {name}', 'As recorded, in its own units.', figure)
        elif isinstance(sensor, ActuatorReport) and (samples := log.sensors.get(name)):
            axes = sensor.columns or [str(number + 1) for number in range(sensor.channels)]
            note = f'The {sensor.quantity} of each, in {_ACTUATOR_UNITS[sensor.quantity]}.'
            page.figure(f'Actuators: {name}', note, plots.channels(samples, axes))


def _add_sensors(page: Page, sensors: dict[str, dict[str, Any]]) -> None:
    counts = [key for key, value in next(iter(sensors.values())).items() if isinstance(value, int)]
    rows = [
        [name, s['condition'], f'{s["rate_hz"]:.3g}', *(s[key] for key in counts)]
        for name, s in sensors.items()
    ]
    page.table(['sensor', 'at the end', 'rate (Hz)', *counts], rows)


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
            event['sensor'] or 'filter',
            event['condition'] + ', isolated' * event['isolated'],
            event['reason'],
        ]
        for event in events[:_MOST_EVENTS]
    ]
    page.heading('Events')
    page.table(['time (s)', 'sensor', 'condition', 'why'], rows)
    if len(events) > _MOST_EVENTS:
        page.note(f'summary.json lists all {len(events)}.')
