"""How well an estimate predicts samples that it has not seen: a test that needs no truth.

The attitude of two seconds before each sample is propagated with the gyro, and gives what the
sensor should read. The miss is an angle, so a filter gains nothing by claiming a small σ or a large
one, and sensors that it did not fuse count too. Two filters are compared sample by sample, on

    score = Σ over the sensors of the mean of log(miss² + floor²)

That is the likelihood under heavy-tailed noise, which a faulty sensor's samples do not dominate.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import SETTLING_SHARE
from adcs_ros.analysis.course import Course
from adcs_ros.analysis.estimates import reconfigured
from adcs_ros.analysis.expected_vectors import Vectors, known_world, vectors_of
from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.quaternions import (
    conjugate,
    difference_body,
    from_rotation_vector,
    multiply,
    rotate,
    unit,
)
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import release
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import NADIR, SUN
from adcs_ros.sensors.model import Kind

_HORIZON = 2.0  # s; a filter that follows a hand's shaking would predict the very next sample well
_MOST_STEPS = 1000  # rows that are propagated within the horizon
_TESTED = 2000  # samples of each sensor, spread over the run
_BLOCKS = 20  # of the run, whose scores count as independent
_CLEAR_SIGMAS = 3.0
_LEAST_GAIN = 0.02  # of the typical miss, below which a win is too small to matter
_LEAST_MISS = 1e-6  # rad, so that rounding decides nothing
_OBSERVING = ('magnetometer', 'accelerometer', 'sun', 'nadir', 'photodiodes', 'thermopiles')

Misses = dict[str, Samples]
"""For each sensor: the angle of each miss in rad, at the stamps as they were logged."""


def misses(log: Log, result: Result, course: Course) -> Misses:
    """Each sensor's misses, after correcting its samples for the errors that the filter learnt."""
    if learnt := result.calibration:
        layers = [log.config.model_dump(exclude_unset=True), learnt]
        log = reconfigured(log, resolve([Layer('a calibration', one) for one in layers]))
    world, found = known_world(log), {}
    for name, sensor in log.config.sensors.items():
        is_reference = log.config.cage and name == log.config.cage.reference
        if not (raw := log.sensors.get(name)) or is_reference:
            continue
        raw = raw[:: len(raw) // _TESTED + 1]
        if sensor.type == 'star_tracker':
            raw = raw[np.isfinite(raw.values).all(axis=1) & raw.values.any(axis=1)]
            rows, q = _predicted(course, raw.t + sensor.time_offset)
            measured = multiply(unit(raw.values[rows]), conjugate(unit(sensor.mount)))
            found[name] = Samples(raw.t[rows], np.linalg.norm(difference_body(q, measured), axis=1))
        elif sensor.type in _OBSERVING and (sensor.fuse or _has_meaning(sensor, world)):
            seen = vectors_of(
                dataclasses.replace(log, sensors=log.sensors | {name: raw}), name, world
            )
            one = _of_vectors(seen, sensor, course, world)
            found[name] = Samples(one.t - sensor.time_offset, one.values)
        release()
    for name, reference in ((SUN, world.sun), (NADIR, world.nadir)):
        if raw := result.detections.get(name):
            raw = raw[:: len(raw) // _TESTED + 1]
            directions = Vectors(name, raw.t, raw.values, reference(raw.t), None)
            found[name] = _of_vectors(directions, None, course, world)
    return {name: one[np.isfinite(one.values)] for name, one in found.items()}


def _has_meaning(sensor: Any, world: Any) -> bool:
    try:
        return isinstance(sensor.model(world).kind, Kind)
    except ValueError:
        return False


def _predicted(course: Course, t: Array) -> tuple[Array, Array]:
    """Which stamps have a prediction, and the attitudes that were predicted for them."""
    rows = (t > course.start + SETTLING_SHARE * course.duration) & (t <= course.t[-1])
    t = t[rows]
    last = np.searchsorted(course.t, t)
    first = np.maximum(np.searchsorted(course.t, t - _HORIZON, 'right') - 1, last - _MOST_STEPS)
    first = first.clip(0)
    q, bias = unit(course.q[first].astype(float)), course.bias[first]
    for step in range(1, int((last - first).max(initial=0)) + 1):
        row = np.minimum(first + step, last)
        dt = (np.minimum(course.t[row], t) - course.t[row - 1]) * (first + step <= last)
        rate = course.rate[row] + course.bias[row] - bias  # without what was learnt meanwhile
        q = multiply(q, from_rotation_vector(rate * dt[:, None]))
    return rows, q


def _of_vectors(seen: Vectors, sensor: Any, course: Course, world: Any) -> Samples:
    rows, q = _predicted(course, seen.t)
    t, body = seen.t[rows], seen.body[rows]
    if not len(t):
        return Samples(t, t)
    if seen.reference is None:  # a room's field is not known, but it is constant
        reference = np.tile(np.median(rotate(q, body), axis=0), (len(t), 1))
    else:
        reference = seen.reference[rows]
    expected = _as_placed(reference, q, t, sensor, course, world)
    across = np.linalg.norm(np.cross(body, expected), axis=1)
    return Samples(t, np.arctan2(across, (body * expected).sum(axis=1)))


def _as_placed(
    reference: Array, q: Array, t: Array, sensor: Any, course: Course, world: Any
) -> Array:
    """In body axes, with the terms of Eq. 8.1 that depend on where a sensor is on a table."""
    if hasattr(sensor, 'field_offset'):
        if sensor.model(world).caged:
            coils = reference - world.field(t)
            reference = reference + coils * (np.array(sensor.cage_gain) - 1)
            if sensor.cage_gradient:
                place = rotate(q, sensor.cage_position)
                reference += np.einsum('nk,kij,nj->ni', coils, sensor.cage_gradient, place)
        reference = reference + sensor.field_offset
    body = rotate(conjugate(q), reference) - getattr(sensor, 'parallax', 0.0)
    if arm := getattr(sensor, 'lever_arm', None):
        row = np.searchsorted(course.t, t).clip(1, len(course.t) - 1)
        after = np.minimum(row + 1, len(course.t) - 1)
        spin_up = (course.rate[after] - course.rate[row]) / (course.t[row] - course.t[row - 1])[
            :, None
        ]
        rate = course.rate[row]
        body = body + np.cross(spin_up, arm) + np.cross(rate, np.cross(rate, arm))
    return body


@dataclasses.dataclass(frozen=True)
class Ranking:
    miss_deg: list[float]
    """The typical miss of each filter: the geometric mean over the sensors of their medians."""
    order: list[int]
    """With the best first."""
    tied: list[int]
    """The best, and those that cannot be told from it."""
    sensors: list[str]


def rank(filters: Sequence[Mapping[str, Samples]]) -> Ranking | None:
    """Ranks the filters on the samples that all of them predicted. None if there are too few."""
    scores, typical, sensors = [], [], []
    for name in filters[0]:
        angles = _in_common([one.get(name) for one in filters])
        if angles is None:
            continue
        floor = max(np.median(angles, axis=1).min(), _LEAST_MISS)
        blocks = np.array_split(np.log(angles**2 + floor**2), _BLOCKS, axis=1)
        scores.append([block.mean(axis=1) for block in blocks])
        typical.append(np.median(angles, axis=1).clip(_LEAST_MISS))
        sensors.append(name)
    if not sensors:
        return None
    by_block = np.mean(scores, axis=0)
    order = np.argsort(by_block.mean(axis=0), kind='stable')
    # Near the floor, a miss that is larger by a small share adds that share to the score.
    behind = by_block - by_block[:, order[:1]]
    chance = _CLEAR_SIGMAS * behind.std(axis=0, ddof=1) / math.sqrt(_BLOCKS)
    is_tied = behind.mean(axis=0) <= np.maximum(chance, _LEAST_GAIN)
    miss_deg = np.degrees(np.exp(np.log(typical).mean(axis=0))).tolist()
    return Ranking(miss_deg, order.tolist(), [int(i) for i in order if is_tied[i]], sensors)


def _in_common(own: Sequence[Samples | None]) -> Array | None:
    """The misses at the stamps that all the filters share, as (filters, samples)."""
    if not all(own):
        return None
    stamps = [np.round(one.t, 4) for one in own if one]
    shared = stamps[0]
    for t in stamps[1:]:
        shared = np.intersect1d(shared, t)
    if len(shared) < _BLOCKS:
        return None
    pairs = zip(stamps, filter(None, own), strict=True)
    return np.array([one.values[np.searchsorted(t, shared)] for t, one in pairs])
