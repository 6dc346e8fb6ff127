"""Fits that turn a recording into an overlay for the configuration: one module for each."""

from collections.abc import Callable

from adcs_ros.calibration import (
    balance,
    cage,
    clock,
    diodes,
    dipole,
    everything,
    gyro,
    inertia,
    infrared,
    magnetometer,
    mocap,
)
from adcs_ros.calibration.outcome import Outcome
from adcs_ros.recordings.log import Log

FITS: dict[str, Callable[[Log], Outcome]] = {
    'all': everything.calibrate,
    'mag': magnetometer.calibrate,
    'gyro': gyro.calibrate,
    'ir': infrared.calibrate,
    'cage': cage.calibrate,
    'balance': balance.calibrate,
    'clock': clock.calibrate,
    'mocap': mocap.calibrate,
    'inertia': inertia.calibrate,
    'dipole': dipole.calibrate,
    'diodes': diodes.calibrate,
}
