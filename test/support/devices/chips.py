"""I2C chips, register by register, behind the ioctl that Linux's i2c-dev would answer."""

import ctypes
import errno
import math
import os
import struct
import time

import numpy as np
from smbus2 import smbus2

G = 9.80665


def counts(values, per_unit):
    return [int(np.clip(round(value * per_unit), -32768, 32767)) for value in values]


class Adapter:
    """All the buses of a host: for each path, the chips by address."""

    def __init__(self, monkeypatch):
        self.buses = {}
        monkeypatch.setattr(smbus2, 'ioctl', self._ioctl)

    def add(self, path, chips):
        path.touch()
        self.buses[str(path)] = chips
        return str(path)

    def _ioctl(self, fd, request, argument):
        if request != smbus2.I2C_RDWR:
            return
        on_bus = self.buses[os.readlink(f'/proc/self/fd/{fd}')]  # noqa: PTH115
        for message in argument.msgs[: argument.nmsgs]:
            wires = [
                on_bus,
                *(w for c in list(on_bus.values()) if isinstance(c, Mux) for w in c.connected()),
            ]
            chips = [wire[message.addr] for wire in wires if message.addr in wire]
            if len(chips) != 1:
                raise OSError(errno.EIO if chips else errno.EREMOTEIO, 'bus error')
            if message.flags & smbus2.I2C_M_RD:
                data = b'\xff' * message.len if chips[0].garbles else chips[0].read(message.len)
                ctypes.memmove(message.buf, data, message.len)
            else:
                chips[0].write(bytes(message))


class Chip:
    garbles, stalls = False, False
    _rng = np.random.default_rng(0)

    def noisy(self, values, per_unit):
        return counts(np.add(values, self._rng.normal(size=3) / per_unit), per_unit)


class Mux(Chip):
    def __init__(self, channels):
        self.channels, self._mask = channels, 0

    def write(self, data):
        self._mask = data[-1]

    def connected(self):
        return [wire for number, wire in self.channels.items() if self._mask >> number & 1]


class ByteRegisters(Chip):
    """A write sets the pointer and fills registers from there; a read carries on from it."""

    rate, force, field = (0.1, -0.2, 0.3), (1.0, -2.0, 9.5), (2e-5, -1e-5, 4e-5)

    def __init__(self):
        self.power_up()

    def power_up(self):
        self.memory, self._pointer, self._page = bytearray(512), 0, 0
        for register, value in self.at_power_up.items():
            self.memory[register] = value

    def write(self, data):
        self._pointer = data[0] & 0x7F
        for offset, value in enumerate(data[1:]):
            self.store(self._page + self._pointer + offset, value)

    def store(self, register, value):
        self.memory[register] = value

    def read(self, count):
        self.measure()
        return bytes(self.memory[self._page + self._pointer :][:count])

    def put(self, register, layout, values):
        struct.pack_into(layout, self.memory, register, *values)


class Lsm6dsox(ByteRegisters):
    at_power_up = {0x0F: 0x6C, 0x12: 0x04}

    def store(self, register, value):
        self.memory[register] = value
        if register == 0x12 and value & 1 and not self.stalls:
            self.power_up()

    def measure(self):
        accel, gyro = self.memory[0x10:0x12]
        if gyro >> 4:
            millidegrees = 4.375 if gyro & 2 else 8.75 * 2 ** (gyro >> 2 & 3)
            self.put(0x22, '<3h', self.noisy(np.degrees(self.rate), 1000 / millidegrees))
        if accel >> 4:
            self.put(
                0x28,
                '<3h',
                self.noisy(self.force, 1000 / G / (0.061, 0.488, 0.122, 0.244)[accel >> 2 & 3]),
            )


class Icm20948(ByteRegisters):
    """Four banks, and an AK09916 behind its own I2C master."""

    at_power_up = {0x00: 0xEA, 0x06: 0x41, 0x101: 0x01, 0x114: 0x01}
    _compass_mode = 0

    def store(self, register, value):
        self.memory[register] = value
        if register & 0x7F == 0x7F:
            self._page = 128 * (value >> 4)
        elif register == 0x06 and value & 0x80 and not self.stalls:
            self.power_up()
        elif register == 0x195 and value & 0x80 and self.memory[0x03] & 0x20:
            if self.memory[0x193:0x195] == b'\x0c\x31':
                self._compass_mode = self.memory[0x196]
            self.memory[0x197], self.memory[0x17] = 0x09, 0x40

    def measure(self):
        if self.memory[0x06] & 0x40:
            return
        self.put(
            0x2D, '>3h', self.noisy(self.force, 16384 / G / 2 ** (self.memory[0x114] >> 1 & 3))
        )
        self.put(
            0x33, '>3h', self.noisy(np.degrees(self.rate), 131 / 2 ** (self.memory[0x101] >> 1 & 3))
        )
        if self._compass_mode and self.memory[0x183:0x186] == b'\x8c\x11\x89':
            self.put(0x3B, '<3h', self.noisy(np.multiply(self.field, (1, -1, -1)), 1e6 / 0.15))
            self.memory[0x42] = 0x08 * bool(np.abs(self.field).sum() >= 4912e-6)  # ST2: overflow


class Lis3mdl(ByteRegisters):
    at_power_up = {0x0F: 0x3D, 0x20: 0x10, 0x22: 0x03}

    def store(self, register, value):
        self.memory[register] = value
        if register == 0x21 and value & 4:
            self.power_up()

    def measure(self):
        if not self.memory[0x22] & 3:
            per_gauss = (6842, 3421, 2281, 1711)[self.memory[0x21] >> 5 & 3]
            low_bytes = self.memory[0x28:0x2E:2]
            self.put(0x28, '<3h', self.noisy(self.field, per_gauss * 1e4))
            if not self.memory[0x24] & 0x40 and self._rng.random() < 0.2:
                # Without block data update, a new sample may come between a word's two bytes.
                self.memory[0x28:0x2E:2] = low_bytes


