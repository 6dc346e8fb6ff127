"""The least that an rclpy node can do with an IMU. The benchmark compares with it."""

import rclpy
from sensor_msgs.msg import Imu

from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, RELIABLE

if __name__ == '__main__':
    rclpy.init()
    node = rclpy.create_node('relay')
    publisher = node.create_publisher(Imu, 'imu/data', RELIABLE)
    node.create_subscription(Imu, 'imu/data_raw', publisher.publish, ANY_PUBLISHER)
    rclpy.spin(node)
