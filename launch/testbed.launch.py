"""A whole testbed: ros2 launch adcs_ros testbed.launch.py config:=table_cage out:=run1"""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from adcs_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    arguments = launching.arguments(config='table_cage', use_sim_time='false')
    return LaunchDescription([*arguments, OpaqueFunction(function=launching.testbed)])
