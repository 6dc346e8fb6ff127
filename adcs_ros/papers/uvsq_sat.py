"""Finance et al. (2021): TRIAD and a calibrating MEKF, on samples 30 s apart."""

from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.analysis.sightings import Sightings, sightings, witnesses
from adcs_ros.estimation.results import Estimates
from adcs_ros.papers.study import (
    FIXED,
    Chapter,
    Experiment,
    Findings,
    Keys,
    Measures,
    MethodOutcome,
    TableRow,
    pooled,
    rms,
)
from adcs_ros.reports.charts import Figure, chart, colour, line, points

_METHODS: dict[str, Keys] = {
    'triad': {**FIXED, 'estimator.filter': 'triad'},
    'optimised_triad': {**FIXED, 'estimator.filter': 'optimised_triad'},
    'mekf': FIXED,
    'default': {},
}
_PUBLISHED = {'triad': None, 'optimised_triad': (3.0, 14.0), 'mekf': (3.0, 10.0)}
_HALF_VIEW = 11.0  # degrees: half the ultraviolet sensors' field of view


def experiments() -> dict[str, Experiment]:
    return {
        'half_a_day': Experiment('uvsq_sat', {}, _METHODS, 43200, 30, _measure, random_start=True)
    }


def _measure(outcome: MethodOutcome) -> Measures:
    log = outcome.simulation.log
    result = outcome.result
    angle = outcome.angle_deg
    dark = log.config.world().sunlit(outcome.scored.t) < 0.5
    settled = outcome.elapsed > 3600
    late = Estimates(result.rows[result.t > result.t[0] + 3600])
    return {
        'sunlight': angle[settled & ~dark],
        'eclipse': angle[settled & dark],
        'sightings': [sightings(log, name, late) for name in witnesses(log)],
        'course': (outcome.elapsed, angle),
    }


def _seen(runs: Sequence[Measures]) -> Sightings:
    return Sightings.join([one for run in runs for one in run['sightings']])


def chapter(findings: Findings) -> Chapter:
    found, rows = findings['half_a_day'], []
    for name, published in _PUBLISHED.items():
        by_method, by_default = (
            [rms(pooled(found[method], phase)) for phase in ('sunlight', 'eclipse')]
            for method in (name, 'default')
        )
        what = 'Sunlight / eclipse, whole angle, RMS (°)'
        figures = published, by_method, by_default
        rows.append(TableRow(what, *figures, indicative=True, experiment='half a day', method=name))
    for key in ('accuracy', 'precision'):
        for name in ('optimised_triad', 'mekf'):
            theirs, ours = (
                100 * (1 - (_seen(found[method]).figures(_HALF_VIEW)[key] or 0))
                for method in (name, 'default')
            )
            rows.append(TableRow(f'Without a truth, 100 − {key} (%): {name}', None, theirs, ours))
    course = [
        points(t / 3600, angle, name, colour(i))
        for i, name in enumerate(('optimised_triad', 'default'))
        for t, angle in [found[name][0]['course']]
    ]
    note = (
        "How often a predicted sighting of the Sun came true, for each guess at the sensors' view."
    )
    return Chapter(
        'UVSQ-SAT: Finance et al. (2021), indicative only',
        rows,
        [
            'The published figures are from flight, and neither the data nor the noise levels are '
            'public. So they show only that the assumed sensors are of about the right '
            'quality, and no win can be claimed over them.',
            'The order is as published: eclipse is worse than sunlight, and the MEKF gains most '
            'there. It gains more here, because our gyro gives the mean rate over the 30 s. One '
            'instantaneous reading in 30 s, as in flight, says less.',
            "The paper's transition matrix is of first order, which fails over 30 s; both MEKFs "
            'here use the closed form.',
            'The check without a truth asks whether narrow ultraviolet sensors, which are not '
            'fused, saw the Sun when the estimate says that they should. The paper finds the MEKF '
            'about 20 points more precise than TRIAD.',
        ],
        [
            'Magnetometer 1.5 µT; photodiodes 2 %, with albedo; thermopiles 10 W/m² and 10 %; '
            'gyro 1e-3 rad/√s, with 2 % of scale and misalignment. It tumbles at 1 °/s.',
            'Two gaps, of 15 and 30 minutes, in half a day. Errors count from the first hour. '
            'Four ultraviolet sensors see 11° each way.',
        ],
        figures=[
            ('One run', 'Each estimate.', chart(course, 'time (h)', 'error (°)', 'y')),
            (
                'Precision without a truth (its Figs. 11 and 12)',
                note,
                _indicator(found, 'precision'),
            ),
            (
                'Accuracy without a truth',
                'How often the prediction was right, either way.',
                _indicator(found, 'accuracy'),
            ),
        ],
    )


def _indicator(found: Mapping[str, Sequence[Measures]], key: str) -> Figure:
    angles, traces = np.arange(5.0, 21), []
    for i, name in enumerate(('optimised_triad', 'mekf', 'default')):
        seen = _seen(found[name])
        traces.append(
            line(
                angles,
                100 * np.array([seen.figures(angle)[key] for angle in angles], float),
                name,
                colour(i),
            )
        )
    return chart(traces, 'assumed half-angle of the view (°)', f'{key} (%)')
