"""Which model the filter runs: the configured one, or what a fit has made of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adcs_ros.estimation.core.state import Key, Prior
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.world.surroundings import Laboratory


@dataclass(frozen=True)
class Structure:
    """The choices that no parameter can express."""

    dynamics: bool
    gyro_snapshots: bool = False
    on_table: bool = False
    """Whether an accelerometer that was configured to travel only turns about a pivot."""


@dataclass(frozen=True)
class Plan:
    structure: Structure
    learnt: Mapping[Key, Prior] = field(default_factory=dict)
    """The blocks that are estimated beyond the configured ones, or in their place."""
    held: Mapping[Key, Array] = field(default_factory=dict)
    """The blocks that are kept at a known value."""
    by_diodes: bool = False
    """Whether photodiodes are used one by one even without a block of their own."""
    direction_only: frozenset[int] = frozenset()
    """The sensors whose unit is evidently wrong, so that their length is of no use."""
    clock: float = 0.0
    """Seconds added to the stamps at which the references are worked out."""
    smoothing_times: Mapping[int, float] = field(default_factory=dict)
    """By sensor, in place of the configured ones."""
    stepping: frozenset[int] = frozenset()
    """The magnetometers whose offset keeps stepping."""

    @staticmethod
    def configured(setup: FilterSetup) -> 'Plan':
        return Plan(Structure(setup.starts_with_dynamics), held=known_values(setup))


def offset_to_body(sensor: Sensor) -> Array:
    """The matrix that takes an offset on a sensor's own axes to one of its corrected vector."""
    if isinstance(sensor, Gyro):
        return sensor.ungained_to_body
    to_body = to_matrix(unit(sensor.mount))
    return (
        to_body @ np.linalg.inv(sensor.soft_iron) if isinstance(sensor, Magnetometer) else to_body
    )


def known_values(setup: FilterSetup) -> dict[Key, Array]:
    """The configured calibration that depends on the attitude or on housekeeping, as blocks."""
    known: dict[Key, Array] = {}
    on_ground = isinstance(setup.world, Laboratory)
    for i, sensor in setup.indexed(Sensor).items():
        if not setup.is_kalman or setup.kinds[i] not in (Kind.RATE, Kind.DIRECTION):
            continue
        blocks = {'parallax': getattr(sensor, 'parallax', 0) if on_ground else 0}
        if isinstance(sensor, DependentSensor) and sensor.slopes:
            rows = [
                sensor.slopes.get(name, np.zeros((setup.sensors[name].channels, 3)))
                for name in sensor.varies_with
            ]
            blocks['slopes'] = np.vstack(rows) @ offset_to_body(sensor).T
        if isinstance(sensor, Accelerometer):
            blocks['lever_arm'] = sensor.lever_arm or 0
            blocks['force_bias'] = offset_to_body(sensor) @ sensor.bias
        if isinstance(sensor, Magnetometer) and on_ground:
            blocks['field_offset'] = sensor.field_offset
            if Kind.CAGE_FIELD in setup.kinds:
                blocks['cage_gain'] = np.subtract(sensor.cage_gain, 1)
                if sensor.cage_gradient:
                    blocks['cage_gradient'] = np.append(sensor.cage_position, sensor.cage_gradient)
        known |= {(name, i): np.ravel(values) for name, values in blocks.items() if np.any(values)}
        if isinstance(sensor, Magnetometer) and ('slopes', i) in known:
            known['mag_bias', i] = np.zeros(3)
    return known
