"""A lab's own cage controller, for `cage: {backend: external}`.

    ./adcs exec python examples/cage_controller.py

Put your equipment in `set_currents`. This one only pretends.
"""

import contextlib
import time

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import MagneticField
from std_msgs.msg import Bool

TESLA_PER_AMP, MAX_CURRENT, TIMEOUT = 8.1e-5, 3.0, 1.0
OLDEST_COMMAND = 2.0  # s; np.inf if the hosts' clocks cannot agree
ROOM_FIELD = np.zeros(3)  # the same as environment.lab.field


def set_currents(amps: np.ndarray) -> np.ndarray:
    """Returns the currents that then flow."""
    return amps


class Controller(Node):
    def __init__(self) -> None:
        super().__init__('cage_controller')
        self.wanted, self.heard, self.enabled = ROOM_FIELD, -np.inf, True
        self.answers = self.create_publisher(MagneticField, 'cage/field', 10)
        self.create_subscription(MagneticField, 'cage/command', self.hear, 1)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Bool, 'cage/enabled', self.allow, latched)
        self.create_timer(0.1, self.drive)

    def allow(self, enabled: Bool) -> None:
        self.enabled = enabled.data

    def hear(self, command: MagneticField) -> None:
        field = np.array([getattr(command.magnetic_field, axis) for axis in 'xyz'])
        # A bag that is played also publishes cage/command. A zero stamp means now.
        stamp = Time.from_msg(command.header.stamp).nanoseconds
        age = (self.get_clock().now().nanoseconds - stamp) * 1e-9
        if stamp and abs(age) > OLDEST_COMMAND:
            self.get_logger().error(
                f'a command is {age:.3g} s old: is it from a bag, is there clock skew, or does '
                'this node need use_sim_time?',
                throttle_duration_sec=10,
            )
        elif np.isfinite(field).all():
            self.wanted, self.heard = field, time.monotonic()

    def drive(self) -> None:
        # Commands can stop without a last one, so the timeout has to be here too.
        fresh = self.enabled and time.monotonic() - self.heard < TIMEOUT
        amps = (self.wanted - ROOM_FIELD) / TESLA_PER_AMP * fresh
        field = ROOM_FIELD + set_currents(amps.clip(-MAX_CURRENT, MAX_CURRENT)) * TESLA_PER_AMP
        answer = MagneticField()
        answer.header.stamp = self.get_clock().now().to_msg()
        answer.magnetic_field.x, answer.magnetic_field.y, answer.magnetic_field.z = field
        self.answers.publish(answer)


if __name__ == '__main__':
    rclpy.init()
    try:
        with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(Controller())
    finally:
        set_currents(np.zeros(3))