class Rm3100(ByteRegisters):
    at_power_up = {0x05: 200, 0x07: 200, 0x09: 200, 0x36: 0x22}
    _ready = math.inf

    def store(self, register, value):
        self.memory[register] = value
        if register == 0x00 and value == 0x70:
            self._ready, self.memory[0x34] = (
                math.inf if self.stalls else time.monotonic() + 0.0068,
                0,
            )

    def measure(self):
        if time.monotonic() > self._ready:
            gain = {50: 20, 100: 38, 200: 75}[self.memory[0x05]]
            values = self.noisy(self.field, gain * 1e6)
            self.memory[0x24:0x2D] = b''.join(n.to_bytes(3, 'big', signed=True) for n in values)
            self._ready, self.memory[0x34] = math.inf, 0x80


class Ads1115(Chip):
    def __init__(self, volts):
        self.volts, self._words, self._pointer, self._ready = (
            volts,
            [0, 0x8583, 0x8000, 0x7FFF],
            0,
            0,
        )

    def write(self, data):
        self._pointer = data[0]
        if len(data) == 3:
            word = self._words[data[0]] = int.from_bytes(data[1:], 'big')
            if data[0] == 1 and word & 0x8000:
                seconds = 1 / (8, 16, 32, 64, 128, 250, 475, 860)[word >> 5 & 7]
                self._ready = math.inf if self.stalls else time.monotonic() + seconds

    def read(self, count):
        config = self._words[1] & 0x7FFF
        if time.monotonic() > self._ready and config & 0x4000:
            full_scale = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)[config >> 9 & 7]
            self._words[0] = counts([self.volts[config >> 12 & 3]], 32768 / full_scale)[0] & 0xFFFF
        self._words[1] = config | 0x8000 * (time.monotonic() > self._ready)
        return self._words[self._pointer].to_bytes(2, 'big')[:count]


class Mlx90640(Chip):
    """It shows its two sub-pages in turn, at the rate that it is set to."""

    def __init__(self, eeprom, subpages):
        self.eeprom, self.subpages = list(eeprom), [list(page[:832]) for page in subpages]
        self.control, self._pointer, self._seen, self.read_time = 0x1901, 0, 0, 0.0
        self.invalid_words = []
        """For each of the next sub-pages, a function from its number to the word that marks it."""

    def _exposures(self):
        return 0 if self.stalls else int(time.monotonic() * 2.0 ** ((self.control >> 7 & 7) - 1))

    def write(self, data):
        self._pointer, *value = struct.unpack(f'>{len(data) // 2}H', data)
        if value and self._pointer == 0x800D:
            self.control = value[0]
        if value and (self._pointer == 0x800D or not value[0] & 8):
            self._seen = self._exposures()

    def read(self, count):
        now = self._exposures()
        if self._pointer >= 0x8000:
            words = [self.control if self._pointer == 0x800D else now % 2 | 8 * (now > self._seen)]
        elif self._pointer >= 0x2400:
            words = self.eeprom[self._pointer - 0x2400 :]
        else:
            time.sleep(self.read_time)
            words = list(self.subpages[now % 2])
            if self.invalid_words:
                words[:768] = [(word + 300) & 0xFFFF for word in words[:768]]
                words[self.invalid_words.pop(0)(now % 2)] = 0x7FFF
            words = words[self._pointer - 0x0400 :]
        return struct.pack(f'>{count // 2}H', *words[: count // 2])


def invented_mlx90640(seed, serial=1):
    """A plausible EEPROM with every field in use, looking at a scene with some contrast."""
    rng, eeprom = np.random.default_rng(seed), np.zeros(832, int)
    eeprom[7:11] = serial, 2, 3, 0x0800 * (seed % 2)
    eeprom[16:64] = rng.integers(0, 2**16, 48) & 0x3333 ^ 0xF0F0 * (np.arange(48) % 2)
    eeprom[[16, 17, 32, 33]] = 0x4210, 0xFFC0, 0x7995, 0x3000
    eeprom[48:56] = 6000, 12200, 0x5950, 0x9D70, 0x5453, 0x0994, 0x6050, 0x5A58
    eeprom[56:64] = 0x2363, 0xE446, 0xFBB5, 0x044B, 0xF008, 0x9797, 0x9797, 0x2889
    eeprom[64:] = rng.integers(1, 2**15, 768) * 2
    ram = np.zeros(832, int)
    ram[:768] = rng.integers(-100, 600, 768)
    ram[[768, 776, 778, 800, 808, 810]] = 19440, -54, 6100, 1710, -56, -12900
    return Mlx90640(eeprom, [ram & 0xFFFF] * 2)


class Microcontroller:
    """Prints ms, a gyro in °/s, a field in µT and a force, a few lines at a time, as USB does."""

    def __init__(self):
        self._start, self._count, self.extras = time.monotonic(), 0, [b'booting\r\nms,gx,gy\r\n']

    def idle(self, send):
        due = int((time.monotonic() - self._start) * 25) * 4
        lines = [
            b'%d,0.0%d,-0.02,0.03,0.0,20.%d,-44.0,0,0.0%d,9.8\r\n' % (10 * n, n % 3, n % 2, n % 5)
            for n in range(self._count, due)
        ]
        self._count = due
        if lines:
            send(b''.join([*self.extras, *lines]))
            self.extras = []

    def receive(self, data, send):
        return b''
