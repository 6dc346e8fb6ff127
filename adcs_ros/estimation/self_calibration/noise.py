"""Choosing each sensor's noise by its likelihood: how it wanders, and how it is smoothed.

Residuals that last would otherwise count as so many proofs of a calibration error. The search goes
by steps from the present choice. A pass tries one step for every sensor at once, since each sensor
has a cost of its own (Eq. 8.13).
"""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.odds import LIKELY, PROVEN
from adcs_ros.estimation.monitors import whiteness
from adcs_ros.estimation.self_calibration.error_model import Noise
from adcs_ros.estimation.self_calibration.history import FIT_PERIOD
from adcs_ros.estimation.self_calibration.problem import LinearisationPoint, Pass, Problem
from adcs_ros.sensors.sensor_base import Sensor

NOISE_SAMPLES = 150
"""[numbers] Of a sensor, before its noise is chosen. In fewer, wander looks like a constant."""
LEAST_WANDER = 0.25
"""[white σ] Less adds under a tenth to the variance of the residuals."""
MOST_WANDER = 0.1
"""[1] Of the vector's length. More is a mistake in the set-up, which must not be papered over."""
WANDER_SAMPLES = 100.0
"""[sample periods] The time that is tried first. It shows wander ten times faster or slower."""
WANDER_STEP = 2.0
"""[1] Between the sizes that are tried. A filter loses little by a size that is √2 off.
The times are tried in steps of its square, since their square root counts."""
WANDERS_TO_SHOW = 5.0
"""[1] Of a wander's time, in the samples. A slower one cannot be told from a constant error."""
FIRST_SMOOTHING = 1.0, 4.0
"""[sample periods] The lags that are tried first: firmware that keeps a half, or four fifths."""
SMOOTHING_STEP = 1.2
"""[1] Between the weights of the newest sample that are tried. A delay takes up what is left."""
LEAST_SMOOTHING = 0.2
"""[sample periods] A shorter lag cannot be told from a delay."""
SMOOTHED_ROUGHNESS = 0.62
"""[1] White noise has 0.67, and firmware that keeps a fifth of the last value gives this."""
LEAST_NOISE_LEVEL = 0.01
"""[1] Of the configured variance. It keeps the cost of samples without noise finite."""


def likelier(problem: Problem, result: Pass, sensors: list[int]) -> dict[int, Noise]:
    """Of these sensors, those for which one step gives a likelier noise than that of the pass."""
    dof = {index: result.estimator.bank.scores[index].dof for index in sensors}
    steps = {i: _steps(problem, result, i) for i in sensors if dof[i] >= NOISE_SAMPLES}
    best = {i: _cost(problem, result, i, dof[i]) - LIKELY for i in steps}
    chosen = {}
    for options in zip_longest(*steps.values()):
        noises = {index: noise for index, noise in zip(steps, options, strict=True) if noise}
        other = with_noises(problem, noises)
        tried = other.run(guess_for(other, problem, result.guess))
        for index, noise in noises.items():
            if (cost := _cost(other, tried, index, dof[index])) < best[index]:
                best[index], chosen[index] = cost, noise
    return chosen


def with_likelier_gyro(problem: Problem, result: Pass) -> tuple[Problem, Pass] | None:
    """Try the factors on the gyro's noise with which the pass ended, from its start.

    A pass takes a while to raise them, and a sensor's wander would be blamed for that while.
    """
    main = result.estimator.bank.filters[MAIN]
    ended = float(main.q_scale_white), float(main.q_scale_bias_walk)
    steps = np.abs(np.log(np.divide(ended, problem.model.gyro_scales))) / 2
    if not problem.adapts_process or not steps.max() > math.log(WANDER_STEP):
        return None
    other = problem.under(replace(problem.model, gyro_scales=ended))
    tried = other.run(result.guess)
    return (other, tried) if tried.cost < result.cost - LIKELY else None


def with_noises(problem: Problem, noises: dict[int, Noise]) -> Problem:
    return problem.under(replace(problem.model, noises={**problem.model.noises, **noises}))


def guess_for(problem: Problem, before: Problem, guess: LinearisationPoint) -> LinearisationPoint:
    """What has been taken for a delay may now be smoothing."""
    z = guess.z.copy()
    for index in problem.model.noises:
        if at := problem.candidates.slices.get(('delay', index)):
            more = problem.noise(index).smoothing_time - before.noise(index).smoothing_time
            z[at] = np.clip(z[at] - more / problem.candidates.sigma[at], -abs(z[at]), abs(z[at]))
    return replace(guess, z=z)


