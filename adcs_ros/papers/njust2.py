"""Ma et al. (2020): ways of fusing a MEMS gyro with two star trackers."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ros.analysis.moments import convergence_time
from adcs_ros.numerics.samples import Array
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
from adcs_ros.reports.charts import axis_lines, chart
from adcs_ros.simulation import simulate

_PUBLISHED = {  # yaw, roll and pitch (°); bias on x, y and z (°/s); seconds to run
    'centralised_1': ((0.0078, 0.0102, 0.0103), (0.00251, 0.00247, 0.00241), 22.66),
    'centralised_2': ((0.0063, 0.0080, 0.0082), (0.00237, 0.00235, 0.00231), 23.11),
    'centralised_3': ((0.0070, 0.0087, 0.0085), (0.00240, 0.00242, 0.00237), 29.38),
    'decentralised': ((0.0209, 0.0227, 0.0212), (0.00321, 0.00283, 0.00284), 23.91),
    'federated_ukf': ((0.0197, 0.0218, 0.0202), (0.00295, 0.00277, 0.00284), 50.99),
    'federated_ekf': ((0.0381, 0.0445, 0.0437), (0.00389, 0.00396, 0.00329), 30.28),
}
_ONE_NOISE = 2.4e-4  # rad about every axis: the paper's variance of 1.44e-8 for a quaternion
_THIRD = {
    'type': 'star_tracker',
    'sigma': [3.394e-4, 4.85e-5, 4.85e-5],
    'mount': [0, 0.707107, 0, 0.707107],
}
_BLINDABLE = {f'sensors.star{n}.sun_exclusion_deg': 35 for n in (1, 2)}
_SETTLING, _DURATION = 500.0, 5000.0
_SLOWER = (
    'Our default also tests for faults, fits its noise, and tries whether the dynamics would do '
    'better. A fixed filter does none of that.'
)


def _method(layout: str, trackers: int = 2) -> Keys:
    noise = {f'sensors.star{n + 1}.sigma': _ONE_NOISE for n in range(trackers)}
    return {**FIXED, **noise, 'estimator.layout': layout}


def experiments() -> dict[str, Experiment]:
    methods = {name: _method(name) for name in list(_PUBLISHED)[:4]}
    methods['federated_ukf'] = {**_method('federated'), 'estimator.filter': 'usque'}
    three: dict[str, Keys] = {'federated_ekf': _method('federated', 3), 'default': {}}
    return {
        'two_trackers': Experiment(
            'njust2', {}, methods | {'default': {}}, _DURATION, 10, _measure
        ),
        'sun_exclusion': Experiment(
            'njust2',
            _BLINDABLE,
            {'centralised_2': methods['centralised_2'], 'default': {}},
            _DURATION,
            10,
            _measure,
        ),
        'three_trackers': Experiment(
            'njust2', {'sensors.star3': _THIRD}, three, _DURATION, 10, _measure
        ),
    }


@functools.lru_cache(1)
def _true_bias(seed: int) -> Array:
    """The gyro's true bias: its noiseless samples, less those of the same seed with no bias."""
    quiet = {'truth.seed': seed, 'sensors.gyro.noise_density': 1e-15}
    biased, perfect = (
        simulate(experiments()['two_trackers'].config(keys), _DURATION).log.sensors['gyro'].values
        for keys in (quiet, quiet | {'sensors.gyro.bias_walk': 0, 'sensors.gyro.bias_sigma': 0})
    )
    return biased - perfect


def _measure(outcome: MethodOutcome) -> Measures:
    truth = outcome.simulation.log.config.truth
    assert truth
    settled, angle = outcome.elapsed >= _SETTLING, outcome.angle_deg
    converged = convergence_time(outcome.elapsed, angle, float(np.percentile(angle, 75)))
    return {
        'attitude': np.degrees(outcome.scored.error[settled][:, [2, 0, 1]]),
        'bias': np.degrees(outcome.result.bias - _true_bias(truth.seed))[settled],
        # The + 1 counts the second that the converged sample itself took.
        'converged': [_DURATION if converged is None else converged + 1],
        'seconds': [outcome.seconds],
    }


def chapter(findings: Findings) -> Chapter:
    def both(name: str) -> list[Sequence[Measures]]:
        found = findings['three_trackers' if name == 'federated_ekf' else 'two_trackers']
        return [found[name], found['default']]

    rows, angles = [], 'Yaw / roll / pitch, RMS (°)'
    for name, published in _PUBLISHED.items():
        theirs, ours = (rms(pooled(runs, 'attitude')) for runs in both(name))
        experiment = 'three trackers' if name == 'federated_ekf' else 'two trackers'
        rows.append(
            TableRow(angles, published[0], theirs, ours, experiment=experiment, method=name)
        )
    theirs, ours = (rms(pooled(runs, 'attitude')) for runs in findings['sun_exclusion'].values())
    rows.append(
        TableRow(
            angles, None, theirs, ours, experiment='blinded by the Sun', method='centralised_2'
        )
    )
    for name, published in _PUBLISHED.items():
        theirs, ours = (rms(pooled(runs, 'bias')) for runs in both(name))
        rows.append(TableRow('Bias, RMS (°/s)', published[1], theirs, ours, method=name))
    for key, what, figure in [
        ('converged', 'Convergence (s)', 1.0),
        ('seconds', 'Time for 5,000 steps (s)', _PUBLISHED['centralised_2'][2]),
    ]:
        theirs, ours = (float(np.median(pooled(runs, key))) for runs in both('centralised_2'))
        row = TableRow(what, figure, theirs, ours, method='centralised_2')
        rows.append(replace(row, indicative=True, handicap=_SLOWER) if key == 'seconds' else row)
    figures = []
    for title, runs in zip(
        ("The paper's best layout (its Fig. 9)", 'Our default'), both('centralised_2'), strict=True
    ):
        error = runs[0]['attitude']
        traces = axis_lines(_SETTLING + np.arange(len(error)), error, ('yaw', 'roll', 'pitch'))
        figures.append(
            (
                title,
                'One run.',
                chart(traces, 'time (s)', 'error (°)', yaxis={'range': [-0.04, 0.04]}),
            )
        )
    return Chapter(
        'NJUST-2: Ma et al. (2020)',
        rows,
        [
            'A tracker is seven times worse about its boresight than across it, and the paper '
            "gives its filters one noise for all axes. Our default uses each tracker's full "
            "covariance, so each covers the other's weak axis.",
            "The paper's decentralised layout counts the shared prior twice, and its noise for "
            'the gyro is applied twice. Done rightly, the decentralised and federated layouts are '
            'as good as the centralised ones, so their poor published figures do not appear here.',
            "The bias is limited by the gyro's own noise and walk, so better trackers hardly "
            'help it.',
            'The published times are of MATLAB on a Core i5-4590.',
        ],
        [
            "The trackers' 70″ and 10″ are taken as 1σ, as the paper's simulation does, although "
            'a data sheet means 3σ.',
            'The two trackers look at the horizon, 90° apart, and a third for the federated EKF '
            'looks at the zenith. The paper does not say that the Sun blinds a tracker in its '
            'runs, so that is an experiment of its own, with a cone of 35°.',
            "Errors are about the body's axes, as in the paper's (11): yaw is z, toward the "
            'Earth, roll is x and pitch is y.',
            'The wheels are under our PD controller. The initial bias is drawn, with 10 °/h as '
            'its 1σ. Errors count from 500 s.',
        ],
        figures=figures,
    )
