"""A node's ROS parameters: its own few, and every key of the configuration."""

import difflib
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from adcs_ros.configuration.loading import Layer, read_layers, resolve
from adcs_ros.configuration.ros_parameters import as_parameters, parameter_layers
from adcs_ros.configuration.schema import Config
from adcs_ros.validation.errors import InputError

_OWN = {
    'config': "A file or a preset's name, or a list of them in which later ones win.",
    'attended': 'Whether a prompt waits until somebody confirms it.',
    'bag': 'The folder to record into, or the bag to play.',
    'best_effort': 'Do not wait for lost samples, even from our own nodes.',
    'ends_parent': 'Let a page end the process that started the console.',
    'listeners': 'How many subscribers to wait for, before the first message.',
    'out': "The run's folder, for its report.",
    'port': "A driver's serial port or I2C bus, or the first TCP port that the console tries.",
    'rate': 'How many times faster than real time a bag is played.',
    'sensor': 'The name of the sensor to emulate.',
    'wait_for': 'Who must listen before the first message, as in "gyro=estimator gyro=recorder".',
    'wait_for_estimator': 'Play only once an estimator is there.',
}
"""Every node's own parameters. Each node accepts them all, so that one file can serve all."""
_OF_ROS = ('use_sim_time', 'start_type_description_service', 'qos_overrides')
_KINDS = {bool: 'true or false', int: 'a whole number', float: 'a number', str: 'a text'}


def declare(node: Node, name: str, default: Any) -> Any:
    """Declares one of the node's own parameters. An integer is accepted for a float."""
    value = node.declare_parameter(name, default, _fixed(_OWN[name])).value
    if isinstance(default, float) and type(value) is int:
        return float(value)
    if type(value) is not type(default):
        raise InputError(f'the parameter "{name}" must be {_KINDS[type(default)]}, not {value!r}')
    return value


def given_keys(node: Node) -> list[Layer]:
    """The keys of the configuration among a node's parameters. An unknown name is an error."""
    keys, known = {}, [*Config.model_fields, *_OWN, *_OF_ROS]
    # rclpy has no public way to list what was given, other than declaring it all as writable.
    for name, parameter in node._parameter_overrides.items():
        section = name.partition('.')[0]
        if section in Config.model_fields:
            keys[name] = parameter.value
        elif name not in _OWN and section not in _OF_ROS:
            raise InputError(f'unknown parameter "{name}"; {_nearest(name, known)}')
    return parameter_layers(keys)


def configured(node: Node) -> Config:
    """The files in `config`, and the other parameters on top. All are then declared."""
    given = node.declare_parameter('config', '', _fixed(_OWN['config'])).value
    sources = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not all(isinstance(source, str) for source in sources):
        raise InputError(f'the parameter "config" must be a text or a list of texts, not {given!r}')
    if not (layers := read_layers(filter(None, sources)) + given_keys(node)):
        raise InputError('set the parameter "config"')
    config = resolve(layers)
    keys = [(key.name, key.value, _fixed(key.description)) for key in as_parameters(config)]
    node.declare_parameters('', keys, ignore_override=True)
    return config


def with_parameters(config: Config) -> Config:
    """Adds the estimator's keys from this process's ROS arguments, so that the bag stores them."""
    node = Node('estimator', start_parameter_services=False, enable_rosout=False)
    try:
        given = given_keys(node)
    finally:
        node.destroy_node()
    return resolve([Layer('config', config.stored()), *given]) if given else config


def _fixed(description: str) -> ParameterDescriptor:
    """Read-only, since a parameter is read at the start and a later change would do nothing."""
    return ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)


def _nearest(name: str, known: list[str]) -> str:
    """Suggests a valid name. It finds a missing section too: `estimator.filter` for `filter`."""
    section, dot, rest = name.partition('.')
    whole = [key.name for key in as_parameters(Config()) if key.name.endswith(f'.{name}')]
    nearest = difflib.get_close_matches(section, known, n=1, cutoff=0)[0] + dot + rest
    return f'the nearest valid one is "{whole[0] if whole else nearest}"'
