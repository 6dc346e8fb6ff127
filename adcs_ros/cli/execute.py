"""`adcs exec` runs any program, or one of our nodes, in the ROS environment."""

import os
import sys
from typing import Annotated

import typer

from adcs_ros.cli.options import find_ros
from adcs_ros.validation.errors import InputError

_NODES = (
    'cage',
    'console',
    'driver',
    'estimator',
    'lamp',
    'link',
    'player',
    'procedure',
    'recorder',
    'scorer',
    'sensor',
    'truth',
)
# As -m would, but without putting the current folder's files before the libraries.
_RUN = (
    'import runpy, sys; del sys.path[0]; runpy.run_module("adcs_ros.nodes.{}", run_name="__main__")'
)


def execute(
    command: Annotated[list[str], typer.Argument(help='The program and its arguments.')],
) -> None:
    """Run a command, such as your own node or estimator_node, in the ROS environment."""
    find_ros()
    if (kind := command[0].removesuffix('_node')) in _NODES and kind != command[0]:
        command = [sys.executable, '-c', _RUN.format(command[0]), *command[1:]]
    try:
        os.execvp(command[0], command)
    except OSError as error:
        raise InputError(f'{command[0]}: {error.strerror}') from None
