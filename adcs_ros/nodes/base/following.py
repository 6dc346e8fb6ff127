"""Keeping a node's timeline up to date, so that its faults, field and lamp follow the procedure."""

import contextlib
from collections.abc import Callable
from typing import Any

from adcs_ros.configuration.schema import Config
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.runtime import KEPT, LATCHED, TestbedNode
from adcs_ros.recordings.messages import BOOL
from adcs_ros.recordings.phase_marks import LAMP, PHASE, mark_in, switch_in
from adcs_ros.world.timeline import Mark

LEAD = 0.5
"""Seconds by which a phase is announced ahead of its stamp, so that every node knows in time."""


def follow_phases(
    node: TestbedNode, config: Config, on_mark: Callable[[Mark], None] = lambda _: None
) -> None:
    """A node that starts late, or again, is given all the marks so far."""

    def take(message: Any) -> None:
        with contextlib.suppress(ValueError):  # another program's message, with an unknown state
            config.timeline.add(mark := mark_in(message))
            on_mark(mark)

    if config.procedure:
        node.create_subscription(message_class(PHASE), topics.PHASE, take, KEPT)


def follow_lamp(node: TestbedNode, config: Config) -> None:
    def take(data: bytes) -> None:
        with contextlib.suppress(ValueError):
            config.timeline.switch_lamp(*switch_in(data))

    if config.switches_lamp():
        node.listen(LAMP, topics.LAMP_STATE, take, KEPT)


class ProgramStart:
    """When the coils first came on. A table of fields and `cage.speed` both count from then."""

    def __init__(self, node: TestbedNode, waits: bool = True) -> None:
        self._node, self._began = node, None if waits else node.now()
        if waits:
            node.create_subscription(message_class(BOOL), topics.CAGE_ENABLED, self._take, LATCHED)

    def or_else(self, t: float) -> float:
        return t if self._began is None else self._began

    def _take(self, enabled: Any) -> None:
        if enabled.data and self._began is None:
            self._began = self._node.now()
