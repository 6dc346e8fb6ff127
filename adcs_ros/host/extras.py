"""Libraries that only some users need."""

import importlib
import sys
from typing import Any

from adcs_ros.host.files import shared_folder
from adcs_ros.validation.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import a library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        listed = shared_folder('requirements') / f'{extra}.txt'
        raise InputError(
            f'{error.name or module} is not installed. Run: {sys.executable} -m pip install -r '
            f'{listed}'
        ) from None
