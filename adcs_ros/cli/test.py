import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.validation.errors import InputError


def test(
    context: typer.Context,
    quick: Annotated[bool, typer.Option('--quick', help='Only a subset of two minutes.')] = False,
) -> None:
    """Run all tests, three at a time; or pass any arguments to pytest."""
    checkout = Path(__file__).resolve().parents[2]
    if not (checkout / 'test').is_dir():
        raise InputError('the tests are in a checkout: run ./adcs test there, or colcon test')
    os.chdir(checkout)
    # The live tests mostly wait, so there is one worker more than a small machine has cores.
    words = (context.args or ['--numprocesses=3']) + ['--quick'] * quick
    os.execv(sys.executable, [sys.executable, '-m', 'pytest', *words])
