import os
from typing import Annotated

import typer

from adcs_ros.cli.options import find_ros
from adcs_ros.errors import InputError


def execute(
    command: Annotated[list[str], typer.Argument(help='The program and its arguments.')],
) -> None:
    """Run a command, such as your own node, in the ROS environment."""
    find_ros()
    try:
        os.execvp(command[0], command)
    except OSError as error:
        raise InputError(f'{command[0]}: {error.strerror}') from None
