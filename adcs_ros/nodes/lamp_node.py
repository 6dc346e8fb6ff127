"""The lamp node: switches the lamp, and tells the others beforehand.

The lamp comes on as soon as that is announced, and goes off only at the stamp. So it is lit
whenever `lamp/state` says that it is.
"""

import time

import numpy as np

from adcs_ros.hardware.lamp import LampRelay, LampSettings
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.following import LEAD, ProgramStart, follow_phases
from adcs_ros.nodes.base.matching import takers_of
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.runtime import KEPT, LATCHED, TestbedNode
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.procedures.effects import lamp_wanted
from adcs_ros.recordings.messages import BOOL
from adcs_ros.recordings.phase_marks import LAMP, lamp_message
from adcs_ros.validation.errors import DeviceError, InputError

_PERIOD = 0.05  # s
_REPEAT = 1.0  # s after which the relay is told again, which shows whether it is still there
_DISCOVERY = 10.0  # s before a lab's node counts as absent: three of Fast DDS's announcements


class LampNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('lamp')
        config = self._config = self.load_config()
        if not config.switches_lamp():
            raise InputError('the configuration has no lamp to switch')
        settings, self._orbit = config.lamp or LampSettings(), config.lamp_orbit()
        self._relay = LampRelay(settings) if settings.switch in ('gpio', 'lcus') else None
        self._commands = None
        if settings.switch == 'topic':
            self._commands = self.advertise(BOOL, topics.LAMP_COMMAND, LATCHED)
        self._states = self.advertise(LAMP, topics.LAMP_STATE, KEPT)
        self._start = ProgramStart(self, waits=bool(config.cage_program()))
        self._is_on: bool | None = None
        self._told_at, self._taken_at = 0.0, time.monotonic()
        self._decided = self.now()
        follow_phases(self, config)

    def begin(self) -> None:
        self._step()
        self.every(_PERIOD, self._step)

    def _step(self) -> None:
        timeline, now = self._config.timeline, self.now()
        horizon = now + LEAD / 2
        stamps = [mark.t for mark in timeline.marks if self._decided < mark.t < horizon]
        t, self._decided = np.array([*stamps, horizon]), horizon
        wanted = lamp_wanted(self._config, self._orbit, t, self._start.or_else(horizon))
        announced = len(timeline.lamp)
        for switch in zip(t.tolist(), wanted.tolist(), strict=True):
            timeline.switch_lamp(*switch)
        is_on = bool(wanted[-1] or (announced and timeline.is_lit(np.array([now]))[0]))
        if is_on != self._is_on or time.monotonic() > self._told_at + _REPEAT:
            self._switch(is_on)
            self._expect_a_taker()
        for switch in timeline.lamp[announced:]:
            self._states.publish(lamp_message(*switch))

    def _switch(self, is_on: bool) -> None:
        self._is_on, self._told_at = is_on, time.monotonic()
        if self._relay:
            self._relay.switch(is_on)
        if self._commands:
            self._commands.publish(message_class(BOOL)(data=is_on))

    def _expect_a_taker(self) -> None:
        if not self._commands or takers_of(self, self._commands.topic_name):
            self._taken_at = time.monotonic()
        elif time.monotonic() > self._taken_at + _DISCOVERY:
            raise DeviceError(f'nobody takes {topics.LAMP_COMMAND}, so the lamp is not switched')

    def finish(self) -> None:
        """A hot lamp is not left on with nobody in charge."""
        try:
            self._switch(False)
        finally:
            if self._relay:
                self._relay.close()


if __name__ == '__main__':
    spin(LampNode)
