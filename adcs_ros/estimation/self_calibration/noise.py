"""Choosing each sensor's noise by its likelihood: how it wanders, and how it is smoothed.

Residuals that last would otherwise count as so many proofs of a calibration error. The search goes
by steps from the present choice. A pass tries one step for every sensor at once, since each sensor
has a cost of its own (Eq. 8.13).
"""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.monitors import persistence
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration.error_model import Noise
from adcs_ros.estimation.self_calibration.trial import Guess, Pass, Trial
from adcs_ros.sensors.base import Sensor


def likelier(trial: Trial, result: Pass, sensors: list[int]) -> dict[int, Noise]:
    """Of these sensors, those for which one step gives a likelier noise than that of the pass."""
    dof = {index: result.estimator.bank.scores[index].dof for index in sensors}
    steps = {i: _steps(trial, result, i) for i in sensors if dof[i] >= tuning.NOISE_SAMPLES}
    best = {i: _cost(trial, result, i, dof[i]) - tuning.STEP_EVIDENCE for i in steps}
    chosen = {}
    for options in zip_longest(*steps.values()):
        noises = {index: noise for index, noise in zip(steps, options, strict=True) if noise}
        other = with_noises(trial, noises)
        tried = other.run(guess_for(other, trial, result.guess))
        for index, noise in noises.items():
            if (cost := _cost(other, tried, index, dof[index])) < best[index]:
                best[index], chosen[index] = cost, noise
    return chosen


def with_likelier_gyro(trial: Trial, result: Pass) -> tuple[Trial, Pass] | None:
    """Try the factors on the gyro's noise with which the pass ended, from its start.

    A pass takes a while to raise them, and a sensor's wander would be blamed for that while.
    """
    main = result.estimator.bank.filters[MAIN]
    ended = float(main.q_scale_white), float(main.q_scale_bias_walk)
    steps = np.abs(np.log(np.divide(ended, trial.model.gyro_scales))) / 2
    if trial.structure.dynamics or not steps.max() > math.log(tuning.WANDER_STEP):
        return None
    other = trial.under(replace(trial.model, gyro_scales=ended))
    tried = other.run(result.guess)
    return (other, tried) if tried.cost < result.cost - tuning.STEP_EVIDENCE else None


def with_noises(trial: Trial, noises: dict[int, Noise]) -> Trial:
    return trial.under(replace(trial.model, noises={**trial.model.noises, **noises}))


def guess_for(trial: Trial, before: Trial, guess: Guess) -> Guess:
    """What has been taken for a delay may now be smoothing."""
    z = guess.z.copy()
    for index in trial.model.noises:
        if at := trial.candidates.slices.get(('delay', index)):
            more = trial.noise(index).smoothing_time - before.noise(index).smoothing_time
            z[at] = np.clip(z[at] - more / trial.candidates.sigma[at], -abs(z[at]), abs(z[at]))
    return replace(guess, z=z)


def _cost(trial: Trial, result: Pass, index: int, dof: int) -> float:
    """For `dof` numbers, since not every hypothesis can use every sample."""
    score, noise = result.estimator.bank.scores[index], trial.noise(index)
    is_ruled_out = noise.smoothing_time and _cannot_be_smoothed(trial, index)
    if is_ruled_out or not score.dof or not math.isfinite(result.cost):
        return math.inf
    # At the level of noise that the residuals show, or a wrong σ would pass for one of these.
    level = max(score.nis / score.dof, tuning.LEAST_NOISE_LEVEL)
    mean = (score.cost + score.tail + score.nis * (1 / level - 1)) / score.dof + math.log(level)
    magnified = 2 * np.log1p(noise.smoothing_time / trial.intervals(index)).mean()
    return float(dof * (mean - magnified) + _price(trial, noise))


def _price(trial: Trial, noise: Noise) -> float:
    """The slow part of a wander does the most harm and shows the least, so it is assumed."""
    slowness = 0.0
    if noise.wander:
        longest = (trial.rows[-1, columns.T] - trial.first_t) / tuning.WANDERS_TO_SHOW
        slowness = math.log(min(noise.wander_time / longest, 1.0), tuning.WANDER_TIME_STEP)
    return tuning.FOUND_EVIDENCE * noise.terms - tuning.SLOWER_EVIDENCE * slowness


def _cannot_be_smoothed(trial: Trial, index: int) -> bool:
    """Its noise is too rough, which the cost cannot tell where the gyro makes the residuals.

    Or else the configuration has already taken a lag of a period or more out of its stamps.
    """
    sensor = trial.setup.indexed(Sensor)[index]
    is_rough = trial.roughness[index] > tuning.SMOOTHED_ROUGHNESS
    return (is_rough or -sensor.time_offset > trial.periods[index]) and not sensor.smoothing_time


def _steps(trial: Trial, result: Pass, index: int) -> list[Noise]:
    now = trial.noise(index)
    steps = _wander_steps(trial, index, now) + _smoothing_steps(trial, result, index, now)
    steps = [n for n in steps if n.wander < tuning.MOST_WANDER * trial.candidates.lengths[index]]
    is_magnetometer = ('mag_bias', index) in trial.candidates.slices
    white = trial.candidates.white_sigmas[index] if is_magnetometer else math.inf
    return [replace(n, follows_currents=n.block == 'wander' and n.wander > white) for n in steps]


def _wander_steps(trial: Trial, index: int, now: Noise) -> list[Noise]:
    white, period = trial.candidates.white_sigmas[index], trial.periods[index]
    period = max(period, tuning.FIT_PERIOD)
    blocks = ['wander', 'field_wander'][: 1 + (('mag_bias', index) in trial.candidates.slices)]
    least, size, time = tuning.LEAST_WANDER * white, tuning.WANDER_STEP, tuning.WANDER_TIME_STEP
    if not now.wander:
        first = replace(now, wander=size * least, wander_time=tuning.WANDER_SAMPLES * period)
        return [replace(first, block=block) for block in blocks]
    return [
        replace(now, wander=now.wander * size),
        replace(now, wander=now.wander / size * (now.wander > least)),
        replace(now, wander=now.wander * math.sqrt(time), wander_time=now.wander_time * time),
        replace(now, wander_time=max(now.wander_time / time, time * period)),
        *(replace(now, block=block) for block in blocks if block != now.block),
    ]


def _smoothing_steps(trial: Trial, result: Pass, index: int, now: Noise) -> list[Noise]:
    period, at = trial.periods[index], trial.candidates.slices.get(('delay', index))
    lag, step = now.smoothing_time, tuning.SMOOTHING_STEP
    if _cannot_be_smoothed(trial, index):
        return [replace(now, smoothing_time=0.0)] if lag else []
    delay = float((result.z * trial.candidates.sigma)[at][0]) if at else 0.0
    lags = [lag + delay] if abs(delay) > tuning.LEAST_SMOOTHING * period else []
    if lag:
        lags += [(lag + period) * factor - period for factor in (step, 1 / step)]
    elif now.wander or persistence.share(result.estimator.bank.persistence[index]):
        lags += [periods * period for periods in tuning.FIRST_SMOOTHING]
    lags = [new * (new > tuning.LEAST_SMOOTHING * period) for new in lags]
    # Smoothed noise lasts too, and may have been taken for wander.
    wander = now.wander if lag else 0.0
    return [replace(now, smoothing_time=new, wander=wander) for new in lags if new != lag]
