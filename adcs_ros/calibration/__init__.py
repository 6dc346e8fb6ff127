"""Fits that turn a recording into an overlay for the configuration: one module for each."""

from collections.abc import Callable

from adcs_ros.calibration import (
    allan_variance,
    centre_of_mass,
    coil_constants,
    diodes,
    dipole,
    everything,
    inertia,
    infrared,
    iron,
    mocap_alignment,
    time_offsets,
)
from adcs_ros.calibration.outcome import Outcome
from adcs_ros.recordings.log import Log

FITS: dict[str, Callable[[Log], Outcome]] = {
    'all': everything.calibrate,
    'mag': iron.calibrate,
    'gyro': allan_variance.calibrate,
    'ir': infrared.calibrate,
    'cage': coil_constants.calibrate,
    'balance': centre_of_mass.calibrate,
    'clock': time_offsets.calibrate,
    'mocap': mocap_alignment.calibrate,
    'inertia': inertia.calibrate,
    'dipole': dipole.calibrate,
    'diodes': diodes.calibrate,
}
