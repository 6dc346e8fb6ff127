"""Where a measured truth comes from."""

from typing import Literal

from adcs_ros.settings import Quaternion, Settings


class MocapSettings(Settings):
    topic: str = 'mocap/pose'
    """Where the motion capture publishes the table."""
    message: Literal['PoseStamped', 'Odometry'] = 'PoseStamped'
    """Its type."""
    up: Literal['z', 'y'] = 'z'
    """Its vertical axis. OptiTrack's default is y."""
    world: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns its world axes, once z is up, into laboratory axes."""
    mount: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns its rigid body's axes, once z is up, into body axes."""
