"""Polarity switches."""

import contextlib
import re
import time
from collections.abc import Iterator
from typing import Any

from adcs_ros.hardware.cage.cage_settings import CageSettings, PolaritySettings
from adcs_ros.hardware.gpio import identify_chip, request_outputs
from adcs_ros.host.extras import require
from adcs_ros.validation.errors import DeviceError

_BOOT_TIME = 3.0  # s: opening the port resets the Arduino


class OresatBridge:
    """Three H-bridges behind an Arduino. A letter sets one, and only `s` is answered."""

    def __init__(self, settings: PolaritySettings, timeout: float) -> None:
        self._serial = require('serial', 'cage')
        self._path, self._timeout = settings.port, timeout
        self._port: Any = None
        self._digits = dict.fromkeys('xyz', '0')

    def identify(self) -> str:
        try:
            self._port = self._serial.Serial(
                self._path,
                115200,
                timeout=self._timeout,
                write_timeout=self._timeout,
                exclusive=True,
            )
        except OSError as error:
            raise DeviceError(f'the polarity bridge: {error.strerror or error}') from None
        booted = time.monotonic() + _BOOT_TIME
        while not re.fullmatch('[012]{3}', status := self._exchange('s')):
            if time.monotonic() > booted:
                raise DeviceError(f'{self._path} answers {status!r}, so it is not an OreSat bridge')
        return f'OreSat bridge, in state {status}'

    def connect(self) -> None:
        self.identify()
        self.release()

    def set_polarity(self, axis: str, sign: int) -> None:
        self._digits[axis] = '1' if sign > 0 else '2'
        self._expect_state(axis if sign > 0 else axis.upper())

    def verify(self) -> None:
        self._expect_state('')

    def release(self) -> None:
        self._digits = dict.fromkeys('xyz', '0')
        if self._port:
            self._expect_state('a')

    def close(self) -> None:
        if self._port:
            self._port.close()

    def _expect_state(self, letter: str) -> None:
        expected = ''.join(self._digits.values())
        for _ in range(2):
            if (status := self._exchange(letter + 's')) == expected:
                return
        what = f'is in state {status!r}, not {expected}' if status else 'does not answer'
        raise DeviceError(f'the polarity bridge on {self._path} {what}')

    def _exchange(self, letters: str) -> str:
        try:
            self._port.read(self._port.in_waiting)  # late replies
            self._port.write(letters.encode())
            return str(self._port.read_until(b'\n', 16).decode('ascii', 'replace').strip())
        except OSError as error:
            raise DeviceError(f'the polarity bridge on {self._path}: {error}') from None


class GpioRelays:
    """A reversing relay for each axis. They have no open position, and give no feedback."""

    def __init__(self, settings: PolaritySettings) -> None:
        assert settings.lines
        self._gpiod = require('gpiod', 'cage')
        self._settings = settings
        self._lines = dict(zip('xyz', settings.lines, strict=True))
        self._request: Any = None

    def identify(self) -> str:
        with self._as_device_error():
            return identify_chip(self._settings.port, self._lines.values())

    def connect(self) -> None:
        settings, lines = self._settings, tuple(self._lines.values())
        with self._as_device_error():
            self._request = request_outputs(settings.port, lines, settings.active_low)

    def set_polarity(self, axis: str, sign: int) -> None:
        with self._as_device_error():
            self._request.set_value(self._lines[axis], self._gpiod.line.Value(int(sign < 0)))

    def verify(self) -> None:
        with self._as_device_error():
            self._request.get_values()

    def release(self) -> None:
        """Dropping a relay would reverse its coil, so they stay as they are."""

    def close(self) -> None:
        if self._request:
            with contextlib.suppress(OSError):
                self._request.release()

    @contextlib.contextmanager
    def _as_device_error(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise DeviceError(f'the relays on {self._settings.port}: {error}') from None


def make_switch(settings: CageSettings) -> OresatBridge | GpioRelays | None:
    if settings.polarity and settings.polarity.type == 'oresat':
        return OresatBridge(settings.polarity, settings.reply_timeout)
    return GpioRelays(settings.polarity) if settings.polarity else None
