"""The environment variables that apply the configuration's `network` key to a node."""

import os

from rclpy.utilities import get_rmw_implementation_identifier

from adcs_ros.configuration.schema import Config
from adcs_ros.host.files import shared_folder
from adcs_ros.middleware import network
from adcs_ros.validation.errors import RunError


class WrongReach(Exception):
    """ROS has read its environment already, so the process must restart with `variables`."""

    def __init__(self, variables: dict[str, str]) -> None:
        self.variables = variables


def variables_for(config: Config, is_cage: bool = False) -> dict[str, str]:
    """To be set before ROS starts. For real coils, a range of LOCALHOST is strictly enforced."""
    if config.network == 'subnet':
        return network.subnet_variables()
    real_coils = is_cage and config.cage and config.cage.is_real
    local = not network.opening(os.environ) and os.environ.get(network.RANGE) != 'OFF'
    if config.network is None and not (real_coils and local):
        return {}
    if 'fastrtps' not in get_rmw_implementation_identifier():
        return network.host_variables(None)
    if not (profile := shared_folder('config') / network.HOST_PROFILE).is_file():
        raise RunError(f'{profile} is missing, so DDS cannot be kept to this host; install again')
    return network.host_variables(profile)
