"""What a campaign's runs show together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.moments import shadows
from adcs_ros.campaigns import found_errors
from adcs_ros.campaigns.trial import BIN_EDGES, MOMENTS, QUARTERS
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.numerics.samples import Array
from adcs_ros.reports.charts import COLOURS, DARK, TIME, Figure, chart, colour, line, points
from adcs_ros.reports.figure_markup import Marks, SharedTimeAxis
from adcs_ros.reports.page import Page
from adcs_ros.world.surroundings import Space

Runs = Sequence[dict[str, Any]]
_PHASES = {'day': 'day', 'night': 'night'} | {
    name: f'night, quarter {name[-1]}' for name in QUARTERS
}
_PERCENTILES = (50, 68, 95, 99)
_MOST_FAILURES = 20
_LEAST_PERCENT = 0.5  # of the time, where a distribution's curve begins
_OTHERS = '#b3bac4'  # the colour of the cases between the best and the worst, if they are many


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
        'findings': found_errors.pooled(runs),
        'worst_run': max(runs, key=lambda run: run['rms_deg'])['run'],
    }


def summarise(
    plan: CampaignPlan, by_case: Sequence[Runs], options: Sequence[str] = (), folder: Path = Path()
) -> dict[str, Any]:
    cases, failures = [], []
    for index, (case, runs) in enumerate(zip(plan.cases(), by_case, strict=True)):
        figures: dict[str, Any] = {'name': _name(case), 'runs': len(sound := _sound(runs))}
        if sound:
            figures |= _figures(sound, plan.duration)
            for key, pick in (('best', min), ('worst', max)):
                run = pick(sound, key=lambda run: run['rms_deg'])
                number = plan.number(index, run['run'])
                figures[key] = {
                    'number': number,
                    'rms_deg': run['rms_deg'],
                    'drawn': plan.varied(run['values'], with_case=False),
                    'command': plan.command(options, run['values'], folder / f'run_{number}'),
                }
        cases.append(figures)
        failures += [
            {'case': _name(case), 'run': run['run'], 'reason': run['failed']}
            | {'number': plan.number(index, run['run'])}
            for run in runs
            if 'failed' in run
        ]
    return {'duration_s': plan.duration, 'cases': cases, 'failures': failures}


def extremes(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """A sentence on the best and one on the worst, each with the command that repeats a run."""
    cases = sorted((c for c in summary['cases'] if c['runs']), key=lambda case: case['rms_deg'])
    found = []
    for key, case in zip(('best', 'worst'), cases[:1] + cases[-1:], strict=False):
        run = case[key]
        text = f'Run {run["number"]}{" (" + run["drawn"] + ")" if run["drawn"] else ""}'
        text += (
            f' is {"its" if len(cases) > 1 else "the"} {key}, with {degrees(run["rms_deg"])} RMS.'
        )
        if len(cases) > 1:
            text = f'The {key} case is {case["name"]}, with {degrees(case["rms_deg"])} RMS. {text}'
        found.append((f'{text} To repeat it:', run['command']))
    return found


def verdict(summary: dict[str, Any]) -> str:
    cases = [case for case in summary['cases'] if case['runs']]
    if not cases:
        return 'Every run failed'
    errors = sorted(case['rms_deg'] for case in cases)
    span = ' to '.join(dict.fromkeys(degrees(error) for error in (errors[0], errors[-1])))
    failed = len(summary['failures'])
    runs = readable.counted(sum(case['runs'] for case in cases) + failed, 'run')
    runs += f' of {summary["duration_s"]:g} s' + f', of which {failed} failed' * bool(failed)
    return f'Error {span} RMS once settled, over {runs}'


def failure_lines(summary: dict[str, Any]) -> list[str]:
    return [
        f'Run {f["number"]} ({f["case"]}) failed: {f["reason"]}'
        for f in summary['failures'][:_MOST_FAILURES]
    ]


def honesty_line(case: dict[str, Any]) -> str:
    """A line on whether σ, the isolations and the findings were right. The case must have runs."""
    parts, found = [f'NEES {readable.number(case["nees"])}'], case['findings']
    if found:
        isolations = case['false_isolations_per_10_hours']
        parts.append(f'{readable.number(isolations)} isolations of a healthy sensor in 10 hours')
        if found['within_2_sigma'] is not None:
            parts.append(f"{_percent(found['within_2_sigma'])} of the findings' numbers within 2σ")
        parts.append(f'a false finding in {_percent(found["runs_with_a_false_one"])} of the runs')
    return f'{case["name"]}: {"; ".join(parts)}'


def _percent(share: float | None) -> str:
    return '' if share is None else f'{100 * share:.3g} %'


def _errors_section(page: Page, cases: Sequence[dict[str, Any]]) -> None:
    page.heading('Error' + ', with the best case first' * (len(cases) > 1))
    phases = [phase for phase in ('day', 'night') if any(phase in one['errors'] for one in cases)]
    page.table(
        ['case', 'RMS', *(f'95 % by {phase} are below' for phase in phases)],
        [
            [case['name'], degrees(case['rms_deg'])]
            + [degrees(case['errors'][p]['p95_deg']) if p in case['errors'] else '' for p in phases]
            for case in sorted(cases, key=lambda case: case['rms_deg'])
        ],
    )
    with page.folded('Every percentile'):
        page.table(
            ['case', 'when', 'RMS', *(f'{p} %' for p in _PERCENTILES)],
            [
                [case['name'], _PHASES[phase], *map(degrees, figures.values())]
                for case in cases
                for phase, figures in case['errors'].items()
            ],
        )


def _findings_section(page: Page, cases: Sequence[dict[str, Any]]) -> None:
    page.heading('Self-calibration')
    page.table(
        [
            'case',
            'sound sensors isolated in 10 hours',
            'findings within 2σ',
            'runs with a false one',
        ],
        [
            [
                case['name'],
                readable.number(case['false_isolations_per_10_hours']),
                *(
                    _percent(case['findings'][k])
                    for k in ('within_2_sigma', 'runs_with_a_false_one')
                ),
            ]
            for case in cases
            if case['findings']
        ],
    )
    rows = [
        [case['name'], label, n['present'], n['found'], n['false'], _percent(n['within_2_sigma'])]
        for case in cases
        if case['findings']
        for label, n in case['findings']['by_error'].items()
    ]
    if rows:
        page.table(['case', 'error', 'runs with it', 'found in', 'falsely in', 'within 2σ'], rows)


def _times(spread: dict[str, Any]) -> str:
    known = (
        ''
        if spread['p50'] is None
        else ' / '.join(readable.number(spread[p]) for p in ('p50', 'p95'))
    )
    return known + f' (never in {spread["never"]} of {spread["of"]})' * bool(spread['never'])


def report(plan: CampaignPlan, by_case: Sequence[Runs], summary: dict[str, Any]) -> Page:
    varied = ['the noise', *['the initial state'] * (not plan.fixed_start), *plan.grid, *plan.draws]
    page = Page(
        verdict(summary),
        f'Runs of {plan.duration:g} s, varying {", ".join(varied)}. Errors are the whole angle, '
        'once settled.',
    )
    page.warnings(failure_lines(summary))
    if len(summary['failures']) > _MOST_FAILURES:
        page.note(f'summary.json lists all {len(summary["failures"])} that failed.')
    for text, command in extremes(summary):
        page.paragraph(text)
        page.command(command)
    shown = [
        (case, _sound(runs))
        for case, runs in zip(summary['cases'], by_case, strict=True)
        if case['runs']
    ]
    if shown:
        _add_figures(page, plan, shown)
    _errors_section(page, [case for case, _ in shown])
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
                readable.number(case['nees']),
                _times(case['convergence_s']),
                readable.number(case['false_alarms_per_hour']),
                '; '.join(
                    f'{fault}: {_times(spread)}'
                    for fault, spread in case['detection_delay_s'].items()
                ),
                case['worst']['number'],
            ]
            for case, _ in shown
        ],
    )
    _findings_section(page, [case for case, _ in shown])
    with page.folded('Configuration'):
        page.listing(plan.config({}).to_yaml())
    return page


class _Curve(NamedTuple):
    name: str
    runs: Runs
    paint: str

    @property
    def is_named(self) -> bool:
        return self.paint != _OTHERS


def _add_figures(
    page: Page, plan: CampaignPlan, shown: Sequence[tuple[dict[str, Any], Runs]]
) -> None:
    """Every case is drawn. With more than there are colours, the best and the worst have one."""
    curves = [_Curve(case['name'], runs, colour(i)) for i, (case, runs) in enumerate(shown)]
    grey = ''
    if len(shown) > len(COLOURS):
        best, *others, worst = np.argsort([case['rms_deg'] for case, _ in shown]).tolist()
        paints = dict.fromkeys(others, _OTHERS) | {best: colour(0), worst: colour(1)}
        curves = [curves[index]._replace(paint=paint) for index, paint in paints.items()]
        grey = (
            f' The {len(others)} cases between the best and the worst are grey; hover for a name.'
        )
    note = f'The median run, and dotted the 95th percentile.{grey}'
    if any(key.startswith(('environment', 'truth.start')) for key in [*plan.grid, *plan.draws]):
        note += ' Eclipses are not shaded, since they may differ from run to run.'
    else:
        config, t = plan.config({}), np.linspace(0, plan.duration, 20 * MOMENTS)
        dark = shadows(t, (world := config.world()).sunlit(config.start_stamp() + t) < 0.5)
        name = 'eclipse' if isinstance(world, Space) else 'lamp off'
        page.timeline = SharedTimeAxis(plan.duration, [Marks(name, DARK, dark)])
    page.figure('Through the run', note, _course(plan, curves))
    page.figure('Distribution', f'By day, and dotted by night.{grey}', _distribution(curves))
    for key in plan.draws:
        note = f'Each run against what was drawn for it; for a vector, its length.{grey}'
        page.figure(key, note, _sensitivity(key, curves))


def _course(plan: CampaignPlan, curves: Sequence[_Curve]) -> Figure:
    t = (np.arange(MOMENTS) + 0.5) * plan.duration / MOMENTS
    traces = []
    for curve in curves:
        courses = np.array([run['course'] for run in curve.runs], float)
        known = np.isfinite(courses).any(axis=0)
        middle, high = np.nanpercentile(courses[:, known], [50, 95], axis=0)
        traces.append(line(t[known], middle, curve.name, curve.paint, showlegend=curve.is_named))
        if curve.is_named:
            name = f'{curve.name}, 95 %'
            traces.append(line(t[known], high, name, curve.paint, dash='dot', showlegend=False))
    hover = {} if all(curve.is_named for curve in curves) else {'hovermode': 'closest'}
    return chart(traces, TIME, 'error (°)', 'y', height=320, **hover)


def _distribution(curves: Sequence[_Curve]) -> Figure:
    traces = []
    for curve in curves:
        for phase, dash in (('day', 'solid'), ('night', 'dot')):
            if len(used := np.flatnonzero(counts := _pooled(curve.runs, phase))):
                below, name = 100 * np.cumsum(counts)[used] / counts.sum(), f'{curve.name}, {phase}'
                used, below = used[below >= _LEAST_PERCENT], below[below >= _LEAST_PERCENT]
                style: dict[str, Any] = {'dash': dash, 'showlegend': curve.is_named}
                traces.append(line(BIN_EDGES[used + 1], below, name, curve.paint, **style))
    return chart(traces, 'error (°)', 'time below it (%)', 'x', height=320)


def _sensitivity(key: str, curves: Sequence[_Curve]) -> Figure:
    traces = []
    for name, runs, paint in curves:
        drawn = np.array([run['values'][key] for run in runs])
        drawn = drawn if drawn.ndim == 1 else np.linalg.norm(drawn.reshape(len(runs), -1), axis=1)
        errors = np.array([run['rms_deg'] for run in runs])
        traces.append(points(drawn, errors, name, paint, 7, showlegend=paint != _OTHERS))
    return chart(traces, 'value, in SI units or as its key says', 'RMS error (°)', 'y')
