"""What a perfect estimator would find in a simulated run, in the terms of its findings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.geometry.quaternions import conjugate, multiply, to_rotation_vector, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import DependentSensor

_ROUNDING = 1e-14  # what is left of no error after a product with an inverse


@dataclass(frozen=True)
class TrueError:
    """An error that the configuration does not know. One that drifts has its last value."""

    sensor: str
    """The sensor's name, or `orbit` for the orbit's clock, or `cage`."""
    kind: str
    value: list[float]
    source: str = ''
    """For the kind `varies_with`: the housekeeping or the actuator."""


def true_errors(built: AsBuilt, emulators: Mapping[str, Emulator]) -> list[TrueError]:
    """The errors that are not zero. Call it after the emulators have run."""
    errors = [_error('orbit', 'time_offset', built.clock_error)]
    for name, emulator in emulators.items():
        errors += [error for error in _of_sensor(built, name, emulator) if error not in errors]
    return [error for error in errors if np.abs(error.value).max() > _ROUNDING]


def _error(sensor: str, kind: str, value: ArrayLike, source: str = '') -> TrueError:
    return TrueError(sensor, kind, np.ravel(value).tolist(), source)


def _of_sensor(built: AsBuilt, name: str, emulator: Emulator) -> Iterator[TrueError]:
    told, real = built.config.sensors[name], built.sensor(name)
    turn_body = to_rotation_vector(multiply(unit(real.mount), conjugate(unit(told.mount))))
    yield _error(name, 'mount', turn_body)
    yield _error(name, 'time_offset', real.time_offset - told.time_offset)
    if hasattr(told, 'parallax') and hasattr(real, 'parallax'):
        yield _error(name, 'parallax', np.subtract(real.parallax, told.parallax))
    if isinstance(told, DependentSensor):
        yield from _offsets(built, name, told, emulator)
    if isinstance(told, Gyro):
        gain = np.linalg.solve(told.gain, emulator.instrument.gain) - np.eye(3)
        crossed = np.tri(3, k=-1) if built.config.estimator.body_axes == name else 1 - np.eye(3)
        yield _error(name, 'scale', gain.diagonal())
        yield _error(name, 'misalignment', gain[crossed > 0])
    elif isinstance(told, Magnetometer) and isinstance(real, Magnetometer):
        yield _error(name, 'soft_iron', np.linalg.solve(told.soft_iron, real.soft_iron) - np.eye(3))
        room = np.subtract(real.field_offset, told.field_offset)
        yield _error('cage' if built.config.cage else name, 'field_offset', room)
        yield _error('cage', 'scale', np.subtract(real.cage_gain, told.cage_gain))
        if real.cage_gradient and real.cage_gradient != told.cage_gradient:
            yield _error('cage', 'gradient', _unevenness(real))
    elif isinstance(told, Accelerometer) and isinstance(real, Accelerometer):
        yield _error(name, 'bias', np.subtract(real.bias, told.bias))
        yield _error(name, 'lever_arm', np.subtract(real.lever_arm or 0.0, told.lever_arm or 0.0))
    elif isinstance(told, Photodiodes) and isinstance(real, Photodiodes):
        yield _error(name, 'scale', np.divide(real.gains or 1.0, told.gains or 1.0) - 1)


def _offsets(
    built: AsBuilt, name: str, told: DependentSensor, emulator: Emulator
) -> Iterator[TrueError]:
    """The slopes, and the offset with `varies_with` at zero. Other influences count as offset."""
    slopes = built.unknown_slopes(name)
    unnamed = slopes.copy()
    for source in told.varies_with:
        if columns := built.columns_of(source):
            unnamed[columns] = 0
            yield _error(name, 'varies_with', slopes[columns], source)
        elif source in (leaks := built.leaks(name)):
            yield _error(name, 'varies_with', leaks[source], source)
    influences = emulator.influences
    offset = emulator.instrument.bias + influences.drift + influences.latest @ unnamed
    if isinstance(told, Gyro):
        yield _error(name, 'bias', offset - told.bias)
    elif isinstance(told, Magnetometer):
        yield _error(name, 'hard_iron', offset - told.hard_iron)


def _unevenness(sensor: Magnetometer) -> Array:
    """Each coil's RMS relative error, over all the places that the sensor could turn to."""
    squares = np.square(np.array(sensor.cage_gradient)).sum(axis=(1, 2))
    return np.asarray(np.sqrt(squares / 3) * np.linalg.norm(sensor.cage_position))
