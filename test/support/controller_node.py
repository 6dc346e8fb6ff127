"""A lab's controller as a ROS node, in a thread of the test. It has no time-out of its own."""

import threading

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import MagneticField
from std_msgs.msg import Bool

from devices.controllers import Loop

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class ControllerNode:
    def __init__(self, answers=True, **loop):
        self.loop, self.mute, self.enabled, self._open = Loop(**loop), False, [], True
        self._context = rclpy.Context()
        self._context.init(args=[])
        self._node = rclpy.create_node('lab_controller', context=self._context)
        self._node.create_subscription(MagneticField, 'cage/command', self._hear, 10)
        self._node.create_subscription(Bool, 'cage/enabled', self._allow, LATCHED)
        if answers:
            self._fields = self._node.create_publisher(MagneticField, 'cage/field', 10)
            self._node.create_timer(0.05, self._answer)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        executor = SingleThreadedExecutor(context=self._context)
        executor.add_node(self._node)
        while self._open:
            executor.spin_once(0.02)
        self._node.destroy_node()
        self._context.shutdown()

    def _hear(self, command):
        self.loop.aim([1e6 * getattr(command.magnetic_field, axis) for axis in 'xyz'])
        if self.enabled[-1:] == [False]:
            self.loop.switch_off()

    def _allow(self, message):
        self.enabled.append(message.data)
        if not message.data:
            self.loop.switch_off()

    def _answer(self):
        answer = MagneticField()
        answer.header.stamp = self._node.get_clock().now().to_msg()
        field = answer.magnetic_field
        field.x, field.y, field.z = 1e-6 * self.loop.measure()
        if not self.mute:
            self._fields.publish(answer)

    def unplug(self):
        self._open = False
        self._thread.join()
