"""A log beside its surroundings: what each sensor should have seen, and the orbit's frame."""

from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.planning.plan import offset_to_body
from adcs_ros.geometry.quaternions import matrix_roll_pitch_yaw, to_matrix
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.gps import positions_itrs
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Kind
from adcs_ros.validation.arguments import expect
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Space, Surroundings

_VECTOR_KINDS = (Kind.RATE, Kind.SPECIFIC_FORCE, Kind.DIRECTION, Kind.ROOM_FIELD)


@dataclass(frozen=True)
class Vectors:
    """One sensor's samples, ready for a filter: in stamp order, SI units and body axes."""

    type: str
    t: Array
    """(n,) seconds, on the gyro's clock."""
    body: Array
    """(n, 3) what it measured."""
    reference: Array | None
    """(n, 3) the same vector in reference axes. None for a gyro, or a field that is not known."""
    sigma: Array | None
    """(n,) noise on each axis, in the unit of `body`. None for a gyro."""


def vectors(log: Log) -> dict[str, Vectors]:
    """The samples of each fused sensor that measures a vector, by name."""
    expect(log, Log, 'log', 'come from read_log')
    world = known_world(log)
    return {
        name: vectors_of(log, name, world)
        for name, sensor in log.config.fused().sensors.items()
        if name in log.sensors and sensor.model(world).kind in _VECTOR_KINDS
    }


def corrected(log: Log, name: str, raw: Samples, world: Surroundings) -> Samples:
    """In body axes and SI units, less each configured offset that needs no attitude."""
    sensor = log.config.sensors[name]
    seen = sensor.in_body_si(raw, world)
    offset = varying_offset(log, name, seen.t)
    if isinstance(sensor, Gyro | Accelerometer):
        offset = offset + sensor.bias
    return Samples(seen.t, seen.values - offset @ offset_to_body(sensor).T)


def varying_offset(log: Log, name: str, t: Array) -> Array:
    """What `slopes` says that the housekeeping adds, on the sensor's own axes."""
    total = np.zeros((len(t), 3))
    for source, slopes in getattr(log.config.sensors[name], 'slopes', {}).items():
        if source in log.sensors:
            raw, other = _in_order(log.sensors[source]), log.config.sensors[source]
            total += np.nan_to_num(_latest(raw, t - other.time_offset)) @ slopes
    return total


def vectors_of(log: Log, name: str, world: Surroundings) -> Vectors:
    sensor = log.config.sensors[name]
    model = sensor.model(world)
    raw = _in_order(log.sensors[name])
    if model.kind != Kind.RATE:  # a gyro at rest may read zero, and a clipped rate beats none
        size = np.abs(raw.values).max(axis=1) * sensor.to_si
        raw = raw[(size > 0) & (size < (sensor.range or np.inf))]
    seen = corrected(log, name, raw, world) if raw else Samples(raw.t, np.empty((0, 3)))
    if model.kind == Kind.RATE:
        return Vectors(sensor.type, seen.t, seen.values, None, None)
    sigma = np.full(len(seen), max(model.sigma))
    if seen and (covariance := sensor.read(raw, world).covariance) is not None:
        sigma = np.sqrt(np.trace(covariance, axis1=1, axis2=2) / 3)
    if model.kind == Kind.ROOM_FIELD:
        return Vectors(sensor.type, seen.t, seen.values, None, sigma)
    if model.caged:
        reference = _latest(log.cage_field, seen.t)
    else:
        reference = np.asarray(sensor.reference(seen.t, world)) if seen else seen.values
    rows = np.isfinite(reference + seen.values).all(axis=1) & reference.any(axis=1)
    return Vectors(sensor.type, seen.t[rows], seen.values[rows], reference[rows], sigma[rows])


def _in_order(samples: Samples) -> Samples:
    """The finite samples, in order of time and with no stamp twice."""
    samples = samples[np.isfinite(samples.t) & np.isfinite(samples.values).all(axis=1)]
    return samples[np.unique(samples.t, return_index=True)[1]]


def _latest(samples: Samples | None, t: Array) -> Array:
    """The latest sample at each stamp, and NaN before the first."""
    held = _in_order(samples or Samples(np.empty(0), np.empty((0, 3))))
    before = np.full(held.values.shape[1], np.nan)
    return np.vstack([before, held.values])[np.searchsorted(held.t, t, 'right')]


def known_world(log: Log) -> Surroundings:
    """The surroundings as the estimator knows them: under GPS, from the log's fixes."""
    world = log.config.world()
    if isinstance(world, Space) and world.gps and world.gps in log.sensors:
        gps = log.config.sensors[world.gps]
        raw, shift = gps.read(_in_order(log.sensors[world.gps]), world), gps.time_offset
        # A receiver that has lost its lock may repeat its last fix.
        fresh = np.diff(raw.values, axis=0, prepend=np.nan).any(axis=1)
        world = world.by_gps()
        if fixes := positions_itrs(Samples(raw.t + shift, raw.values)[fresh]):
            world.add_fixes(fixes)
    return world


def lvlh_angles(space: Space, t: Array, q_body_to_gcrs: Array) -> Array:
    """(n, 3) roll, pitch and yaw against the local orbital frame; NaN where that is not known."""
    try:
        gcrs_to_lvlh = space.lvlh(t).transpose(0, 2, 1)
    except InputError:  # a TLE of another date, which is no reason to lose a star tracker's result
        return np.full((len(t), 3), np.nan)
    return matrix_roll_pitch_yaw(gcrs_to_lvlh @ to_matrix(q_body_to_gcrs))
