"""What a sensor tells the rest of the package about itself."""

from dataclasses import dataclass
from enum import Enum, IntEnum

from adcs_ros.validation.section import Vector

MOST_CHANNELS = 16
"""The most channels of a housekeeping sensor, or of photodiodes whose gains are learnt."""


class Payload(Enum):
    """The ROS message that carries a sample, and the field that holds it."""

    ANGULAR_VELOCITY = 'sensor_msgs/msg/Imu', 'angular_velocity'
    LINEAR_ACCELERATION = 'sensor_msgs/msg/Imu', 'linear_acceleration'
    MAGNETIC_FIELD = 'sensor_msgs/msg/MagneticField', 'magnetic_field'
    VECTOR = 'geometry_msgs/msg/Vector3Stamped', 'vector'
    QUATERNION = 'geometry_msgs/msg/QuaternionStamped', 'quaternion'
    FRAME = 'sensor_msgs/msg/Image', 'data'
    FIX = 'sensor_msgs/msg/NavSatFix', 'fix'
    CHANNELS = 'adcs_ros/msg/Channels', 'values'

    def __init__(self, message_type: str, field: str) -> None:
        self.message_type = message_type
        self.field = field

    @property
    def has_axes(self) -> bool:
        return self not in (Payload.FRAME, Payload.CHANNELS)


class Kind(IntEnum):
    """What a sample means to a filter. Samples with one stamp are taken in this order."""

    POSITION = -2
    FRAME = -1
    """A thermal frame, which is read into directions before a filter sees it."""
    MOMENTUM = 0
    TORQUE = 1
    DIPOLE = 2
    CAGE_FIELD = 3
    HOUSEKEEPING = 4
    RATE = 5
    ATTITUDE = 6
    SPECIFIC_FORCE = 7
    """Gravity, plus the acceleration of a body that moves about but does not get far."""
    DIRECTION = 8
    """A vector whose direction is known in reference axes."""
    ROOM_FIELD = 9
    """A magnetic field of which only north is known, and which the room may bend."""

    @property
    def is_input(self) -> bool:
        """Whether it is known to act on the body, its field or its sensors."""
        return Kind.MOMENTUM <= self <= Kind.HOUSEKEEPING

    @property
    def is_vector(self) -> bool:
        """Whether it is a vector that is fixed in reference axes, and seen in body axes."""
        return self in (Kind.SPECIFIC_FORCE, Kind.DIRECTION, Kind.ROOM_FIELD)

    @property
    def is_observation(self) -> bool:
        """Whether it says something about the attitude."""
        return self.is_vector or self == Kind.ATTITUDE


@dataclass(frozen=True)
class Model:
    """A sensor as the filters see it."""

    kind: Kind
    sigma: Vector = (0.0, 0.0, 0.0)
    """Noise on each sensor axis, in the SI unit of the reference."""
    bias_sigma: float = 0.0
    """Uncertainty of a constant offset that is to be learnt."""
    correlation_time: float = 0.0
    """Seconds for which its error stays the same, as that from clouds or albedo does."""
    caged: bool = False
    """Whether the reference is the latest `cage/field`."""
    is_command: bool = False
    """Whether it is a command, which takes effect only after the other samples with its stamp."""
