"""One measurement, as every model and filter has it.

A residual is what was measured, less what a state predicts. It always has three components, and
those that a measurement lacks are zero.
"""

import zlib

from adcs_ros.estimation.state import Matrix, Quaternion, Vector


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


def model_id(module: str) -> int:
    """A number for compiled code to tell models by, which needs no list to be kept."""
    return zlib.crc32(module.encode())
