"""All that the rest of the estimator needs of an IMU in a room: one record and two calls."""

from adcs_ros.estimation.ahrs import compass, tilt
from adcs_ros.estimation.ahrs.compass import Heading
from adcs_ros.estimation.ahrs.rest import Rest
from adcs_ros.estimation.ahrs.tilt import Tilt
from adcs_ros.estimation.aiding.saturation import Saturation
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.core.sensor_status import Sensors, SensorStatus
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.sensors.model import Kind


class Ahrs:
    tilt: Tilt
    heading: Heading
    rest: Rest


@kernel
def take(
    bank: Bank,
    ahrs: Ahrs,
    saturation: Saturation,
    sensors: Sensors,
    sensor: SensorStatus,
    value_body: Vec,
    gyro: Vec,
) -> bool:
    """Use a sample of the force or the field. Returns whether the filter was updated."""
    if sensor.spec.kind == Kind.SPECIFIC_FORCE:
        return tilt.take_force(
            bank, ahrs.tilt, ahrs.rest, saturation, sensors, sensor, value_body, gyro
        )
    return compass.take_field(
        bank, ahrs.heading, ahrs.rest, saturation, sensors, sensor, value_body, gyro
    )


@kernel
def unmodelled_covariance(ahrs: Ahrs) -> Mat:
    """In reference axes: the errors that last too long for the filter to see."""
    level, north = ahrs.tilt.unmodelled_variance, ahrs.heading.unmodelled_variance
    # A tilt about north turns the field that shows the heading.
    level += ahrs.tilt.false_vertical_variance
    north += ahrs.tilt.false_vertical_variance * ahrs.heading.dip_slope**2
    return (level, 0.0, 0.0), (0.0, level, 0.0), (0.0, 0.0, north)
