import os
import sys
from pathlib import Path

import typer

from adcs_ros.errors import InputError


def test(context: typer.Context) -> None:
    """Run all tests. Further arguments go to pytest."""
    checkout = Path(__file__).resolve().parents[2]
    if not (checkout / 'test').is_dir():
        raise InputError('the tests are in a checkout: run ./adcs test there, or colcon test')
    os.chdir(checkout)
    os.execv(sys.executable, [sys.executable, '-m', 'pytest', *context.args])
