"""A whole testbed: ros2 launch adcs_ros testbed.launch.py config:=table_cage out:=run1"""

import runpy
from pathlib import Path

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    actions = runpy.run_path(str(Path(__file__).with_name('planning.py')))['actions']
    return LaunchDescription(actions(config='table_cage', use_sim_time='false', console='false'))
