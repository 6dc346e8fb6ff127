"""First guesses for a fit that knows nothing: filters from attitudes all round, and the likeliest.

They run on longer and longer beginnings of the history, and fewer go on each time.
"""

import math

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration.candidates import ATTITUDE, CLOCK
from adcs_ros.estimation.self_calibration.trial import Guess, Pass, Trial
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.quaternions import conjugate, from_rotation_vector, multiply, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind

_WIDE = 'mag_bias', 'slopes', 'clock'  # linear in any attitude, or needed whole to get near


def search(trial: Trial) -> list[Pass]:
    """The distinct solutions that are left, the best first."""
    candidates = trial.candidates
    z, sigma = np.zeros(len(candidates.sigma)), np.full(len(candidates.sigma), tuning.SEARCH_SHARE)
    for key, at in candidates.slices.items():
        sigma[at] = 1.0 if key[0] in _WIDE else sigma[at]
    sigma = np.maximum(sigma, candidates.off_sigma / candidates.sigma)
    sigma[candidates.slices[ATTITUDE]] = tuning.START_SIGMA / tuning.FIRST_ATTITUDE_SIGMA
    if CLOCK in candidates.slices:
        z[candidates.slices[CLOCK]] = trial.plan.clock / tuning.CLOCK_SIGMA
    guesses = [Guess(q, z, np.diag(sigma**-2)) for q in _first_attitudes(trial)]
    passes: list[Pass] = []
    for observations, most in tuning.SEARCH_STAGES:
        passes = distinct([trial.run(guess, observations) for guess in guesses])[:most]
        passes = [
            p for p in passes if p.cost < passes[0].cost + tuning.SEARCH_MARGIN + observations
        ]
        guesses = [result.guess for result in passes]
        if observations >= trial.observations:
            break
    return passes


def distinct(passes: list[Pass]) -> list[Pass]:
    kept: list[Pass] = []
    for result in sorted(passes, key=lambda result: result.cost):
        alike = any(angle_between(result.q, other.q) < tuning.SAME_ATTITUDE for other in kept)
        if math.isfinite(result.cost) and not alike:
            kept.append(result)
    return kept


def angle_between(first: Array, second: Array) -> float:
    return 2 * math.acos(min(abs(float(first @ second)), 1.0))


def _first_attitudes(trial: Trial) -> Array:
    """One if a star tracker gives it, a circle if a direction does, and otherwise sixty."""
    setup, rows = trial.setup, trial.rows
    early = rows[:, columns.T] <= rows[0, columns.T] + tuning.FIRST_SAMPLE_TIME
    for index, sensor in setup.indexed(Sensor).items():
        kind, own = setup.kinds[index], rows[early & (rows[:, columns.SENSOR] == index)]
        usable = np.linalg.norm(own[:, columns.VALUE : columns.REFERENCE], axis=1) > 0
        usable &= np.isfinite(own[:, : columns.NARROW]).all(axis=1)
        if rows.shape[1] > columns.UNSOLVED:
            usable &= own[:, columns.UNSOLVED] == 0
        if not kind.is_observation or isinstance(sensor, Magnetometer) or not usable.any():
            continue
        value, reference = np.split(own[usable][0, columns.VALUE : columns.NARROW], [4])
        if kind == Kind.ATTITUDE:
            return unit(multiply(value, conjugate(sensor.mount)))[None]
        onto = g.rotation_onto(tuple(unit(sensor.to_body @ value[:3])), tuple(unit(reference)))
        angles = np.arange(tuning.TWISTS) * 2 * np.pi / tuning.TWISTS
        twists = from_rotation_vector(np.outer(angles, unit(reference)))
        return multiply(twists, from_rotation_vector(onto))
    from scipy.spatial.transform import Rotation

    return Rotation.create_group('I').as_quat()  # no attitude is over 45° from one of these
