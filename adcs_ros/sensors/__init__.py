"""One module for each type of sensor: its settings, its emulation and its meaning to a filter."""

from typing import Annotated

from pydantic import Field

from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.actuator_telemetry import ActuatorReport, Torque, WheelMomentum
from adcs_ros.sensors.directions import NadirSensor, SunSensor
from adcs_ros.sensors.gps import Gps
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.sensors.infrared import InfraredArray
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.star_tracker import StarTracker
from adcs_ros.sensors.thermopiles import Thermopiles

AnySensor = Annotated[
    Gyro
    | Accelerometer
    | Magnetometer
    | SunSensor
    | NadirSensor
    | StarTracker
    | InfraredArray
    | Photodiodes
    | Thermopiles
    | Gps
    | Housekeeping
    | Torque
    | WheelMomentum
    | ActuatorReport,
    Field(discriminator='type'),
]
"""The registry: a type listed here can be configured, emulated, recorded and fused."""
