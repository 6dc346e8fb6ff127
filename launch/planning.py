"""What testbed.launch.py and replay.launch.py share. They load this file by its path.

An apt-installed `ros2` runs on the system's Python, which cannot see a virtual environment. So
nothing here imports adcs_ros: the `python3` on the PATH, on which the nodes run, plans the graph.
"""

import atexit
import json
import runpy
import shutil
import subprocess
import tempfile
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction

_ARGUMENTS = {
    'config': "Files or presets' names, separated by spaces; later ones win.",
    'set': 'Overrides such as estimator.filter=usque, separated by spaces.',
    'out': 'A folder to record into. Without it nothing is recorded.',
    'namespace': 'For every node.',
    'use_sim_time': 'Follow /clock.',
    'console': 'Serve the live console, and print its address.',
}
# As -m would, but without putting the current folder's files before the libraries.
_PLANNER = (
    'import runpy, sys; del sys.path[0]; '
    'runpy.run_module("adcs_ros.nodes.starting.launching", run_name="__main__")'
)


def actions(*own_arguments: str, **defaults: str) -> list[Any]:
    """Declares the arguments that both files share, and starts the nodes."""
    declared = [
        DeclareLaunchArgument(name, default_value=defaults.get(name, ''), description=text)
        for name, text in _ARGUMENTS.items()
    ]
    return [*declared, OpaqueFunction(function=_start, args=[[*_ARGUMENTS, *own_arguments]])]


def _start(context: Any, names: list[str]) -> list[Any]:
    given = {name: context.launch_configurations[name] for name in names}
    scratch = tempfile.TemporaryDirectory(prefix='adcs_')
    atexit.register(scratch.cleanup)  # the nodes use it until the last has stopped
    graph = _describe(given, scratch.name)
    return runpy.run_path(graph['actions'])['start'](graph, given['namespace'])


def _describe(given: dict[str, str], scratch: str) -> dict[str, Any]:
    command = ['python3', '-c', _PLANNER, json.dumps(given), scratch]
    done = subprocess.run(command, capture_output=True, encoding='utf-8', errors='replace')
    if not done.returncode:
        return json.loads(done.stdout.splitlines()[-1])
    problem = done.stderr.strip()
    if 'ModuleNotFoundError' in problem or 'ImportError' in problem:
        problem = (
            f'{shutil.which("python3")} cannot run the nodes ({problem.splitlines()[-1]}). '
            'Activate the virtual environment that has the requirements of adcs_ros, and source '
            'the workspace; see docs/install.md.'
        )
    raise RuntimeError(problem)
