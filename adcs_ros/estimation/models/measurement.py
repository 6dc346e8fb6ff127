"""One measurement, as every model and filter has it.

A residual is what was measured, less what a state predicts. It always has three components, and
those that a measurement lacks are zero.
"""

import zlib
from typing import Annotated

from adcs_ros.estimation.core.state import Matrix, Quaternion, Vector
from adcs_ros.estimation.settings import MAX_ARRAYS
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS


class Context:
    """What else a calibrated model must know of the moment."""

    rate_body: Vector
    angular_acceleration_body: Vector
    reference_rate: Vector
    reference_acceleration: Vector
    coil_field: Vector
    """What each of a cage's coils is meant to make."""
    offset_moved: Vector
    """How far the estimate of the room's field has moved since the filter began with it."""
    diodes: int
    light: Annotated[Array, MOST_CHANNELS]
    weights: Annotated[Array, MOST_CHANNELS, 3]
    """Each photodiode's reading, and its share in the Sun's vector."""
    resolution: Matrix
    """How that vector follows the true one."""
    arrays: int
    array_responses: Annotated[Array, 3 * MAX_ARRAYS, 3]
    """For a direction from thermal frames; see `array_mounts`."""


class Measurement:
    model: int
    """The ID of the model that says what `value` and `reference` mean."""
    dof: int
    """Its degrees of freedom."""
    value: Quaternion
    reference: Vector
    noise: Matrix
    """The covariance of the sensor's own error, in body axes."""
    dt: float
    angle_scale: float
    """What a residual is divided by to make it an angle."""
    sensor: int
    context: Context


def model_id(module: str) -> int:
    """A number for compiled code to tell models by, which needs no list to be kept."""
    return zlib.crc32(module.encode())
