"""A lab's own controller node, as the cage node sees it through its topics."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.controller import SETTLING_TIME, Controller
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.matching import takers_of
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.runtime import LATCHED, LATEST, TestbedNode
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import BOOL
from adcs_ros.validation.errors import DeviceError

_LOOK_PERIOD = 0.25  # s between looks at the graph
_GREETING = 1.0  # s for a new controller to report the room's field, before it is commanded
_FIRST_SILENCE = 10.0  # s that a controller may take to answer, until its pace is known
_MISSED = 3  # times its longest period without an answer, after which a controller is silent
_MOVED = 5e-6  # T: a larger change is not noise or lag, so the field is not being held


class Enabled:
    """`cage/enabled`, which is published when it changes."""

    def __init__(self, node: TestbedNode) -> None:
        self._publisher = node.advertise(BOOL, topics.CAGE_ENABLED, LATCHED)
        self._value: bool | None = None
        self.set(False)

    def set(self, value: bool) -> None:
        if value != self._value:
            self._value = value
            self._publisher.publish(message_class(BOOL)(data=value))


class NodeController(Controller):
    """A node that subscribes to `cage/command`. It or the cage node publishes `cage/field`."""

    def __init__(
        self, settings: CageSettings, coils: Coils, node: TestbedNode, enabled: Enabled, frame: str
    ) -> None:
        super().__init__(settings, coils)
        self._node, self._enabled = node, enabled
        self._encoder = wire.CdrEncoder(wire.MAGNETIC_FIELD, frame)
        self._commands = node.advertise(wire.MAGNETIC_FIELD, topics.CAGE_COMMAND)
        self._answers = node.create_subscription(
            message_class(wire.MAGNETIC_FIELD), topics.CAGE_FIELD, self._hear, LATEST, raw=True
        )
        self.own_stamps: deque[bytes] = deque(maxlen=100)
        """The stamps of our own messages on `cage/field`, so as not to take them for answers."""
        self.may_be_on = False
        """True from the first command until the controller is known to have been told to stop."""
        self._commanded_since = self._found_at = math.inf
        self._taken_at = self._offered_at = self._looked_at = -math.inf
        self._longest_period = 0.0
        self._is_new = self._is_lost = self._is_released = False

    def prepare(self) -> None:
        pass

    def close(self) -> None:
        pass

    def is_ready(self) -> bool:
        self._look()
        greeted = self.answer is not None or time.monotonic() > self._found_at + _GREETING
        return self._is_recent(self._taken_at) and greeted

    def speaks_for_itself(self) -> bool:
        """Whether the controller publishes `cage/field`, so that the cage node must not."""
        return (self._is_recent(self._offered_at) or self.answer is not None) and not (
            self._is_lost or self._has_fallen_silent()
        )

    def complaint(self, is_needed: bool) -> str:
        command, field = self._commands.topic_name, self._answers.topic_name
        if not self._is_recent(self._taken_at) and not self._is_recent(self._offered_at):
            return f'there is no cage controller: nobody takes {command} or publishes {field}'
        if is_needed and not self._is_recent(self._taken_at):
            return f"the cage's controller publishes {field}, but nobody takes {command}"
        # Some controllers answer only while they are commanded, so silence afterwards is no fault.
        return self._silence() if self._has_fallen_silent() and self.commanded is None else ''

    def _command(self, field: Array) -> None:
        self._commanded_since = min(self._commanded_since, time.monotonic())
        self.may_be_on = True
        self._is_released = False
        self._enabled.set(True)
        self._publish(field)

    def measure(self) -> bool:
        is_new = self._listen()
        self._look()
        if math.isfinite(self._commanded_since):
            if not self._is_recent(self._taken_at):
                self._is_lost = True
                raise DeviceError(
                    f"the cage's controller has gone silent: nobody takes "
                    f'{self._commands.topic_name} any more'
                )
            if self._has_fallen_silent():
                self._is_lost = True
                raise DeviceError(self._silence())
        return is_new

    def switch_off(self, sleep: Callable[[float], None]) -> list[str]:
        """Returns axes only if the controller is lost, or is seen to hold the field."""
        if not self.may_be_on:
            return []
        driven = self.answer if self._driven is None else self._driven
        live = super().switch_off(sleep)
        if live and not self._is_lost and self.answer is not None:
            has_stopped_answering = time.monotonic() - self.answered_at > SETTLING_TIME / 2
            held = [field for field in (driven, self.commanded) if field is not None]
            has_moved = all(np.linalg.norm(self.answer - field) > _MOVED for field in held)
            if has_stopped_answering or (has_moved and not self._coils.knows_room):
                live, self._driven = [], None
        self.may_be_on = bool(live)
        return live

    def _tell_off(self) -> None:
        """Commands the room's field, if known, since a field of zero would need current."""
        if not self._is_released and self._coils.knows_room:
            self._publish(self._coils.room_field)
        self._is_released, self._commanded_since = True, math.inf
        self._enabled.set(False)

    def _owes_answer(self) -> bool:
        return self._is_lost

    def _listen(self) -> bool:
        """Polls the subscription, since no executor runs while we wait for the coils to go off."""
        with self._answers.handle:
            taken = self._answers.handle.take_message(self._answers.msg_type, True)
        if taken:
            self._hear(taken[0])
        is_new, self._is_new = self._is_new, False
        return is_new

    def _hear(self, data: bytes) -> None:
        field = np.array(wire.decode_one(wire.MAGNETIC_FIELD, data)[1][:3])
        if wire.stamp_of(data) in self.own_stamps or not np.isfinite(field).all():
            return
        if self.answer is not None and not self._has_fallen_silent():
            self._longest_period = max(self._longest_period, self._quiet())
        self._take(field)
        self._is_new = True
        if self.commanded is None and not self.may_be_on:
            self.rest = field

    def _publish(self, field: Array) -> None:
        t = np.array([self._node.now()])
        self._commands.publish(*self._encoder.encode(t, {'magnetic_field': field[None]}))

    def _look(self) -> None:
        if (now := time.monotonic()) < self._looked_at + _LOOK_PERIOD:
            return
        self._looked_at, node = now, self._node
        if takers_of(node, self._commands.topic_name):
            self._taken_at, self._found_at = now, min(self._found_at, now)
        ours = sum(p.topic_name == self._answers.topic_name for p in node.publishers)
        if node.count_publishers(self._answers.topic_name) > ours:
            self._offered_at = now

    def _is_recent(self, moment: float) -> bool:
        return self._looked_at - moment <= self._settings.command_timeout

    def _quiet(self) -> float:
        """Seconds without an answer, since the last one or since the commands began."""
        began = self._commanded_since if math.isfinite(self._commanded_since) else -math.inf
        return time.monotonic() - max(self.answered_at, began)

    def _has_fallen_silent(self) -> bool:
        is_due = math.isfinite(self._commanded_since) and self._is_recent(self._offered_at)
        patience = _MISSED * self._longest_period or _FIRST_SILENCE
        return (self.answer is not None or is_due) and self._quiet() > max(
            patience, self._settings.command_timeout
        )

    def _silence(self) -> str:
        return (
            f"the cage's controller has fallen silent: nothing has come on "
            f'{self._answers.topic_name} for {self._quiet():.0f} s'
        )
