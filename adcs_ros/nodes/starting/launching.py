"""The graph for `ros2 launch`, as JSON.

    python -m adcs_ros.nodes.starting.launching ARGUMENTS_AS_JSON FOLDER

`ros2` may run on a Python that lacks our libraries, so launch/planning.py asks this process.
"""

import dataclasses
import json
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from adcs_ros.configuration.loading import read_layers, resolve
from adcs_ros.console.played_bag import Playback
from adcs_ros.flight.wiring import link_warnings
from adcs_ros.host.processes import STAGE_VARIABLE
from adcs_ros.nodes.starting.graph import (
    THRIFTY_VARIABLES,
    WHOLE,
    NodeSpec,
    console_node,
    for_playback,
    lease_term,
    plan,
    player_node,
)
from adcs_ros.recordings.reading import read_layered
from adcs_ros.validation.errors import InputError, RunError


def describe(given: dict[str, str], scratch: Path) -> dict[str, Any]:
    """A testbed's nodes, or with the argument `bag`, those of its replay."""
    layers = read_layers(shlex.split(given['config']), shlex.split(given['set']))
    if 'bag' in given:
        log = read_layered(Path(given['bag']), layers)
        config = for_playback(log.config, log.faults)
        nodes = [player_node(config, Path(given['bag']), float(given['rate']))]
    else:
        config, nodes = resolve(layers), []
    sim_time, folder, record = (
        _is_on(given, 'use_sim_time'),
        Path(given['out'] or scratch),
        bool(given['out']),
    )
    wants_console = _is_on(given, 'console')
    nodes = plan(config, folder, record, sim_time, WHOLE, wants_console, 'bag' in given) + nodes
    if wants_console:
        nodes.append(console_node(config, folder, record))
        if 'bag' in given:
            nodes[-1].environment.update(Playback.of(log, float(given['rate'])).environment())
    thrifty = {name: os.environ.get(name, usual) for name, usual in THRIFTY_VARIABLES.items()}
    return {
        'actions': str(Path(__file__).with_name('launch_actions.py')),
        'warnings': config.cage_warnings(config.start_stamp()) + link_warnings(config),
        'lease_term': lease_term(nodes),
        'nodes': [
            dataclasses.asdict(node)
            | {
                'parameters': node.parameters | {'use_sim_time': sim_time},
                'restarts': node.restarts,
                'environment': thrifty | node.environment | _stop_order(node),
            }
            for node in nodes
        ],
    }


def _stop_order(node: NodeSpec) -> dict[str, str]:
    return {} if node.lingers else {STAGE_VARIABLE: str(node.stage)}


def _is_on(given: dict[str, str], name: str) -> bool:
    """As launch's own conditions read it."""
    if (text := given.get(name, '').lower()) not in ('true', '1', 'false', '0', ''):
        raise InputError(f'{name} must be true or false, not "{given[name]}"')
    return text in ('true', '1')


if __name__ == '__main__':
    try:
        print(json.dumps(describe(json.loads(sys.argv[1]), Path(sys.argv[2]))))
    except (InputError, RunError, OSError, ValueError) as error:
        sys.exit(str(error))
