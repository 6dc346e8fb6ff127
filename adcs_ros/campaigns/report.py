"""What a campaign's runs show together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adcs_ros.campaigns import findings
from adcs_ros.campaigns.plan import Plan
from adcs_ros.campaigns.trial import BIN_EDGES, MOMENTS, QUARTERS
from adcs_ros.reports.charts import Figure, chart, colour, line, points, shade
from adcs_ros.reports.page import Page
from adcs_ros.samples import Array

Runs = Sequence[dict[str, Any]]
_PHASES = {'day': 'day', 'night': 'night'} | {
    name: f'night, quarter {name[-1]}' for name in QUARTERS
}
_PERCENTILES = (50, 68, 95, 99)
_MOST_CURVES, _MOST_FAILURES = 14, 20


def _sound(runs: Runs) -> Runs:
    return [run for run in runs if 'failed' not in run]


def _name(case: dict[str, Any]) -> str:
    return ', '.join(f'{key}={value}' for key, value in case.items()) or 'all runs'


def _pooled(runs: Runs, phase: str) -> Array:
    counts = np.zeros(len(BIN_EDGES) - 1, int)
    for found in (run['histograms'][phase] for run in runs if phase in run['histograms']):
        counts[found['first'] : found['first'] + len(found['counts'])] += found['counts']
    return counts


def _errors(runs: Runs, phase: str) -> dict[str, float] | None:
    if not (counts := _pooled(runs, phase)).any():
        return None
    below = 100 * np.concatenate([[0], np.cumsum(counts)]) / counts.sum()
    squares = sum(run['histograms'].get(phase, {}).get('squares', 0.0) for run in runs)
    figures = {
        f'p{p}_deg': float(np.exp(np.interp(p, below, np.log(BIN_EDGES)))) for p in _PERCENTILES
    }
    return {'rms_deg': float(np.sqrt(squares / counts.sum())), **figures}


def _spread(values: Sequence[float | None]) -> dict[str, Any]:
    known = [value for value in values if value is not None]
    middle, high = np.percentile(known, [50, 95]).tolist() if known else (None, None)
    return {'p50': middle, 'p95': high, 'never': len(values) - len(known), 'of': len(values)}


def _figures(runs: Runs, duration: float) -> dict[str, Any]:
    delays: dict[str, list[float | None]] = {}
    for fault in (fault for run in runs for fault in run['faults']):
        delays.setdefault(fault['fault'], []).append(fault['delay_s'])
    # A resumed campaign may hold runs of a release that did not count them.
    isolations = [run['false_isolations'] for run in runs if 'false_isolations' in run]
    return {
        'rms_deg': float(np.sqrt(np.mean([run['rms_deg'] ** 2 for run in runs]))),
        'errors': {phase: found for phase in _PHASES if (found := _errors(runs, phase))},
        'nees': float(np.mean([run['nees'] for run in runs])),
        'convergence_s': _spread([run['convergence_s'] for run in runs]),
        'detection_delay_s': {fault: _spread(values) for fault, values in delays.items()},
        'false_alarms_per_hour': sum(run['false_alarms'] for run in runs)
        * 3600
        / (duration * len(runs)),
        'false_isolations_per_10_hours': (
            float(np.mean(isolations)) * 10 * 3600 / duration if isolations else None
        ),
        'findings': findings.pooled(runs),
        'worst_run': max(runs, key=lambda run: run['rms_deg'])['run'],
    }


def summarise(plan: Plan, by_case: Sequence[Runs]) -> dict[str, Any]:
    cases = [
        {'name': _name(case), 'runs': len(_sound(runs))}
        | (_figures(_sound(runs), plan.duration) if _sound(runs) else {})
        for case, runs in zip(plan.cases(), by_case, strict=True)
    ]
    failures = [
        {'case': case['name'], 'run': run['run'], 'reason': run['failed']}
        for case, runs in zip(cases, by_case, strict=True)
        for run in runs
        if 'failed' in run
    ]
    return {'duration_s': plan.duration, 'cases': cases, 'failures': failures}


def verdict(summary: dict[str, Any]) -> str:
    cases = [case for case in summary['cases'] if case['runs']]
    if not cases:
        return 'Every run failed'
    errors = sorted(case['rms_deg'] for case in cases)
    span = ' to '.join(dict.fromkeys(f'{error:.3g}°' for error in (errors[0], errors[-1])))
    failed = f'; {len(summary["failures"])} more failed' * bool(summary['failures'])
    return f'Error {span} RMS over {sum(case["runs"] for case in cases)} runs{failed}'


def failure_lines(summary: dict[str, Any]) -> list[str]:
    return [
        f'Run {f["run"]} ({f["case"]}) failed: {f["reason"]}'
        for f in summary['failures'][:_MOST_FAILURES]
    ]


def honesty_line(case: dict[str, Any]) -> str:
    """Whether the estimator's word can be taken, in a case that has runs."""
    parts, found = [f'NEES {case["nees"]:.3g}'], case['findings']
    if found:
        isolations = case['false_isolations_per_10_hours']
        parts.append(f'{isolations:.3g} isolations of a healthy sensor in 10 hours')
        if found['within_2_sigma'] is not None:
            parts.append(f"{_percent(found['within_2_sigma'])} of the findings' numbers within 2σ")
        parts.append(f'a false finding in {_percent(found["runs_with_a_false_one"])} of the runs')
    return f'{case["name"]}: {"; ".join(parts)}'


