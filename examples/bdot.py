"""A B-dot controller: an ordinary ROS node that closes the loop round the emulated satellite.

./adcs run --config orbit
./adcs exec python examples/bdot.py
"""

import contextlib

import numpy as np
import rclpy
from geometry_msgs.msg import Vector3Stamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import MagneticField


class BDot(Node):
    """Opposes the change of the field in body axes, which takes energy out of the tumble."""

    def __init__(self) -> None:
        super().__init__('bdot')
        self._gain = self.declare_parameter('gain', 5e4).value  # A·m² for each T/s
        self._max_dipole = self.declare_parameter('max_dipole', 0.2).value  # A·m²
        self._last: tuple[float, np.ndarray] | None = None
        self._dipoles = self.create_publisher(Vector3Stamped, 'dipole/command', 10)
        self.create_subscription(MagneticField, 'mag', self._command, qos_profile_sensor_data)

    def _command(self, message: MagneticField) -> None:
        t = Time.from_msg(message.header.stamp).nanoseconds * 1e-9
        vector = message.magnetic_field
        field = np.array([vector.x, vector.y, vector.z])
        if self._last and t > self._last[0]:
            change = (field - self._last[1]) / (t - self._last[0])
            dipole = Vector3Stamped(header=message.header)
            limited = np.clip(-self._gain * change, -self._max_dipole, self._max_dipole)
            dipole.vector.x, dipole.vector.y, dipole.vector.z = limited.tolist()
            self._dipoles.publish(dipole)
        self._last = t, field


if __name__ == '__main__':
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(BDot())
