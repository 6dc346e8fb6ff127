"""Libraries that only some users need."""

import importlib
import sys
from typing import Any

from adcs_ros.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import a library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{error.name or module} is not installed. In a checkout of adcs_ros, run: '
            f'{sys.executable} -m pip install -r requirements/{extra}.txt '
            f'(or install the package with its [{extra}] extra)'
        ) from None
