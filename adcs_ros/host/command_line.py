"""How the user starts `adcs`, so that a hint can be pasted as it is."""

import os
import shlex
import sys
from pathlib import Path

from adcs_ros.host.files import as_unicode


def program() -> list[str]:
    """The words by which this process was started."""
    own, checkout = Path(sys.argv[0]), Path(__file__).resolve().parents[2] / 'adcs'
    if own.name == '-c' and checkout.is_file():  # as the checkout's script starts Python
        near = Path(os.path.relpath(checkout))
        return [
            str(checkout) if near.parts.count('..') > 2 else f'./{near}'.replace('./..', '..', 1)
        ]
    if own.parent.parts[-2:] == ('lib', 'adcs_ros'):
        return ['ros2', 'run', 'adcs_ros', 'adcs']
    return ['adcs']


def typed(*words: object) -> str:
    """An `adcs` command."""
    return as_unicode(shlex.join([*program(), *map(str, words)]))
