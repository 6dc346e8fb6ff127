"""The lamp that stands for the Sun: its section of the configuration, and its relay."""

import contextlib
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, model_validator

from adcs_ros.hardware.gpio import identify_chip, request_outputs
from adcs_ros.hardware.ports import Port, is_port
from adcs_ros.host.extras import require
from adcs_ros.validation.errors import DeviceError
from adcs_ros.validation.section import Settings

_LCUS_BAUD, _LCUS_START = 9600, 0xA0


class LampSettings(Settings):
    switch: Literal['emulated', 'gpio', 'lcus', 'topic'] = 'emulated'
    """A relay on a GPIO line, an LCUS relay on USB, or your own node on `lamp/command`."""
    port: str | None = None
    """The GPIO chip, such as `/dev/gpiochip0`, or the LCUS board's serial port."""
    line: NonNegativeInt | None = Field(default=None, lt=2**16)
    """The GPIO line, or the number of the relay on an LCUS board, which is 1 by default."""
    active_low: bool = False
    """The lamp is on while the line is low, or while the LCUS relay is released."""
    follows_orbit: bool = False
    """Switch the lamp off while `environment.orbit` is in the Earth's shadow, at `cage.speed`."""
    warm_up: float = Field(default=0.0, ge=0, le=600)
    """Seconds for which the lamp's light is not used after it comes on again."""

    @model_validator(mode='after')
    def _has_its_relay(self) -> 'LampSettings':
        if self.switch == 'gpio' and (not self.port or self.line is None):
            raise ValueError('"switch: gpio" needs a port and a line')
        if self.switch == 'lcus' and not is_port(self.port or ''):
            raise ValueError('"switch: lcus" needs a port, such as /dev/ttyUSB0')
        if self.switch == 'lcus' and self.line not in (None, *range(1, 9)):
            raise ValueError('line must be from 1 to 8 on an LCUS board')
        return self


class LampRelay:
    """A GPIO or LCUS relay. Neither reports its position. Each method may raise DeviceError."""

    def __init__(self, settings: LampSettings) -> None:
        assert settings.port
        self._settings, self._path = settings, settings.port
        self._device: Any = None

    def identify(self) -> str:
        """Checks that the relay can be reached, and switches nothing."""
        with self._as_device_error():
            if self._settings.switch == 'lcus':
                Port(self._path, _LCUS_BAUD, 'cage').close()
                return f'{self._path} opens'
            assert self._settings.line is not None
            return identify_chip(self._path, [self._settings.line])

    def switch(self, is_on: bool) -> None:
        with self._as_device_error():
            (self._switch_lcus if self._settings.switch == 'lcus' else self._switch_gpio)(is_on)

    def close(self) -> None:
        if self._device and self._settings.switch == 'lcus':
            with self._as_device_error(), contextlib.closing(self._device):
                self._device.deliver()
        elif self._device:
            with contextlib.suppress(OSError):
                self._device.release()

    def _switch_lcus(self, is_on: bool) -> None:
        """A frame is A0, the relay's number, 1 to pull it in or 0, and the sum of those bytes."""
        port = self._device = self._device or Port(self._path, _LCUS_BAUD, 'cage')
        frame = [_LCUS_START, self._settings.line or 1, is_on != self._settings.active_low]
        port.unsent += bytes([*frame, sum(frame) % 256])
        port.flush()
        if port.unsent:
            raise OSError('it takes no more bytes')

    def _switch_gpio(self, is_on: bool) -> None:
        gpiod, line = require('gpiod', 'cage'), self._settings.line
        assert line is not None
        if not self._device:
            self._device = request_outputs(self._path, line, self._settings.active_low)
        self._device.set_value(line, gpiod.line.Value(int(is_on)))

    @contextlib.contextmanager
    def _as_device_error(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise DeviceError(f"the lamp's relay on {self._path}: {error}") from None
