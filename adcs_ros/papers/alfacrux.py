"""Mello (2023): fixed and adaptive filters under three faults, and a magnetometer alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.estimation.results import Status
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
from adcs_ros.reports.charts import Figure, chart, colour, line, shade

_DURATION, _SETTLING, _ONSET, _LASTING = 3400.0, 300.0, 1000.0, 1000.0
_WRONG_START_DEG = 10.0
_FOR_A_WHILE = {'start': _ONSET, 'duration': _LASTING}
_FAULTS: dict[str, Keys] = {
    'nominal': {},
    'magnetometer_x100': {'sensors.mag.faults': [{'kind': 'noisy', 'factor': 100, **_FOR_A_WHILE}]},
    'magnetometer_x200': {'sensors.mag.faults': [{'kind': 'noisy', 'factor': 200, **_FOR_A_WHILE}]},
    'gyro_step': {
        'sensors.gyro.faults': [{'kind': 'biased', 'offset': [1e-5] * 3, 'start': _ONSET}]
    },
    'sun_offset': {
        'sensors.sun.faults': [{'kind': 'biased', 'offset': [-0.8, -0.3, -0.5], **_FOR_A_WHILE}]
    },
}
_PUBLISHED = {
    ('nominal', 'fixed_mekf'): (0.539, 0.515, 0.042),
    ('nominal', 'fixed_usque'): (0.060, 0.061, 0.033),
    ('magnetometer_x100', 'fixed_mekf'): (0.997, 1.071, 0.713),
    ('magnetometer_x100', 'adaptive_mekf'): (0.546, 0.471, 0.047),
    ('magnetometer_x200', 'fixed_usque'): (0.398, 0.895, 0.434),
    ('magnetometer_x200', 'adaptive_usque'): (0.071, 0.059, 0.032),
    ('gyro_step', 'fixed_mekf'): (0.569, 0.520, 0.589),
    ('gyro_step', 'adaptive_mekf'): (0.352, 0.544, 0.478),
    ('gyro_step', 'fixed_usque'): (0.099, 0.063, 0.999),
    ('gyro_step', 'adaptive_usque'): (0.061, 0.063, 0.486),
    ('sun_offset', 'fixed_mekf'): (0.925, 0.838, 0.225),
    ('sun_offset', 'adaptive_mekf'): (0.546, 0.509, 0.043),
    ('sun_offset', 'fixed_usque'): (2.322, 6.712, 0.884),
    ('sun_offset', 'adaptive_usque'): (0.059, 0.065, 0.034),
}
_ALONE: Keys = {
    'sensors': None,
    'sensors.mag': {'type': 'magnetometer', 'rate': 0.5, 'sigma': 3e-7, 'bias_sigma': 2e-6},
    'estimator.process': 'dynamics',
    'estimator.rate_sigma': 0.02,
    'spacecraft': {
        'inertia': [0.0019, 0.0018, 0.0016],
        'inertia_sigma': 0,
        'centre_of_mass': [0, 0, 0],
        'dipole': [0.0081, 0.0174, 0.0052],
        'torque_noise': 1e-9,
    },
    'truth.attitude': [0.9133, 0.1994, -0.3456, -0.0820],
    'truth.angular_velocity': [-0.003, -0.0174, 0.0003],
}
_DRAG: Keys = {'spacecraft.centre_of_mass': [0.005, 0, 0]}
_DIPOLE_UNKNOWN: Keys = {'spacecraft.dipole': [0, 0, 0], 'spacecraft.dipole_sigma': 0.02}


def _method(name: str, rule: str) -> Keys:
    """The thesis adapts either R or Q, whichever suits the fault."""
    kind, filter_name = name.split('_')
    adaptive = rule if kind == 'adaptive' else False
    return {**FIXED, 'estimator.adaptive': adaptive, 'estimator.filter': filter_name}


def experiments() -> dict[str, Experiment]:
    found = {}
    for case, world in _FAULTS.items():
        rule = 'window_q' if case == 'gyro_step' else 'window_r'
        methods = {name: _method(name, rule) for theirs, name in _PUBLISHED if theirs == case}
        found[case] = Experiment(
            'alfacrux', world, methods | {'default': {}}, _DURATION, 20, _measure
        )
    alone = {
        name: {**_method(name, 'window_q'), **_DIPOLE_UNKNOWN}
        for name in ('fixed_mekf', 'adaptive_mekf')
    }
    ours = {'default': _DIPOLE_UNKNOWN}
    found['magnetometer_alone'] = Experiment(
        'alfacrux', _ALONE, alone | ours, 5600, 5, _measure, smoothed=True
    )
    found['alone_with_drag'] = Experiment(
        'alfacrux', {**_ALONE, **_DRAG}, alone | ours, 5600, 3, _measure
    )
    found['starts'] = Experiment(
        'alfacrux', _ALONE, ours, 1200, 20, _measure_start, random_start=True
    )
    return found


def _measure_start(outcome: MethodOutcome) -> Measures:
    tracking = outcome.result.status == Status.TRACKING
    right = tracking[-1] and outcome.angle_deg[tracking].max() < _WRONG_START_DEG
    return {'wrong': [not right], 'began': [outcome.elapsed[tracking.argmax()]]}


def _measure(outcome: MethodOutcome) -> Measures:
    t, angle = outcome.elapsed, outcome.angle_deg
    return {
        # z, y, x, as in the thesis's (2.19)
        'error': np.degrees(outcome.scored.error[t >= _SETTLING, ::-1]),
        'late': angle[t >= t[-1] / 3],
        'course': (t[::4], angle[::4]),
    }


def chapter(findings: Findings) -> Chapter:
    rows = []
    for (case, name), published in _PUBLISHED.items():
        theirs, ours = (
            rms(pooled(findings[case][method], 'error')) for method in (name, 'default')
        )
        what = 'φ / θ / ψ, RMS (°)'
        rows.append(TableRow(what, published, theirs, ours, experiment=case, method=name))
    for case, means in (('magnetometer_alone', (14.8, 0.43)), ('alone_with_drag', (None, None))):
        alone = {name: float(pooled(runs, 'late').mean()) for name, runs in findings[case].items()}
        for name, mean in zip(('fixed_mekf', 'adaptive_mekf'), means, strict=True):
            figures = mean, alone[name], alone['default'], alone.get('smoothed')
            row = TableRow(
                'Mean angle (°)', *figures, indicative=True, experiment=case, method=name
            )
            rows.append(row)
    starts = findings['starts']['default']
    rows += [
        TableRow(
            'Alone: wrong starts (%)', None, None, 100 * float(pooled(starts, 'wrong').mean())
        ),
        TableRow(
            'Alone: first estimate (s)', None, None, float(np.median(pooled(starts, 'began')))
        ),
    ]
    cases = {
        'magnetometer_x100': ('Figs. 5.14 and 5.16', (_ONSET, _ONSET + _LASTING)),
        'gyro_step': ('Figs. 5.18 and 5.20', (_ONSET, _DURATION)),
        'sun_offset': ('Figs. 5.22 and 5.24', (_ONSET, _ONSET + _LASTING)),
        'magnetometer_alone': ('Fig. 5.45', None),
    }
    return Chapter(
        'AlfaCrux: Mello (2023)',
        rows,
        [
            'Here a MEKF is as good as USQUE, and ten times better than the published MEKF. The '
            "likely causes are the thesis's misprinted sensitivity matrix, and a noise of 0.03 "
            'for a 5° Sun sensor.',
            'The three axes are judged together. The sensors fix the whole error, but its share '
            'among the axes depends on the field along the run, whose times the thesis does not '
            'give.',
            "The thesis's rule for R is level with our default under a sensor's fault. Its rule "
            "for Q answers the gyro's step by shortening the filter's memory, which halves ψ but "
            'triples φ and θ. Our default tests for a jump in the bias, and learns only that '
            'again.',
            'With a magnetometer alone, the published figures come from samples made by the '
            "filter's own model, and the thesis does not say how their error is measured. Here "
            'every filter starts from a batch fit of all its states, and learns the dipole. So the '
            'fixed filter does not fail as the published one does, and adapting Q only adds noise.',
        ],
        [
            'The thesis gives no times. Runs last 3,400 s in sunlight, faults begin at 1,000 s '
            "and last 1,000 s, and the gyro's step stays. Errors count from 300 s, since our "
            'filters start from nothing.',
            "The adaptive filters use the thesis's window of 100: its rule for R under a sensor's "
            "fault, and for Q under the gyro's step and with a magnetometer alone. Q takes the "
            'form (5.27), since (4.20) can lose positive definiteness, and is added to the '
            'configured Q from the second window on.',
            'Alone: a 1U with the published attitude, rate and dipole, of which no filter is told. '
            'The magnetometer has 300 nT of noise and 2 µT of bias, and is read every 2 s. The '
            'mean is over the last two thirds of an orbit. The starts are from random attitudes, '
            'and one is wrong if it is ever 10° off while it claims to be tracking.',
            'The experiment with drag is ours, not from the thesis. Drag acts on a 5 mm lever. No '
            'filter is told of it, and only our default can learn it.',
        ],
        '--smooth',
        [
            (
                f'{case} (its {theirs})',
                'The RMS over the runs. A fault is shaded.',
                _course(findings[case], span),
            )
            for case, (theirs, span) in cases.items()
        ],
    )


def _course(found: Mapping[str, Sequence[Measures]], fault: tuple[float, float] | None) -> Figure:
    mekfs = {name: runs for name, runs in found.items() if 'usque' not in name}
    traces = [
        line(
            runs[0]['course'][0],
            np.array(rms(np.array([run['course'][1] for run in runs]))),
            name,
            colour(i),
        )
        for i, (name, runs) in enumerate(mekfs.items())
    ]
    return chart(
        traces, 'time (s)', 'error (°)', 'y', shapes=[shade(*fault, '#e69f00')] if fault else []
    )
