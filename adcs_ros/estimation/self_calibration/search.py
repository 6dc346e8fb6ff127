"""First guesses for a fit that knows nothing: filters from attitudes all round, and the likeliest.

They run on longer and longer beginnings of the history, and fewer go on each time.
"""

import math
from dataclasses import replace

import numpy as np

from adcs_ros.estimation.alignment.field_strength import FieldSamples
from adcs_ros.estimation.alignment.rivals import SAME_ATTITUDE, angle_between, twists
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.odds import OVERWHELMING
from adcs_ros.estimation.self_calibration.possible_errors import (
    ATTITUDE,
    CLOCK,
    FIRST_ATTITUDE_SIGMA,
    GYRO_BIAS,
    RATE,
)
from adcs_ros.estimation.self_calibration.problem import DRIFTING, LinearisationPoint, Pass, Problem
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.geometry.quaternions import conjugate, multiply, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor

START_SIGMA = 0.4
"""[rad] Of each starting attitude. The starts are about twice this apart."""
FIRST_SAMPLE_TIME = 0.5
"""[s] A sample within this of the start shows the first attitude well enough to start from."""
ALIASING_FACTOR = 4.0
"""[1] Of the rate that turns by START_SIGMA between two samples: a quarter turn is then unknown."""
REST_SIGMAS = 2.0
"""[bias_sigma] A gyro that reads less may be at rest."""
LONE_TWISTS = 12
"""[starts] Round the field, with a magnetometer alone. It takes minutes to show that angle."""
LONE_SPINS = -0.7, 0.0, 0.7
"""[rate_sigma] About the field, for each of those, since the first samples do not show it."""
SEARCH_SHARE = 0.3
"""[1] Of its prior σ that a small error has in the search, which keeps that near to linear."""
LINEAR_SHARE = 0.03
"""[1] The same for an error that has been fitted. One that moved further within a pass would change
the Jacobians, and the change would pass for information, or for wander."""
SEARCH_STAGES = ((30, 24), (120, 10), (500, 5), (2000, 3))
"""[samples, starts] After so many observations, at most so many starts go on."""
PASS_SHARE = 0.1
"""[1] Of the last pass's information, in the next one's prior: its guess may be 3σ off."""

_WIDE = 'mag_bias', 'slopes', 'clock'  # linear in any attitude, or needed whole to get near


def search(problem: Problem, fitted_z: Array | None = None) -> list[Pass]:
    """The distinct solutions that are left, the best first. Older samples gave `fitted_z`."""
    candidates = problem.candidates
    z, sigma = np.zeros(len(candidates.sigma)), np.full(len(candidates.sigma), SEARCH_SHARE)
    for key, at in candidates.slices.items():
        sigma[at] = 1.0 if key[0] in _WIDE else sigma[at]
    sigma = np.maximum(sigma, candidates.off_sigma / candidates.sigma)
    sigma[candidates.slices[ATTITUDE]] = START_SIGMA / FIRST_ATTITUDE_SIGMA
    if CLOCK in candidates.slices:
        z[candidates.slices[CLOCK]] = problem.plan.clock / TERMS['clock'].sigma
    for key, at in candidates.slices.items():
        if fitted_z is not None and key[0] not in DRIFTING:
            z[at], sigma[at] = fitted_z[at], LINEAR_SHARE
    _start_from_rest(problem, z, sigma)
    blank = LinearisationPoint(np.eye(4)[3], z, np.diag(sigma**-2))
    guesses = [replace(blank, q=q) for q in _first_attitudes(problem)]
    if problem.setup.has_only_a_magnetometer:
        guesses = _round_the_field(problem, blank) or guesses
    passes: list[Pass] = []
    for observations, most in SEARCH_STAGES:
        passes = distinct([problem.run(guess, observations) for guess in guesses])[:most]
        passes = [p for p in passes if p.cost < passes[0].cost + OVERWHELMING + observations]
        guesses = [result.guess for result in passes]
        if observations >= problem.observations:
            break
    return passes


def _start_from_rest(problem: Problem, z: Array, sigma: Array) -> None:
    """If the gyro's reading may all be bias, and no filter could find that from samples so rare."""
    if not (gyro := problem.setup.gyro):
        return
    index, at = problem.setup.kinds.index(Kind.RATE), problem.candidates.slices[GYRO_BIAS]
    rates = problem.rows[
        problem.rows[:, columns.SENSOR] == index, columns.VALUE : columns.VALUE + 3
    ]
    rates, linear = (
        rates[np.isfinite(rates).all(axis=1)],
        START_SIGMA / problem.periods[index],
    )
    if not len(rates) or gyro.bias_sigma < ALIASING_FACTOR * linear:
        return
    bias = gyro.to_body @ np.median(rates, axis=0) - problem.candidates.known[at]
    if np.abs(bias).max() < REST_SIGMAS * gyro.bias_sigma:
        z[at] = bias / problem.candidates.sigma[at]
        sigma[at] = SEARCH_SHARE * linear / problem.candidates.sigma[at]


def distinct(passes: list[Pass]) -> list[Pass]:
    kept: list[Pass] = []
    for result in sorted(passes, key=lambda result: result.cost):
        alike = any(angle_between(result.q, other.q) < SAME_ATTITUDE for other in kept)
        if math.isfinite(result.cost) and not alike:
            kept.append(result)
    return kept


def _round_the_field(problem: Problem, blank: LinearisationPoint) -> list[LinearisationPoint]:
    """With no gyro, a filter cannot find the iron and the motion at once. So the iron is first."""
    candidates, ((index, sensor),) = problem.candidates, problem.setup.indexed(Magnetometer).items()
    samples = FieldSamples(sensor.to_body, problem.rows[problem.rows[:, columns.SENSOR] == index])
    if ('soft_iron', index) not in candidates.slices or not samples:
        return []
    at = np.r_[candidates.slices['mag_bias', index], candidates.slices['soft_iron', index]]
    iron = samples.fit_iron(candidates.sigma[at])
    J = blank.information.copy()
    J[np.ix_(at, at)] += PASS_SHARE * iron.information
    seen = unit(samples.measured_body[0] - (iron.z * candidates.sigma[at])[:3])
    guesses = []
    for spin in LONE_SPINS:
        z = blank.z.copy()
        z[at], z[candidates.slices[RATE]] = iron.z, spin * seen
        guesses += [
            LinearisationPoint(q, z, J) for q in twists(seen, samples.field_ref[0], LONE_TWISTS)
        ]
    return guesses


def _first_attitudes(problem: Problem) -> Array:
    """One if a star tracker gives it, a circle if a direction does, and otherwise sixty."""
    setup, rows = problem.setup, problem.rows
    early = rows[:, columns.T] <= rows[0, columns.T] + FIRST_SAMPLE_TIME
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
        return twists(sensor.to_body @ value[:3], reference)
    from scipy.spatial.transform import Rotation

    return Rotation.create_group('I').as_quat()  # no attitude is over 45° from one of these
