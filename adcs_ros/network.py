"""How far DDS reaches."""

import os


def keep_to_host_by_default() -> None:
    # DDS would otherwise announce the testbed, and its cage, to the whole network.
    os.environ.setdefault('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST')
    if (
        os.environ.get('ROS_DISTRO') == 'humble'
        and os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] == 'LOCALHOST'
    ):
        os.environ['ROS_LOCALHOST_ONLY'] = '1'
