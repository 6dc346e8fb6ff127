"""What the calibrations take from a log."""

import numpy as np

from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.expected_vectors import corrected, known_world, varying_offset
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.checks.sample_sizes import size_warning
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Status
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import observers
from adcs_ros.world.surroundings import Space, Surroundings

_FEWEST = 30  # samples that any fit needs


def names_of(log: Log, kind: str) -> list[str]:
    names = [name for name, sensor in log.config.sensors.items() if sensor.type == kind]
    if not names:
        raise Undetermined(
            f'This calibration needs a sensor of type {kind}, and none is configured.'
        )
    return names


def world_of(log: Log) -> Surroundings:
    """With the orbit from the log's fixes, if that is where the estimator takes it from."""
    world = known_world(log)
    if isinstance(world, Space) and world.gps in log.sensors:
        gps, fixes = log.config.sensors[world.gps], tidy(log.sensors[world.gps])
        if warning := size_warning(gps, fixes, world):
            raise Undetermined(f'{world.gps} {warning}.')
    return world


def tidy(samples: Samples) -> Samples:
    """The finite samples, in order of time and with no stamp twice."""
    samples = samples[np.isfinite(samples.t) & (np.abs(samples.values) < 1e12).all(axis=1)]
    return samples[np.unique(samples.t, return_index=True)[1]]


def usable(log: Log, name: str) -> Samples:
    """A sensor's raw samples, without those that are invalid, zero or saturated."""
    sensor = log.config.sensors[name]
    samples = tidy(log.sensors.get(name) or Samples(np.empty(0), np.empty((0, 3))))
    size = np.abs(samples.values).max(axis=1) * sensor.to_si
    samples = samples[
        ((size > 0) | (sensor.type == 'gyro')) & (size < (sensor.range or np.inf) * (1 - 1e-6))
    ]
    if len(samples) < _FEWEST:
        raise Undetermined(f'{name} has only {len(samples)} usable samples; record for longer.')
    return samples


def in_body(log: Log, name: str) -> Samples:
    return tidy(corrected(log, name, usable(log, name), log.config.world()))


def in_own_si(log: Log, name: str, raw: Samples) -> Array:
    """The samples in SI units on the sensor's own axes, less the offset that `slopes` gives."""
    sensor = log.config.sensors[name]
    own = raw.values @ sensor.relabelling.T * sensor.to_si
    return np.asarray(own - varying_offset(log, name, raw.t + sensor.time_offset))


def at_most(count: int, samples: Samples) -> Samples:
    return samples[:: -(-len(samples) // count) or 1]


def interpolated(t: Array, samples: Samples) -> Array:
    return np.column_stack([np.interp(t, samples.t, column) for column in samples.values.T])


def shows_attitude(config: Config, world: Surroundings) -> bool:
    """Whether any fused sensor measures a direction or the attitude."""
    seeing = observers(config.fused().sensors, world).values()
    return any(sensor.model(world).kind.is_observation for sensor in seeing)


def smoothed_attitude(log: Log) -> Samples:
    """The smoothed estimate wherever it has aligned, in the axes of the configured mounts."""
    settings = log.config.estimator.model_copy(
        update={'filter': 'mekf', 'process': 'gyro', 'layout': 'joint', 'self_calibration': False}
    )
    sound = {name: s.model_copy(update={'faults': ()}) for name, s in log.config.sensors.items()}
    config = log.config.model_copy(update={'estimator': settings, 'sensors': sound})
    result = estimate(log, config, smooth=True)
    attitude = Samples(result.t, result.q)[result.status >= Status.ALIGNING]
    if len(attitude) < _FEWEST:
        raise Undetermined('The sensors give no attitude in this log; add an accelerometer.')
    return attitude
