"""Only the estimator, on your own topics and in a namespace. Copy this file, and make it yours.

ros2 launch adcs_ros estimator.launch.py namespace:=sat imu:=/my/imu mag:=/my/mag
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    namespace = LaunchConfiguration('namespace')
    estimator = Node(
        package='adcs_ros',
        executable='estimator_node',
        namespace=namespace,
        # Any key of the configuration can go here, or in a parameter file.
        parameters=[
            {
                'config': 'imu',
                'frames.body': [namespace, '/base_link'],
                'estimator.filter': 'mekf',
            }
        ],
        remappings=[
            ('imu/data_raw', LaunchConfiguration('imu')),
            ('imu/mag', LaunchConfiguration('mag')),
        ],
        output='screen',
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument('namespace', default_value='sat'),
            DeclareLaunchArgument('imu', default_value='imu/data_raw'),
            DeclareLaunchArgument('mag', default_value='imu/mag'),
            estimator,
        ]
    )
