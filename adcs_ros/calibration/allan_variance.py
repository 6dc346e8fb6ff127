"""A gyro's noise, from its Allan variance at rest: N²/τ + flicker + K²τ/3."""

import numpy as np
from scipy.optimize import nnls

from adcs_ros.calibration import inputs
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import chart, colour, line, points

_SHORTEST_LOG, _FEWEST_SAMPLES = 30.0, 200  # s, and samples
_FILTERED = 0.1  # s; below this, a gyro's own low-pass filter hides its noise
_FEWEST_CLUSTERS = 6  # of the longest averaging time that fit into the log
_MOVING = 0.01  # rad/s by which the mean over a second may wander
_WORST_MISFIT = 30.0  # mean χ² of the fit; a larger one means that the gyro was moving
_OVERLAP = 1.5  # widens σ, since the variances of neighbouring octaves are correlated


def allan_variance(rates: Array, sizes: Array) -> Array:
    """The overlapping Allan variance, (sizes, axes), for clusters of `sizes` samples."""
    angle = np.concatenate([rates[:1] * 0, np.cumsum(rates - rates.mean(axis=0), axis=0)])
    return np.array([
        np.square(angle[2 * m :] - 2 * angle[m:-m] + angle[: -2 * m]).mean(axis=0) / (2.0 * m * m)
        for m in sizes
    ])  # fmt: skip


def calibrate(log: Log) -> Outcome:
    outcome = Outcome()
    return outcome.try_each(inputs.names_of(log, 'gyro'), lambda name: _fit(log, name, outcome))


def _fit(log: Log, name: str, outcome: Outcome) -> None:
    samples = inputs.usable(log, name)
    rates = inputs.in_own_si(log, name, samples)
    steps = np.diff(samples.t)
    period = float(steps[steps < 5 * np.median(steps) + 0.1].mean())
    if len(rates) * period < _SHORTEST_LOG or len(rates) < _FEWEST_SAMPLES:
        raise Undetermined(
            'the log is too short. Record it at rest for a minute, or an hour for its bias walk.'
        )
    sizes = 2 ** np.arange(int(np.log2(len(rates) / _FEWEST_CLUSTERS)) + 1)
    tau, each_axis = sizes * period, allan_variance(rates, sizes)
    used = tau >= min(_FILTERED, tau[-4])
    variance = each_axis.mean(axis=1)[used]
    if not variance.all():
        raise Undetermined('its samples never change, so it shows no noise; choose a finer range.')

    terms = np.column_stack([1 / tau, np.ones(len(tau)), tau / 3])
    share = np.sqrt(2 / (3 * len(rates) / sizes[used])) + 0.01  # each variance's relative error
    model = variance
    for _ in range(5):
        weighted = terms[used] / (model * share)[:, None]
        scale = np.linalg.norm(weighted, axis=0)
        powers = nnls(weighted / scale, variance / (model * share))[0] / scale
        model = terms[used] @ powers
    misfit = float(np.square((variance / model - 1) / share).mean())
    second = max(round(1 / period), 1)
    means = rates[: len(rates) // second * second].reshape(-1, second, 3).mean(axis=1)
    noise = np.diff(rates, axis=0).std() / np.sqrt(2 * second)
    if means.std(axis=0).max() > _MOVING + 2 * noise or misfit > _WORST_MISFIT or not powers[0]:
        raise Undetermined(
            'it was not at rest. Record it on something solid, with the air bearing off.'
        )

    spread = (
        _OVERLAP
        * np.sqrt(
            np.diag(np.linalg.inv((weighted / scale).T @ (weighted / scale))) * max(misfit, 1)
        )
        / scale
    )
    density, walk = np.sqrt(powers[[0, 2]])
    outcome.fitted(f'sensors.{name}.noise_density', density, spread[0] / (2 * density), 'rad/s/√Hz')
    outcome.note(f'{name}.mean_rate', rates.mean(axis=0), np.full(3, np.sqrt(model[-1])), 'rad/s')
    verdict = f'{name} has a noise density of {density:.3g} rad/s/√Hz'
    if powers[2] > spread[2]:
        outcome.fitted(f'sensors.{name}.bias_walk', walk, spread[2] / (2 * walk), 'rad/s/√s')
        verdict += f', and a bias walk of {walk:.2g} rad/s/√s'
    else:
        outcome.advice.append(
            f'{name}: its bias walk does not show in so short a log, and is below '
            f'{np.sqrt(powers[2] + 2 * spread[2]):.2g} rad/s/√s. Record for ten times as long.'
        )
    outcome.verdicts.append(f'{verdict}.')
    traces = [
        points(tau, np.sqrt(each_axis[:, i]), axis, colour(i), 6) for i, axis in enumerate('xyz')
    ]
    traces.append(line(tau, np.sqrt(terms @ powers), 'fit', colour(-1)))
    figure = chart(traces, 'averaging time (s)', 'deviation (rad/s)', 'xy', height=380)
    outcome.figures.append(
        (f'Allan deviation of {name}', 'White noise falls, and a bias walk rises.', figure)
    )
