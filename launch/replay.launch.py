"""A bag played into the live estimator: ros2 launch adcs_ros replay.launch.py bag:=run1/bag"""

import runpy
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument


def generate_launch_description() -> LaunchDescription:
    actions = runpy.run_path(str(Path(__file__).with_name('planning.py')))['actions']
    return LaunchDescription(
        [
            DeclareLaunchArgument('bag', description='A ROS 1 or ROS 2 bag.'),
            DeclareLaunchArgument('rate', default_value='1.0', description='Times real time.'),
            *actions('bag', 'rate', use_sim_time='true', console='false'),
        ]
    )
