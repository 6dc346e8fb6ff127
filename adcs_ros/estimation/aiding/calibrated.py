"""Giving a calibrated model the context of its sample: the motion, the coils and the Earth."""

import math

from adcs_ros.estimation.aiding.gyro_driven import GyroTrack
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import SensorSpec, SensorStatus
from adcs_ros.estimation.core.state import attitude_variance
from adcs_ros.estimation.filters.selection import LINEAR_VARIANCE
from adcs_ros.estimation.models import diode_currents
from adcs_ros.estimation.models.kinematics import corrected_rate
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array


@kernel
def _goes_by_diodes(sensor: SensorSpec, bank: Bank) -> bool:
    """The Earth's light can be predicted only from an attitude."""
    aligned = attitude_variance(bank.filters[MAIN]) <= LINEAR_VARIANCE
    return sensor.calibrated and sensor.diodes > 0 and aligned


@kernel
def is_unusable(sensor: SensorSpec, bank: Bank, sample: Array) -> bool:
    """Whether photodiodes gave no direction, and cannot be used one by one either."""
    return sensor.diodes > 0 and sample[columns.UNSOLVED] > 0 and not _goes_by_diodes(sensor, bank)


@kernel
def add_context(bank: Bank, gyro: GyroTrack, status: SensorStatus, sample: Array, t: float) -> bool:
    """To the measurement in hand. False if it turns out to say nothing."""
    measurement, state, index = bank.measurement, bank.filters[MAIN].state, bank.model.index
    context, sensor = measurement.context, status.spec
    acceleration = g.vec(gyro.angular_acceleration) if gyro.trusted else g.ZERO
    if bank.model.uses_dynamics:
        rate = g.vec(state.x, index.rate)
    else:  # a sample is the rate in the middle of its interval
        since_middle = t - (gyro.start + gyro.end) / 2 if gyro.trusted else 0.0
        rate = corrected_rate(
            state, index, g.vec(gyro.smooth_rate if gyro.trusted else gyro.sample)
        )
        rate = g.add(rate, g.scale(acceleration, since_middle))
    g.put(context.rate_body, rate)
    g.put(context.angular_acceleration_body, acceleration)
    if index.clock:
        g.put(context.reference_rate, g.vec(sample, columns.REFERENCE_RATE))
        g.put(context.reference_acceleration, g.vec(sample, columns.REFERENCE_ACCELERATION))
    g.put(context.coil_field, g.sub(g.vec(measurement.reference), g.vec(sensor.room_field)))
    at = index.field_offset[measurement.sensor]
    moved = g.sub(g.vec(state.x, at), g.vec(bank.model.initial, at)) if at else g.ZERO
    g.put(context.offset_moved, moved)
    context.arrays = sensor.arrays
    for i in range(3 * sensor.arrays):
        g.put(context.array_responses[i], g.vec(sample, columns.CHANNELS + 3 * i))
    if not _goes_by_diodes(sensor, bank):
        return True
    earth = g.vec(sample, columns.NADIR), sample[columns.EARTHSHINE], sample[columns.LIMB_ANGLE]
    return not math.isnan(earth[1]) and diode_currents.condense(
        measurement, sensor, state, sample[columns.CHANNELS :], earth, status.period
    )
