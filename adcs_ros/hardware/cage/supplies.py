"""Real supplies, and the rig that a configuration makes of them."""

import math
import re

from adcs_ros.errors import DeviceError
from adcs_ros.hardware.cage.dialects import Dialect, fill
from adcs_ros.hardware.cage.link import Link
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.hardware.cage.settings import CageSettings
from adcs_ros.hardware.cage.switches import make_switch

_DEEPEST_QUEUE = 32


class Channel:
    """One output of an instrument."""

    def __init__(self, link: Link, dialect: Dialect, number: int, volts: float) -> None:
        self.link = link
        self._dialect = dialect
        self._number = number
        self._volts = volts

    def prepare(self) -> None:
        self._send(self._dialect.output_off)
        self._errors()  # someone else's
        for template in self._dialect.setup:
            self._send(template)
        self.set_current(0.0)
        self._send(self._dialect.voltage)
        self._expect_no_error()

    def set_current(self, amps: float) -> None:
        self._send(self._dialect.current, amps)

    def switch_on(self) -> None:
        self._send(self._dialect.output_on)
        self._expect_no_error()

    def switch_off(self) -> None:
        self.link.insist(
            [fill(t, self._number) for t in (self._dialect.current, self._dialect.output_off)]
        )

    def measure(self) -> float:
        return self.link.ask(fill(self._dialect.measure, self._number), self._amps)

    def close(self) -> None:
        self.link.close()

    def _send(self, template: str, amps: float = 0.0) -> None:
        self.link.send(fill(template, self._number, self._volts, amps))

    def _amps(self, reply: str) -> float:
        value = float(reply.split(',')[self._dialect.measure_cell].rstrip('A '))
        if not math.isfinite(value):
            raise ValueError
        return value * self._dialect.measure_unit

    def _errors(self) -> list[str]:
        found: list[str] = []
        while self._dialect.error and len(found) < _DEEPEST_QUEUE:
            if not (error := self.link.ask(self._dialect.error, _error_in)):
                break
            found.append(error)
        return found

    def _expect_no_error(self) -> None:
        if errors := self._errors():
            raise DeviceError(f'{self.link.name} refused a command: {errors[0]}')


def _error_in(reply: str) -> str:
    """Only the code is the same on every make, and some answer with nothing at all."""
    return reply if reply and int(re.split('[, ]', reply)[0]) else ''


def channels(settings: CageSettings) -> dict[str, Channel]:
    links: dict[str, Link] = {}
    found = {}
    for name, axis in settings.by_axis.items():
        if axis.resource and (dialect := settings.dialect_of(axis)):
            if axis.resource not in links:
                links[axis.resource] = Link(axis.resource, dialect, settings.reply_timeout)
            volts = settings.voltage_limit(axis)
            found[name] = Channel(links[axis.resource], dialect, axis.channel, volts)
    return found


def real_rig(settings: CageSettings) -> Rig:
    """Nothing is connected yet."""
    return Rig(channels(settings), make_switch(settings))
