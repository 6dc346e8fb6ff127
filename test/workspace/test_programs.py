"""The programs that a colcon build installs. Like its neighbour, this needs only pytest."""

import os
import subprocess
from pathlib import Path

import pytest

PROGRAMS = [
    program
    for prefix in os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep)
    for program in sorted(Path(prefix).glob('lib/adcs_ros/*_node'))
]


@pytest.mark.skipif(not PROGRAMS, reason='no workspace with adcs_ros is sourced')
def test_each_node_starts_and_names_a_misspelt_parameter():
    for program in PROGRAMS:
        words = [program, '--ros-args', '-p', 'confg:=imu']
        variables = os.environ | {'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST'}
        done = subprocess.run(words, capture_output=True, text=True, env=variables, timeout=120)
        assert done.returncode == 2 and 'valid one is "config"' in done.stderr, done.stderr
