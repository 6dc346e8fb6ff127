"""Where a measured truth comes from."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt

from adcs_ros.validation.section import Quaternion, Settings


class MocapSettings(Settings):
    topic: str = 'mocap/pose'
    """Where the motion capture publishes the table."""
    message: Literal['PoseStamped', 'Odometry', 'TransformStamped', 'PoseWithCovarianceStamped'] = (
        'PoseStamped'
    )
    """The type of that topic's messages, unless there is a `marker`."""
    marker: NonNegativeInt | Annotated[str, Field(min_length=1)] | None = None
    """On a topic that has several poses, such as `/tf`: the marker's frame, number or name."""
    inverse: bool = False
    """True if the camera is on the table, and the marker is fixed in the room."""
    up: Literal['z', 'y'] = 'z'
    """The motion capture's vertical axis. OptiTrack's default is y."""
    world: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns the motion capture's world axes, once z is up, into laboratory axes."""
    mount: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns the tracked rigid body's axes, once z is up, into body axes."""
