"""The proof of a cage's field: for summary.json, the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from adcs_ros.analysis.cage_field import measurements, why_unproved
from adcs_ros.hardware.cage.proof import LEAST_COVERAGE, Proof
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, broken_line, chart, colour
from adcs_ros.reports.page import Page

_BRIEF = 0.5  # s out of reach that one wild sample can cause, and that are worth no warning


def cage_figures(log: Log, proof: Proof | None) -> dict[str, Any]:
    """As summary.json has them, under `cage`."""
    if not proof:
        keys = ('measured_by', 'rms_ut', 'max_ut', 'lag_s', 'out_of_reach_s', 'judged_s')
        return dict.fromkeys(keys) | {'remark': why_unproved(log)}
    covers = f'the measurement covers only {proof.coverage:.0%} of the time that it was driven'
    return {
        'measured_by': proof.measured_by,
        'rms_ut': proof.rms_ut,
        'max_ut': proof.max_ut,
        'lag_s': proof.lag,
        'out_of_reach_s': proof.out_of_reach_s,
        'judged_s': float(proof.spans.sum()),
        'remark': covers * (proof.coverage < LEAST_COVERAGE),
    }


def cage_warnings(log: Log, proof: Proof | None) -> list[str]:
    """A sweep is meant to outrun the cage."""
    cage = log.config.cage
    if not (cage and proof and proof.out_of_reach_s > _BRIEF and cage.program != 'sweep'):
        return []
    return [f"The cage's field was out of reach for {proof.out_of_reach_s:.1f} s: {proof.miss()}."]


def cage_sentence(figures: Mapping[str, Any]) -> str:
    if not figures['measured_by']:
        return f"The cage's field is not proved: {figures['remark']}."
    lag = figures['lag_s']
    return (
        f"By {figures['measured_by']}, the cage's field was {figures['rms_ut']:.2g} µT RMS from "
        f'the wanted one over {figures["judged_s"]:.1f} s, and {figures["max_ut"]:.2g} µT at most. '
        f'{"Its lag does not show" if lag is None else f"It lagged by {lag:.2f} s"}, and it was '
        f'out of reach for {figures["out_of_reach_s"]:.1f} s.'
    ) + f' But {figures["remark"]}.' * bool(figures['remark'])


def add_cage(page: Page, log: Log, proof: Proof | None, summary: Mapping[str, Any]) -> None:
    if 'cage' not in summary:
        return
    page.heading("The cage's field")
    page.paragraph(cage_sentence(summary['cage']))
    if not proof or not (wanted := log.cage_wanted):
        return
    start, measured = summary['start'], measurements(log)[proof.measured_by]
    lines = axis_lines(measured.t - start, measured.values * 1e6) + [
        broken_line(wanted.t - start, values * 1e6, f'{axis} wanted', colour(i), dash='dot')
        for i, (axis, values) in enumerate(zip('xyz', wanted.values.T, strict=True))
    ]
    page.figure('Field', 'Measured, in laboratory axes.', chart(lines, 'time (s)', 'field (µT)'))
    errors = [
        broken_line(proof.t - start, values * 1e6, axis, colour(i))
        for i, (axis, values) in enumerate(zip('xyz', proof.error.T, strict=True))
    ]
    note = 'Measured less wanted. The ramp after each jump of the wanted field is left out.'
    page.figure('Field error', note, chart(errors, 'time (s)', 'error (µT)'))
