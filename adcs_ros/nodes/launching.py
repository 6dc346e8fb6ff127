"""The graph as actions for `ros2 launch`. The files in launch/ only choose among these."""

import shlex
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from adcs_ros.configuration.loading import Layer, read_layers, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.nodes.graph import NodeSpec, for_playback, plan
from adcs_ros.recordings.reading import read_layered

_ARGUMENTS = {
    'config': "Files or presets' names, separated by spaces; later ones win.",
    'set': 'Overrides such as estimator.filter=usque, separated by spaces.',
    'out': 'A folder to record into. Without it nothing is recorded.',
    'namespace': 'For every node.',
    'use_sim_time': 'Follow /clock.',
}


def arguments(**defaults: str) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=defaults.get(name, ''), description=text)
        for name, text in _ARGUMENTS.items()
    ]


def testbed(context: Any) -> list[Any]:
    given = context.launch_configurations
    config = resolve(_layers(given))
    warnings = [LogInfo(msg=text) for text in config.cage_warnings(config.start_stamp())]
    return warnings + _actions(given, config, [])


def replay(context: Any) -> list[Any]:
    given = context.launch_configurations
    config = for_playback(read_layered(Path(given['bag']), _layers(given)).config)
    parameters: dict[str, str | int | float] = {
        'bag': str(Path(given['bag']).resolve()),
        'rate': float(given['rate']),
        'wait_for_estimator': True,
    }
    return _actions(given, config, [NodeSpec('player', 'player', 0, parameters)])


def _layers(given: dict[str, str]) -> list[Layer]:
    return read_layers(shlex.split(given['config']), shlex.split(given['set']))


def _actions(given: dict[str, str], config: Config, extra: list[NodeSpec]) -> list[Any]:
    sim_time = given['use_sim_time'].lower() == 'true'
    scratch = tempfile.TemporaryDirectory(prefix='adcs_')
    nodes = [
        Node(
            package='adcs_ros',
            executable=f'{node.kind}_node',
            name=node.name,
            namespace=given['namespace'] or None,
            parameters=[node.parameters | {'use_sim_time': sim_time}],
            output='screen',
            respawn=node.restarts,
            respawn_delay=1.0,
            on_exit=None if node.restarts else Shutdown(reason=f'{node.name} has ended'),
        )
        for node in plan(config, Path(given['out'] or scratch.name), bool(given['out']), sim_time)
        + extra
    ]
    tidy = OpaqueFunction(function=lambda _: scratch.cleanup())
    return [*nodes, RegisterEventHandler(OnShutdown(on_shutdown=[tidy]))]
