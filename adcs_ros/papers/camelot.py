"""Takátsy et al. (2021): a MEKF on the Sun and nadir, by day and through the night."""

from collections.abc import Sequence

import numpy as np

from adcs_ros.campaigns.trial import QUARTERS, phases_of
from adcs_ros.geometry.quaternions import ra_dec_roll
from adcs_ros.numerics.samples import Array
from adcs_ros.papers.study import (
    FIXED,
    Chapter,
    Experiment,
    Findings,
    Measures,
    MethodOutcome,
    TableRow,
    pooled,
    rms,
)
from adcs_ros.reports.charts import Figure, chart, colour, line, shade

_GYROS = {'low': 0.1, 'standard': 0.3, 'high': 1.0}
_PUBLISHED_DAY = {'low': 18.0, 'standard': 22.0, 'high': 32.0}
_METHODS = {'paper': FIXED, 'default': {}}
_SETTLING = 300.0


def experiments() -> dict[str, Experiment]:
    return {
        f'{name}_gyro': Experiment(
            'camelot',
            {
                'sensors.gyro.noise_density': 4.89e-3 * factor,
                'sensors.gyro.bias_walk': 3.14e-4 * factor,
            },
            _METHODS,
            duration=5800,
            runs=30,
            measure=_measure,
            random_start=True,
        )
        for name, factor in _GYROS.items()
    }


def _measure(outcome: MethodOutcome) -> Measures:
    ours = ra_dec_roll(outcome.result.q)
    true = ra_dec_roll(outcome.simulation.scene.q_body_to_ref)
    miss = np.degrees((ours - true + np.pi) % (2 * np.pi) - np.pi).astype(np.float32)
    phases = phases_of(outcome.result.t, outcome.simulation.log.config.world())
    first_day = (outcome.elapsed > _SETTLING) & ~np.logical_or.accumulate(phases['night'])
    return {
        'day': miss[first_day, 0],
        'night': outcome.angle_deg[phases['night']],
        'worst': [outcome.angle_deg[phases['night']].max()],
        **{quarter: miss[phases[quarter], 0] for quarter in QUARTERS},
        'course': (outcome.elapsed[::5], miss[::5], outcome.elapsed[phases['night']][[0, -1]]),
    }


def _sigma(runs: Sequence[Measures], key: str) -> float:
    """The σ of a Gaussian through the middle of the distribution, as the paper fits one."""
    return float(np.percentile(np.abs(pooled(runs, key)), 68.27))


def chapter(findings: Findings) -> Chapter:
    rows, standard = [], findings['standard_gyro']
    for name, published in _PUBLISHED_DAY.items():
        day = [60 * _sigma(runs, 'day') for runs in findings[f'{name}_gyro'].values()]
        rows.append(
            TableRow('Day, right ascension, 1σ (′)', published, *day, experiment=f'{name} gyro')
        )
    peaks = [float(np.median(pooled(runs, 'worst'))) for runs in standard.values()]
    rows.append(
        TableRow(
            "A night's worst error, median (°): standard gyro",
            25.0,
            peaks[0],
            peaks[1],
            indicative=True,
        )
    )
    for name in _GYROS:
        night = [rms(pooled(runs, 'night')) for runs in findings[f'{name}_gyro'].values()]
        rows.append(TableRow(f'Night, whole angle, RMS (°): {name} gyro', None, *night))
    for number, quarter in enumerate(QUARTERS, 1):
        spreads = [_sigma(runs, quarter) for runs in standard.values()]
        rows.append(
            TableRow(f'Quarter {number} of the night, right ascension, 1σ (°)', None, *spreads)
        )
    return Chapter(
        'CAMELOT: Takátsy et al. (2021)',
        rows,
        [
            "With a healthy gyro, the paper's plain MEKF is already the best gyro-driven filter. "
            'Our default wins only because it is given a rough inertia, which the paper does not '
            "use, and because the satellite tumbles freely. Otherwise it is the paper's filter.",
            'Right ascension magnifies an error by 1/cos(declination), so it is above the error '
            'about a body axis. What is left between the published figures and ours may come from '
            'the misprints: the sensitivity is for half an angle and the noise for a whole one.',
            'By night nadir leaves the turn about itself to the gyro, whose drift no gyro-driven '
            'filter can see. The published 25° is read off one run, and nights differ '
            'severalfold.',
            'What beats the paper is propagating the rigid body, with the gyro as a measurement '
            'and the inertia learnt. The default changes to that after 300 s, if it fits.',
        ],
        [
            'The text gives the standard gyro a factor of 0.1 and the low-error one 0.3; we take '
            'them as swapped.',
            'The inertia is 100 times that printed, as 3.3 kg implies. The true one is 3 % off, '
            'and the gravity gradient acts, so that the dynamics-aided filter is not told the '
            'answer.',
            "The date, and the gyro's initial bias of 0.01 rad/s, are ours. The day counts from "
            '300 s to dusk.',
        ],
        figures=[
            (
                "One run, by the paper's method (its Fig. 3)",
                'The eclipse is shaded.',
                _course(standard['paper'][0]),
            ),
            (
                'The same run, by our default',
                'Note the scale.',
                _course(standard['default'][0]),
            ),
            (
                'By day (its Fig. 5)',
                "The paper's method.",
                _spreads(
                    {name: pooled(findings[f'{name}_gyro']['paper'], 'day') for name in _GYROS}
                ),
            ),
            (
                'By quarter of the night (its Fig. 6)',
                "The paper's method, with the standard gyro.",
                _spreads({f'quarter {q[-1]}': pooled(standard['paper'], q) for q in QUARTERS}),
            ),
        ],
    )


def _course(run: Measures) -> Figure:
    t, miss, night = run['course']
    names = ('right ascension', 'declination', 'roll')
    traces = [line(t[t > 30], miss[t > 30, i], name, colour(i)) for i, name in enumerate(names)]
    return chart(
        traces, 'time (s)', 'error (°)', shapes=[shade(float(night[0]), float(night[1]), '#8a94a6')]
    )


def _spreads(errors: dict[str, Array]) -> Figure:
    reach = max(np.percentile(np.abs(values), 95) for values in errors.values())
    traces = []
    for i, (name, values) in enumerate(errors.items()):
        counts, edges = np.histogram(values, 81, (-reach, reach))
        traces.append(
            line(
                (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges) / len(values), name, colour(i)
            )
        )
    return chart(traces, 'error in right ascension (°)', 'density (1/°)')