def _cost(problem: Problem, result: Pass, index: int, dof: int) -> float:
    """For `dof` numbers, since not every hypothesis can use every sample."""
    score, noise = result.estimator.bank.scores[index], problem.noise(index)
    is_ruled_out = noise.smoothing_time and _cannot_be_smoothed(problem, index)
    if is_ruled_out or not score.dof or not math.isfinite(result.cost):
        return math.inf
    # At the level of noise that the residuals show, or a wrong σ would pass for one of these.
    level = max(score.nis / score.dof, LEAST_NOISE_LEVEL)
    mean = (score.cost + score.tail + score.nis * (1 / level - 1)) / score.dof + math.log(level)
    magnified = 2 * np.log1p(noise.smoothing_time / problem.intervals(index)).mean()
    return float(dof * (mean - magnified) + _price(problem, noise))


def _price(problem: Problem, noise: Noise) -> float:
    """The slow part of a wander does the most harm and shows the least, so it is assumed.

    A pass holds the constants near their fitted values, which have taken up the slow part.
    """
    slowness = 0.0
    if noise.wander:
        longest = (problem.rows[-1, columns.T] - problem.first_t) / WANDERS_TO_SHOW
        slowness = math.log(min(noise.wander_time / longest, 1.0), WANDER_STEP**2)
    return PROVEN * (noise.terms - slowness)


def _cannot_be_smoothed(problem: Problem, index: int) -> bool:
    """Its noise is too rough, which the cost cannot tell where the gyro makes the residuals.

    Or else the configuration has already taken a lag of a period or more out of its stamps.
    """
    sensor = problem.setup.indexed(Sensor)[index]
    is_rough = problem.roughness[index] > SMOOTHED_ROUGHNESS
    return (is_rough or -sensor.time_offset > problem.periods[index]) and not sensor.smoothing_time


def _steps(problem: Problem, result: Pass, index: int) -> list[Noise]:
    now = problem.noise(index)
    steps = _wander_steps(problem, index, now) + _smoothing_steps(problem, result, index, now)
    steps = [n for n in steps if n.wander < MOST_WANDER * problem.candidates.lengths[index]]
    return [replace(n, systematic=_systematic_block(problem, index, n)) for n in steps]


def _systematic_block(problem: Problem, index: int, noise: Noise) -> str:
    slices, white = problem.candidates.slices, problem.candidates.white_sigmas[index]
    if ('mag_bias', index) in slices:
        return 'field_wander' * (noise.block == 'wander' and noise.wander > white)
    is_direction = problem.setup.indexed(Sensor)[index].type in ('sun', 'nadir', 'thermopiles')
    return 'mount' * (is_direction and ('mount', index) not in slices and noise.wander >= white)


def _wander_steps(problem: Problem, index: int, now: Noise) -> list[Noise]:
    white, period = problem.candidates.white_sigmas[index], problem.periods[index]
    period = max(period, FIT_PERIOD)
    blocks = ['wander', 'field_wander'][: 1 + (('mag_bias', index) in problem.candidates.slices)]
    least, size, time = LEAST_WANDER * white, WANDER_STEP, WANDER_STEP**2
    if not now.wander:
        first = replace(now, wander=size * least, wander_time=WANDER_SAMPLES * period)
        return [replace(first, block=block) for block in blocks]
    return [
        replace(now, wander=now.wander * size),
        replace(now, wander=now.wander / size * (now.wander > least)),
        replace(now, wander=now.wander * math.sqrt(time), wander_time=now.wander_time * time),
        replace(now, wander_time=max(now.wander_time / time, time * period)),
        *(replace(now, block=block) for block in blocks if block != now.block),
    ]


def _smoothing_steps(problem: Problem, result: Pass, index: int, now: Noise) -> list[Noise]:
    period, at = problem.periods[index], problem.candidates.slices.get(('delay', index))
    lag, step = now.smoothing_time, SMOOTHING_STEP
    if _cannot_be_smoothed(problem, index):
        return [replace(now, smoothing_time=0.0)] if lag else []
    delay = float((result.z * problem.candidates.sigma)[at][0]) if at else 0.0
    lags = [lag + delay] if lag or abs(delay) > LEAST_SMOOTHING * period else []
    if lag:
        lags += [(lag + period) * factor - period for factor in (step, 1 / step)]
    elif now.wander or whiteness.share(result.estimator.bank.whiteness[index]):
        lags += [periods * period for periods in FIRST_SMOOTHING]
    lags = [new * (new > LEAST_SMOOTHING * period) for new in lags]
    # Smoothed noise lasts too, and may have been taken for wander.
    wander = now.wander if lag else 0.0
    return [replace(now, smoothing_time=new, wander=wander) for new in lags if new != lag]
