"""A second process that switches the supplies off if the cage node is killed or hangs.

No supported supply has a watchdog of its own, so it would hold its last current for good.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time

from adcs_ros.errors import DeviceError
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.guard import Guard
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.hardware.cage.settings import CageSettings
from adcs_ros.hardware.cage.supplies import channels
from adcs_ros.processes import is_suspended

_ALIVE, _DONE = b'.', b'!'
_SUSPENSION = 1.0  # s of silence after which a node that is seen to be suspended is given up


def by_hand(axes: list[str]) -> str:
    return f'The current in {", ".join(axes)} could not be seen at zero: SWITCH IT OFF BY HAND.'


class Watchdog:
    """The cage node's end. It returns once the other process is watching."""

    def __init__(self, settings: CageSettings) -> None:
        self._process = subprocess.Popen(
            [sys.executable, '-m', __name__, str(os.getpid()), settings.model_dump_json()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # a signal to the node's group must not take it too
        )
        assert self._process.stdout
        with self._process.stdout:
            self._process.stdout.read(1)

    def feed(self) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(_ALIVE)
        except OSError:
            raise DeviceError("the cage's watchdog has died") from None

    def dismiss(self) -> None:
        with contextlib.suppress(OSError):
            self._process.communicate(_DONE)


def _speaks(node: int, patience: float) -> bool:
    deadline = time.monotonic() + patience
    while (left := deadline - time.monotonic()) > 0:
        if select.select([0], [], [], min(left, _SUSPENSION))[0]:
            return True
        if is_suspended(node):
            break
    return False


def _watch(node: int, settings: CageSettings) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    guard = Guard(settings, Coils(settings, None), Rig(channels(settings)))
    # A step may wait out two tries at each of several replies.
    patience = settings.command_timeout + 8 * settings.reply_timeout
    os.write(1, _ALIVE)
    heard = os.read(0, 4096)  # the node may take its time over starting
    while heard.endswith(_ALIVE) and _speaks(node, patience):
        heard = os.read(0, 4096)
    if _DONE in heard:
        return
    if heard and os.getppid() == node:  # it hangs, and holds the lines
        os.kill(node, signal.SIGKILL)
        select.select([0], [], [], 1.0)
    unsure = guard.close()
    outcome = by_hand(unsure) if unsure else 'Its supplies have been switched off.'
    with contextlib.suppress(OSError):
        print(f'The cage node was lost. {outcome}', file=sys.stderr)


if __name__ == '__main__':
    _watch(int(sys.argv[1]), CageSettings.model_validate_json(sys.argv[2]))
