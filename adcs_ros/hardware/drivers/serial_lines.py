"""A microcontroller that prints a line of numbers for each sample."""

import math
import re
import time
from collections.abc import Mapping
from typing import Any

from adcs_ros.hardware.drivers.driver_base import Reading
from adcs_ros.host.extras import require
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import DeviceError

_PATIENCE = 5.0  # s without a usable line; an Arduino takes two to boot
_LONGEST_LINE = 16384
_DRIFT = 5e-3  # the relative drift of a ceramic resonator
_CLOCK_JUMP = 1.0  # s


class SerialLines:
    """Cells are separated by commas, semicolons or spaces. Empty cells give no sample."""

    def __init__(self, port: str, sensors: Mapping[str, Sensor]) -> None:
        self._serial = require('serial', 'sensors')
        self.sensors, self.place = sensors, port
        self._fields = {}
        for name, sensor in sensors.items():
            assert sensor.device
            self._device = sensor.device
            others = [n for n in range(sensor.channels + 1) if n != sensor.device.time_field]
            self._fields[name] = sensor.device.fields or others[: sensor.channels]
        self._port: Any = None

    def open(self) -> str:
        self._port = self._serial.Serial(
            self._device.port, self._device.baud, timeout=0.2, exclusive=True
        )
        self._rest, self._last_line, self._widths = b'', b'', set[int]()
        self._heard, self._clock_offset = time.monotonic(), math.inf
        return f'lines at {self._device.baud} baud'

    def read(self) -> list[Reading]:
        data = self._port.read(self._port.in_waiting or 1)
        now = time.monotonic()
        *lines, rest = re.split(rb'[\r\n]+', self._rest + data)
        self._rest = rest[-_LONGEST_LINE:]
        readings = [reading for line in lines if line and (reading := self._parse(line, now))]
        if readings:
            self._heard = now
        elif now - self._heard > _PATIENCE:
            last = self._last_line or self._rest
            seen = f'its last was {last[:60]!r}; check baud and fields' if last else 'it is silent'
            raise DeviceError(f'no usable line for {_PATIENCE:g} s: {seen}')
        return readings

    def close(self) -> None:
        if self._port:
            self._port.close()

    def _parse(self, line: bytes, now: float) -> Reading | None:
        before, self._last_line = self._last_line, line
        cells = _cells(line)
        # A line that is cut, or two run together, has another width than its neighbours.
        if len(cells) == len(_cells(before)):
            self._widths.add(len(cells))
        if len(cells) not in self._widths:
            return None
        try:
            values = {
                name: [float(cells[n]) for n in fields]
                for name, fields in self._fields.items()
                if any(cells[n] for n in fields)
            }
            at = self._device.time_field
            age = 0.0 if at is None else self._age(float(cells[at]) * self._device.time_unit, now)
        except (ValueError, IndexError):
            return None
        return (age, values) if values else None

    def _age(self, their_time: float, now: float) -> float:
        """The line that took the least time to come shows the offset between the two clocks."""
        if not math.isfinite(their_time):
            raise ValueError
        offset = self._clock_offset + _DRIFT * (now - self._heard)
        self._heard, late = now, now - their_time - offset
        self._clock_offset = offset if 0 < late < _CLOCK_JUMP else now - their_time
        return now - their_time - self._clock_offset


def _cells(line: bytes) -> list[bytes]:
    return re.split(rb'\s*[,;]\s*|\s+', line.strip())
