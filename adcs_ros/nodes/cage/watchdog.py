"""A second process that switches the coils off if the cage node is killed or hangs.

No supported supply has a watchdog of its own, so it would hold its last current for good. A lab's
controller may have none either.
"""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.controller import Controller
from adcs_ros.hardware.cage.guard import Guard, by_hand
from adcs_ros.hardware.cage.line_controller import LineController
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.hardware.cage.supplies import channels
from adcs_ros.host.journal import UNCONFIRMED, Journal
from adcs_ros.host.processes import is_suspended
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import DeviceError

_NO_MEMORY = np.full((3, 3), np.nan)
_DONE = np.full((3, 3), np.inf).tobytes()
"""The node's last word on the pipe. Each earlier word is a heartbeat: a controller's `memory`."""
_READ = 64 * len(_DONE)  # bytes, in whole words
_SUSPENSION = 1.0  # s of silence after which a node that is seen to be suspended is given up
_DISCOVERY = 10.0  # s to reach a controller's node: Fast DDS announces a node every 3 s


class Watchdog:
    """The cage node's handle on that process. The constructor returns once it is watching."""

    def __init__(
        self, settings: CageSettings, coils: Coils, names: Mapping[str, str], frame: str
    ) -> None:
        """`names` are the cage's topics, as the node has resolved them."""
        charge = {
            'node': os.getpid(),
            'settings': settings.model_dump(mode='json'),
            'room_field': coils.room_field.tolist(),
            'names': names,
            'frame': frame,
        }
        self._process = subprocess.Popen(
            [sys.executable, '-m', __name__, json.dumps(charge)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # a signal to the node's group must not end the watchdog
        )
        assert self._process.stdout
        with self._process.stdout:
            self._process.stdout.read(1)

    def feed(self, controller: Controller | None) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write((controller.memory() if controller else _NO_MEMORY).tobytes())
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


def _last_word(node: int, settings: CageSettings) -> bytes:
    """Returns once the node has ended, or has been ended because it hangs."""
    # A step may wait out two tries at each of several replies.
    patience = settings.command_timeout + 8 * settings.reply_timeout
    os.write(1, b'.')
    word, heard = _NO_MEMORY.tobytes(), os.read(0, _READ)  # the node may be slow to start
    while heard and (word := heard[-len(_DONE) :]) != _DONE:
        if not _speaks(node, patience):
            if os.getppid() == node:  # the node hangs, and still holds the supplies' ports
                os.kill(node, signal.SIGKILL)
                select.select([0], [], [], 1.0)
            break
        heard = os.read(0, _READ)
    return word


def _release(controller: Controller) -> tuple[str | None, str]:
    """Returns the order to switch off by hand, or None, and a sentence on what was done."""
    unsure = controller.switch_off(time.sleep)
    controller.close()
    return by_hand(unsure) if unsure else None, controller.release_sentence()


def _release_node(
    settings: CageSettings, coils: Coils, charge: dict[str, Any], memory: Array
) -> tuple[str | None, str]:
    """ROS is started only here, so that a watchdog that merely waits takes little memory."""
    from adcs_ros.nodes.base.runtime import TestbedNode
    from adcs_ros.nodes.base.spinning import ros, see_off
    from adcs_ros.nodes.cage.topic_controller import Enabled, NodeController

    remaps = [
        word for name, whole in charge['names'].items() for word in ('-r', f'{name}:={whole}')
    ]
    with ros(['adcs', '--ros-args', *remaps]):
        node = TestbedNode('cage_watchdog')
        controller = NodeController(settings, coils, node, Enabled(node), charge['frame'])
        controller.recall(memory)
        controller.may_be_on, deadline = True, time.monotonic() + _DISCOVERY
        # Discovery may be one-sided. Only acknowledgements show that the controller hears us.
        while not (controller.is_ready() and see_off([node])):
            if time.monotonic() > deadline:
                return UNCONFIRMED, ''
            time.sleep(0.05)
        controller.measure()
        outcome = _release(controller)
        return outcome if see_off([node], 1.0) or controller.seen_off else (UNCONFIRMED, '')


def _switch_off(
    settings: CageSettings, charge: dict[str, Any], memory: Array
) -> tuple[str | None, str]:
    coils = Coils(settings, charge['room_field'])
    if settings.backend == 'external':
        return _release_node(settings, coils, charge, memory)
    if settings.backend == 'controller':
        controller = LineController(settings, coils)
        controller.recall(memory)
        return _release(controller)
    unsure = Guard(settings, coils, Rig(channels(settings))).close()
    return by_hand(unsure) if unsure else None, 'Its supplies have been switched off.'


def _watch(charge: dict[str, Any]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    settings = CageSettings.model_validate(charge['settings'])
    if (word := _last_word(charge['node'], settings)) == _DONE:
        return
    order, done = _switch_off(settings, charge, np.frombuffer(word).reshape(3, 3))
    outcome = f'The cage node was lost. {order or done}'
    Journal().write('order' if order else 'cage_off', outcome)
    with contextlib.suppress(OSError):
        print(outcome, file=sys.stderr)


if __name__ == '__main__':
    _watch(json.loads(sys.argv[1]))
