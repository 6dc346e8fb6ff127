"""A Linux I2C bus, and what the chips on it have in common."""

import contextlib
import errno
import fcntl
import io
import math
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from adcs_ros.hardware.drivers.driver_base import Reading
from adcs_ros.host.extras import require
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.device import DeviceSettings
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import DeviceError

_OPENING_TIME, _READING_TIME = 5.0, 1.0  # s
_FROZEN_TIME, _FROZEN_SAMPLES = 2.0, 10
_CLIPPED = 0.998  # of the nominal full scale; a chip's greatest count may be 0.1 % short of that


class Bus:
    """Shared by the threads of one process. A second process is refused."""

    def __init__(self, path: str) -> None:
        self.path, self._smbus2 = path, require('smbus2', 'sensors')
        self._handle: Any = None
        self._lock = threading.Lock()

    def transfer(self, device: DeviceSettings, address: int, data: bytes, count: int) -> bytes:
        """Write, then read after a repeated start."""
        message = self._smbus2.i2c_msg
        reply = message.read(address, count)
        parts = [message.write(address, data)] * bool(data or not count) + [reply] * bool(count)
        with self._lock:
            try:
                if self._handle is None:
                    self._open()
                if device.mux_channel is None:
                    self._handle.i2c_rdwr(*parts)
                    return bytes(reply)
                self._handle.i2c_rdwr(message.write(device.mux_address, [1 << device.mux_channel]))
                try:
                    self._handle.i2c_rdwr(*parts)
                finally:  # or a chip behind another multiplexer would share the wire with it
                    self._handle.i2c_rdwr(message.write(device.mux_address, [0]))
                return bytes(reply)
            except OSError as error:
                if error.errno in (errno.ENXIO, errno.EREMOTEIO):
                    raise DeviceError('nothing answers at that address') from None
                self._close()  # a USB adapter may come back
                raise DeviceError(f'{self.path}: {error.strerror}') from None

    def _open(self) -> None:
        self._handle = self._smbus2.SMBus()
        self._handle.open(self.path)
        try:
            fcntl.flock(self._handle.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, 'another adcs process is using it') from None

    def _close(self) -> None:
        if self._handle is not None:
            self._handle.close()
        self._handle = None

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            self._close()


class Wire:
    """One chip's view of the bus, with the methods that CircuitPython's drivers call.

    They poll without a timeout, so the deadline is kept here.
    """

    def __init__(self, bus: Bus, device: DeviceSettings) -> None:
        self._bus, self._device = bus, device
        self.deadline = math.inf

    def transfer(self, address: int, data: bytes, count: int = 0) -> bytes:
        if time.monotonic() > self.deadline:
            raise DeviceError('it answers, but is never ready')
        return self._bus.transfer(self._device, address, data, count)

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        """The bus locks each transfer itself."""

    def writeto(self, address: int, data: bytes, start: int = 0, end: int | None = None) -> None:
        if data:  # an empty write is only a probe, and not every adapter can send one
            self.transfer(address, bytes(data[start:end]))

    def readfrom_into(
        self, address: int, buffer: bytearray, start: int = 0, end: int | None = None
    ) -> None:
        self.writeto_then_readfrom(address, b'', buffer, in_start=start, in_end=end)

    def writeto_then_readfrom(
        self,
        address: int,
        data: bytes,
        buffer: bytearray,
        out_start: int = 0,
        out_end: int | None = None,
        in_start: int = 0,
        in_end: int | None = None,
    ) -> None:
        count = len(buffer[in_start:in_end])
        buffer[in_start:in_end] = self.transfer(address, bytes(data[out_start:out_end]), count)


def _reaching(sample: Sequence[float] | Array, full_scale: float | None) -> Array:
    """Rounds a clipped axis up to the sensor's `range`, so that it is recognised as saturated."""
    values = np.array(sample, float)
    if full_scale:
        short = (_CLIPPED * full_scale < np.abs(values)) & (np.abs(values) < full_scale)
        values[short] = np.copysign(full_scale, values[short])
    return values


class Chip:
    """Polls at each sensor's rate. A type of chip fills in `start` and `sample`."""

    usual_address: ClassVar[int]
    library: ClassVar[str | None] = None
    is_noisy: ClassVar[bool] = True
    """If so, a value that never changes means a chip that has reset and gone to sleep."""

    def __init__(self, bus: Bus, sensors: Mapping[str, Sensor]) -> None:
        self.sensors = sensors
        self.device = next(iter(sensors.values())).device or DeviceSettings()
        self.addresses = self.addresses_in(self.device)
        self.address = self.addresses[0]
        self.wire = Wire(bus, self.device)
        mux = '' if self.device.mux_channel is None else f', channel {self.device.mux_channel}'
        self.place = f'{self.address:#04x} on {bus.path}{mux}'
        with contextlib.redirect_stdout(io.StringIO()):  # Blinka talks about the board
            self.module: Any = require(self.library, 'sensors') if self.library else None
        self._due: dict[str, float] = {}
        self._repeats: dict[str, tuple[Array, int]] = {}

    @classmethod
    def addresses_in(cls, device: DeviceSettings) -> tuple[int, ...]:
        given = device.address or cls.usual_address
        return given if isinstance(given, tuple) else (given,)

    def start(self) -> str:
        """Set the chip up, and return what it is."""
        raise NotImplementedError

    def sample(self, sensor: Sensor) -> Sequence[float] | Array:
        """One sample, in SI units and the chip's axes."""
        raise NotImplementedError

    def sample_age(self) -> float:
        return 0.0

    def of_type(self, kind: str) -> Sensor | None:
        return next((sensor for sensor in self.sensors.values() if sensor.type == kind), None)

    def open(self) -> str:
        self.wire.deadline = time.monotonic() + _OPENING_TIME
        identity = self.start()
        self._due = dict.fromkeys(self.sensors, time.monotonic())
        self._repeats = {}
        return identity

    def read(self) -> list[Reading]:
        time.sleep(min(max(min(self._due.values()) - time.monotonic(), 0), 0.2))
        now, values = time.monotonic(), {}
        self.wire.deadline = now + _READING_TIME
        for name, sensor in self.sensors.items():
            if now >= self._due[name] - 1e-4:
                self._due[name] = max(self._due[name] + 1 / sensor.rate, now + 0.5 / sensor.rate)
                values[name] = _reaching(self.sample(sensor), sensor.range) / sensor.to_si
                self._expect_change(name, values[name])
        return [(self.sample_age(), values)] if values else []

    def close(self) -> None:
        """The bus stays open for the other chips."""

    def _expect_change(self, name: str, value: Array) -> None:
        before, count = self._repeats.get(name, (value, 0))
        frozen = np.array_equal(value, before, equal_nan=True) and not np.isnan(value).all()
        count = count + 1 if frozen else 0
        self._repeats[name] = value, count
        if self.is_noisy and count > max(_FROZEN_TIME * self.sensors[name].rate, _FROZEN_SAMPLES):
            raise DeviceError(f'{name} no longer changes, so the chip may have lost its power')