def _percent(share: float | None) -> str:
    return '' if share is None else f'{100 * share:.3g} %'


def _findings_section(page: Page, cases: Sequence[dict[str, Any]]) -> None:
    page.heading('Self-calibration')
    for case in cases:
        page.note(f'{honesty_line(case)}.')
    rows = [
        [case['name'], label, n['present'], n['found'], n['false'], _percent(n['within_2_sigma'])]
        for case in cases
        if case['findings']
        for label, n in case['findings']['by_error'].items()
    ]
    if rows:
        page.table(['case', 'error', 'runs with it', 'found in', 'falsely in', 'within 2σ'], rows)


def _times(spread: dict[str, Any]) -> str:
    known = f'{spread["p50"]:.3g} / {spread["p95"]:.3g}' if spread['p50'] is not None else ''
    return known + f' (never in {spread["never"]} of {spread["of"]})' * bool(spread['never'])


def report(plan: Plan, by_case: Sequence[Runs], summary: dict[str, Any]) -> Page:
    varied = ['the noise', *['the initial state'] * (not plan.fixed_start), *plan.grid, *plan.draws]
    page = Page(
        verdict(summary),
        f'Runs of {plan.duration:g} s, varying {", ".join(varied)}. Errors are the whole angle, '
        'once settled.',
    )
    page.warnings(failure_lines(summary))
    shown = [
        (case, _sound(runs))
        for case, runs in zip(summary['cases'], by_case, strict=True)
        if case['runs']
    ]
    page.heading('Error')
    page.table(
        ['case', 'phase', 'RMS (°)', *(f'{p} % (°)' for p in _PERCENTILES)],
        [
            [case['name'], _PHASES[phase], *(f'{value:.3g}' for value in figures.values())]
            for case, _ in shown
            for phase, figures in case['errors'].items()
        ],
    )
    page.heading('Consistency, convergence and faults')
    page.note('Times are the median and the 95th percentile. The NEES of an honest filter is 3.')
    page.table(
        [
            'case',
            'NEES',
            'convergence (s)',
            'false alarms an hour',
            'delay to an alarm (s)',
            'worst run',
        ],
        [
            [
                case['name'],
                f'{case["nees"]:.3g}',
                _times(case['convergence_s']),
                f'{case["false_alarms_per_hour"]:.3g}',
                '; '.join(
                    f'{fault}: {_times(spread)}'
                    for fault, spread in case['detection_delay_s'].items()
                ),
                case['worst_run'],
            ]
            for case, _ in shown
        ],
    )
    _findings_section(page, [case for case, _ in shown])
    curves = {case['name']: runs for case, runs in shown[:_MOST_CURVES]}
    page.figure(
        'Through the run',
        'The median run, and dotted the 95th percentile. Eclipses are shaded.',
        _course(plan, curves),
    )
    page.figure('Distribution', 'By day, and dotted by night.', _distribution(curves))
    for key in plan.draws:
        page.figure(
            key,
            'Each run against what was drawn for it; for a vector, its length.',
            _sensitivity(key, curves),
        )
    page.heading('Configuration')
    page.listing(plan.config({}).to_yaml())
    return page


def _course(plan: Plan, curves: dict[str, Runs]) -> Figure:
    t = (np.arange(MOMENTS) + 0.5) * plan.duration / MOMENTS
    traces = []
    for i, (name, runs) in enumerate(curves.items()):
        courses = np.array([run['course'] for run in runs], float)
        known = np.isfinite(courses).any(axis=0)
        middle, high = np.nanpercentile(courses[:, known], [50, 95], axis=0)
        traces += [
            line(t[known], middle, name, colour(i)),
            line(t[known], high, name, colour(i), dash='dot', showlegend=False),
        ]
    config, shapes = plan.config({}), []
    if curves and not any(
        key.startswith(('environment', 'truth.start')) for key in [*plan.grid, *plan.draws]
    ):
        dark = config.world().sunlit(config.start_stamp() + t) < 0.5
        edges = np.flatnonzero(np.diff(dark, prepend=False, append=False)) * plan.duration / MOMENTS
        shapes = [shade(start, end, '#8a94a6') for start, end in edges.reshape(-1, 2).tolist()]
    return chart(traces, 'time (s)', 'error (°)', 'y', height=360, shapes=shapes)


def _distribution(curves: dict[str, Runs]) -> Figure:
    traces = []
    for i, (name, runs) in enumerate(curves.items()):
        for phase, dash in (('day', 'solid'), ('night', 'dot')):
            if len(used := np.flatnonzero(counts := _pooled(runs, phase))):
                below = 100 * np.cumsum(counts)[used] / counts.sum()
                traces.append(
                    line(BIN_EDGES[used + 1], below, f'{name}, {phase}', colour(i), dash=dash)
                )
    return chart(traces, 'error (°)', 'share of the time below it (%)', 'x', height=360)


def _sensitivity(key: str, curves: dict[str, Runs]) -> Figure:
    traces = []
    for i, (name, runs) in enumerate(curves.items()):
        drawn = np.array([run['values'][key] for run in runs])
        drawn = drawn if drawn.ndim == 1 else np.linalg.norm(drawn.reshape(len(runs), -1), axis=1)
        traces.append(points(drawn, np.array([run['rms_deg'] for run in runs]), name, colour(i), 6))
    return chart(traces, 'value (SI, or as its key says)', 'error (° RMS)', 'y')
