"""The graph under launch_testing, started from the installed launch file."""

import os
import sys
import unittest
from pathlib import Path

import pytest

for package in ('launch_testing', 'launch_ros'):
    pytest.importorskip(package, reason=f'{package} is not in the ROS wheels; source a full ROS 2')
sys.path.append(str(Path(__file__).parents[1] / 'support'))

import launch_testing  # noqa: E402
from launch import LaunchDescription, actions, launch_description_sources  # noqa: E402

import graph_checks  # noqa: E402

LAUNCH_FILE = Path(__file__).parents[2] / 'launch/testbed.launch.py'


@pytest.mark.launch_test
def generate_test_description():
    os.environ.update(
        ROS_DOMAIN_ID=graph_checks.new_domain(), ROS_AUTOMATIC_DISCOVERY_RANGE='LOCALHOST'
    )
    source = launch_description_sources.PythonLaunchDescriptionSource(str(LAUNCH_FILE))
    testbed = actions.IncludeLaunchDescription(source, launch_arguments=[('namespace', 'sat')])
    return LaunchDescription([testbed, launch_testing.actions.ReadyToTest()])


class TestGraph(unittest.TestCase):
    def test_checks(self):
        for check in graph_checks.CHECKS:
            with self.subTest(check.__name__), graph_checks.probe('sat') as probe:
                check(probe)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_exits_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
