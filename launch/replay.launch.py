"""A bag played into the live estimator: ros2 launch adcs_ros replay.launch.py bag:=run1/bag"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from adcs_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument('bag', description='A ROS 1 or ROS 2 bag.'),
            DeclareLaunchArgument('rate', default_value='1.0', description='Times real time.'),
            *launching.arguments(config='', use_sim_time='true'),
            OpaqueFunction(function=launching.replay),
        ]
    )
