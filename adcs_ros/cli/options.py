"""Options that several commands share."""

import importlib.util
import math
import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.host.command_line import typed
from adcs_ros.host.files import as_unicode
from adcs_ros.validation.errors import InputError


def above_zero(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter('must be above 0')
    return value


def _in_unicode(texts: list[str] | None) -> list[str]:
    return [as_unicode(text) for text in texts or []]


_CONFIG = typer.Option(
    '--config', metavar='FILE', help="A YAML file or a preset's name. May repeat; later ones win."
)
Configs = Annotated[list[str], _CONFIG]
OptionalConfigs = Annotated[list[str] | None, _CONFIG]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        '--set',
        metavar='KEY=VALUE',
        callback=_in_unicode,
        help='Override one key, as in estimator.filter=usque.',
    ),
]
LogPaths = Annotated[
    list[Path],
    typer.Argument(
        metavar='LOG...', help='A bag (ROS 1 or 2), or CSV or .xlsx files, or a folder of them.'
    ),
]
Out = Annotated[Path, typer.Option(metavar='DIR', help='The folder for the results.')]
OptionalOut = Annotated[
    Path | None,
    typer.Option(
        metavar='DIR', help='The folder for the bag and results; by default a new one in runs/.'
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar='N', min=1, help='Processes; by default one for each core.')
]
WithConsole = Annotated[
    bool, typer.Option('--console', help='Serve a live page for a browser, and print its address.')
]
Duration = Annotated[float, typer.Option(metavar='S', callback=above_zero, help='Seconds.')]


def run_folder(out: Path | None) -> Path:
    return out or Path('runs') / time.strftime('%Y-%m-%d_%H-%M-%S')


def ros_arguments(context: typer.Context) -> list[str]:
    """What follows `--ros-args`, for every node that the command starts. Needs ROS to be there."""
    if context.args and context.args[0] != '--ros-args':
        raise InputError(
            f'unknown argument "{context.args[0]}"; see {typed(context.info_name, "--help")}'
        )
    if not find_ros():
        raise InputError(
            f'{context.info_name} needs ROS 2: source one, or install adcs_ros with its [ros] extra'
        )
    return list(context.args)


def find_ros() -> bool:
    """After a pip install, this builds the messages and starts the command again with them."""
    if not importlib.util.find_spec('rclpy'):
        return False
    if not importlib.util.find_spec('adcs_ros.msg'):
        from adcs_ros.middleware import interfaces

        prefix = interfaces.cached()
        if str(prefix) in os.environ.get('AMENT_PREFIX_PATH', ''):
            raise InputError(f'the messages in {prefix} cannot be imported; delete that folder')
        os.execve(
            sys.executable, [sys.executable, *sys.orig_argv[1:]], interfaces.environment(prefix)
        )
    return True
