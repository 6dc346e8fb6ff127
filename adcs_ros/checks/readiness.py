"""What a live run needs of its configuration. `adcs run` and `adcs check` both ask here."""

import os

from adcs_ros.configuration.schema import Config
from adcs_ros.middleware import network
from adcs_ros.middleware.topics import ESTIMATOR_OUTPUTS
from adcs_ros.validation.errors import InputError


def is_estimating(config: Config) -> bool:
    return bool(config.fused().sensors) and not (config.cage and config.cage.program == 'sweep')


def refuse_unrunnable(config: Config) -> None:
    if not config.sensors and not config.guards_cage():
        raise InputError(
            'A live run needs sensors in its configuration; the preset "imu" is an example.'
        )
    for name in config.sensors:
        if config.topic(name) in ESTIMATOR_OUTPUTS:
            raise InputError(
                f'sensors.{name}.topic: the estimator publishes "{config.topic(name)}" itself; '
                'remap one of them.'
            )
    if is_estimating(config):
        config.for_estimator()


def lamp_problem(config: Config) -> str | None:
    """A message if a real lamp is to go off, and nothing can switch it."""
    if not config.switches_lamp() or (config.lamp and config.lamp.switch != 'emulated'):
        return None
    real = [
        name
        for name, sensor in config.sensors.items()
        if sensor.type in ('sun', 'photodiodes', 'infrared') and name not in config.emulated()
    ]
    if config.is_simulated() and not real:
        return None
    return 'The lamp is to be switched, but it is real: set lamp.switch to gpio, lcus or topic.'


def exposure_warning(config: Config) -> str | None:
    """A warning if real coils can be commanded from another computer."""
    if not config.cage or not config.cage.is_real or config.network == 'host':
        return None
    cause = 'network is subnet' if config.network else network.opening(os.environ)
    return cause and (
        f'Any host on the network with this ROS_DOMAIN_ID can command the cage, since {cause}. '
        'Set "network: host" to keep it to this computer.'
    )
