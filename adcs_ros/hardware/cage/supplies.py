"""Real supplies, and the rig that a configuration makes of them."""

import math
import re
import time

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.dialects import Dialect, fill
from adcs_ros.hardware.cage.instrument_line import InstrumentLine
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.hardware.cage.switches import make_switch
from adcs_ros.validation.errors import DeviceError

_DEEPEST_QUEUE = 32
_ERROR_PERIOD = 1.0  # s between looks at the error queue while driving; each costs a reply
_OUT_OF_RANGE = -222
_QUERY_ERRORS = range(-499, -399)  # what a lost reply leaves in the queue; no setting was refused


class Channel:
    """One output of an instrument. With `unpair`, its paired channel feeds another axis."""

    def __init__(
        self,
        link: InstrumentLine,
        dialect: Dialect,
        number: int,
        volts: float,
        unpair: bool = False,
    ) -> None:
        self.link = link
        self._dialect = dialect
        self._number = number
        self._volts = volts
        self._optional_setup = [self._filled(template) for template in dialect.optional_setup]
        if unpair and dialect.unpair:  # for every channel, since tracking locks its partner's volts
            templates = [dialect.unpair] if isinstance(dialect.unpair, str) else dialect.unpair
            commands = (fill(t, channel) for t in templates for channel in dialect.paired_channels)
            self._optional_setup += dict.fromkeys(commands)
        self._check_at = math.inf
        """When to ask whether the latest setpoints were accepted."""

    def prepare(self) -> None:
        for command in self._off_commands():
            self.link.send(command)
        self._errors()  # clears the errors that an earlier program left
        for template in self._dialect.setup:
            self._send(template)
        if self._optional_setup:
            self._expect_no_error()
            for command in self._optional_setup:
                self.link.send(command)
            self._errors()
        self.set_current(0.0)
        self._send(self._dialect.voltage)
        self._expect_no_error()

    def set_current(self, amps: float) -> None:
        self._send(self._dialect.current, amps)
        self._check_at = min(self._check_at, time.monotonic() + _ERROR_PERIOD)

    def switch_on(self) -> None:
        if self._dialect.remote:
            self._errors()  # the supply may have refused `remote` when it was last switched off
        self._send(self._dialect.output_on)
        self._expect_no_error()

    def switch_off(self) -> None:
        self._check_at = math.inf
        self.link.insist(self._off_commands())

    def measure(self) -> float:
        if time.monotonic() > self._check_at:
            self._expect_no_error()
        return self.link.ask(self._filled(self._dialect.measure), self._amps)

    def close(self) -> None:
        self.link.close()

    def _send(self, template: str, amps: float = 0.0) -> None:
        self.link.send(self._filled(template, amps))

    def _filled(self, template: str, amps: float = 0.0) -> str:
        least = self._dialect.least_current(self._number)
        return fill(template, self._number, self._volts, amps if abs(amps) >= least else least)

    def _off_commands(self) -> list[str]:
        """Zero comes first, since a supply may keep its setpoint for when it is next on."""
        templates = (self._dialect.remote, self._dialect.current, self._dialect.output_off)
        return [self._filled(template) for template in templates if template]

    def _amps(self, reply: str) -> float:
        value = float(reply.split(',')[self._dialect.measure_cell].rstrip('A '))
        if not math.isfinite(value):
            raise ValueError
        return value * self._dialect.measure_unit

    def _errors(self) -> list[tuple[int, str]]:
        found: list[tuple[int, str]] = []
        while self._dialect.error and len(found) < _DEEPEST_QUEUE:
            code, text = self.link.ask(self._dialect.error, _error_in)
            if not code:
                break
            found.append((code, text))
        return found

    def _expect_no_error(self) -> None:
        self._check_at = math.inf
        for code, text in self._errors():
            if code not in _QUERY_ERRORS:
                advice = '; keep max_voltage and max_current within its rating'
                raise DeviceError(
                    f'{self.link.name} refused a command: {text}{advice * (code == _OUT_OF_RANGE)}'
                )


def _error_in(reply: str) -> tuple[int, str]:
    """Only the code is the same on every make, and some answer with nothing at all."""
    return int(re.split('[, ]', reply)[0]) if reply else 0, reply


def channels(settings: CageSettings) -> dict[str, Channel]:
    links: dict[str, InstrumentLine] = {}
    found = {}
    for name, axis in settings.by_axis.items():
        if axis.resource and (dialect := settings.dialect_of(axis)):
            if axis.resource not in links:
                links[axis.resource] = InstrumentLine(
                    axis.resource, dialect, settings.reply_timeout
                )
            volts = settings.voltage_limit(axis)
            unpair = len(settings.axes_among(axis, dialect.paired_channels)) > 1
            found[name] = Channel(links[axis.resource], dialect, axis.channel, volts, unpair)
    return found


def real_rig(settings: CageSettings) -> Rig:
    """Nothing is connected yet."""
    return Rig(channels(settings), make_switch(settings))
