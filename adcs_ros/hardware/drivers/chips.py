"""Gyros, magnetometers and a converter on I2C, through Adafruit's drivers where those are sound."""

import math
import struct
import time
from collections.abc import Sequence
from typing import Any

from adcs_ros.hardware.drivers.i2c import Chip
from adcs_ros.host.extras import require
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import DeviceError
from adcs_ros.world.world_settings import STANDARD_GRAVITY

_MICROTESLA, _GAUSS, _G, _DEGREE = 1e-6, 1e-4, STANDARD_GRAVITY, math.pi / 180


def _least(options: dict[int, float], wanted: float) -> int:
    """The code of the smallest option that is enough, or else of the largest."""
    enough = [code for code, size in options.items() if size >= wanted * 0.999]
    return min(enough, key=options.__getitem__) if enough else max(options, key=options.__getitem__)


class _Imu(Chip):
    chip: Any

    def set_ranges(self) -> None:
        gyro = self.of_type('gyro')
        accelerometer = self.of_type('accelerometer')
        self.chip.gyro_range = _least(
            self.module.GyroRange.string, (gyro and gyro.range or 500 * _DEGREE) / _DEGREE
        )
        self.chip.accelerometer_range = _least(
            self.module.AccelRange.string, (accelerometer and accelerometer.range or 4 * _G) / _G
        )

    @property
    def fastest(self) -> float:
        return max(sensor.rate for sensor in self.sensors.values())

    def sample(self, sensor: Sensor) -> Sequence[float]:
        return self.chip.gyro if sensor.type == 'gyro' else self.chip.acceleration


class Lsm6dsox(_Imu):
    usual_address, library = 0x6A, 'adafruit_lsm6ds'

    def start(self) -> str:
        self.chip = require('adafruit_lsm6ds.lsm6dsox', 'sensors').LSM6DSOX(self.wire, self.address)
        rates = {code: hz for code, hz in self.module.Rate.string.items() if hz > 10}
        self.chip.gyro_data_rate = self.chip.accelerometer_data_rate = _least(rates, self.fastest)
        self.set_ranges()
        return 'LSM6DSOX'


class Icm20948(_Imu):
    usual_address, library = 0x69, 'adafruit_icm20x'
    _IDENTITY = 0xEA
    _BANK, _COMPASS_DATA = 0x7F, 0x3B
    _OVERFLOW, _MICROTESLA_PER_COUNT = 0x08, 0.15

    def start(self) -> str:
        self.chip = self.module.ICM20948(self.wire, self.address)
        self.set_ranges()
        # The library also accepts an ICM-20649, whose scales are half these.
        if self.wire.transfer(self.address, b'\0', 1)[0] != self._IDENTITY:
            raise DeviceError('the chip is not an ICM-20948')
        divisor = min(max(int(1100 / self.fastest) - 1, 0), 255)
        self.chip.gyro_data_rate_divisor = self.chip.accelerometer_data_rate_divisor = divisor
        # Its filters pass 200 Hz by default, which would alias at lower rates.
        for name in ('Gyro', 'Accel'):
            cutoffs = getattr(self.module, f'{name}DLPFFreq').string
            usable = {code: hz for code, hz in cutoffs.items() if 0 <= code < 7}
            setattr(self.chip, f'{name.lower()}_dlpf_cutoff', _least(usable, self.fastest / 3))
        return 'ICM-20948'

    def sample(self, sensor: Sensor) -> Sequence[float]:
        if sensor.type != 'magnetometer':
            return super().sample(sensor)
        # By its registers, since the library drops the status that follows the sample.
        self.wire.transfer(self.address, bytes([self._BANK, 0]))
        data = self.wire.transfer(self.address, bytes([self._COMPASS_DATA]), 8)
        x, y, z, status = struct.unpack('<3hxB', data)
        scale = math.nan if status & self._OVERFLOW else self._MICROTESLA_PER_COUNT * _MICROTESLA
        return x * scale, -y * scale, -z * scale  # a separate die, whose y and z oppose the gyro's


class Lis3mdl(Chip):
    usual_address, library = 0x1C, 'adafruit_lis3mdl'
    _CONTROL_5, _BLOCK_DATA_UPDATE = 0x24, 0x40

    def start(self) -> str:
        (sensor,) = self.sensors.values()
        self._chip = self.module.LIS3MDL(self.wire, self.address)
        self._chip.range = _least(self.module.Range.string, (sensor.range or 0.0) / _GAUSS)
        # The library leaves this off, and a word's two bytes may then be of different samples.
        self.wire.transfer(self.address, bytes([self._CONTROL_5, self._BLOCK_DATA_UPDATE]))
        return 'LIS3MDL'

    def sample(self, sensor: Sensor) -> Sequence[float]:
        return [value * _MICROTESLA for value in self._chip.magnetic]


class Rm3100(Chip):
    """Read by its registers: the CircuitPython driver reads 6 % low, and needs a known board."""

    usual_address = 0x20
    _POLL = 0x00
    _CONTINUOUS = 0x01
    _CYCLES = 0x04
    _RESULT = 0x24
    _STATUS = 0x34
    _REVISION = 0x36
    _CYCLE_COUNT, _COUNTS_PER_MICROTESLA, _MEASURING_TIME = 200, 75, 0.007

    def start(self) -> str:
        revision = self._get(self._REVISION, 1)[0]
        if revision != 0x22:
            raise DeviceError(f"its revision is {revision:#04x}, and an RM3100's is 0x22")
        self.wire.transfer(self.address, bytes([self._CONTINUOUS, 0]))
        self.wire.transfer(self.address, bytes([self._CYCLES, *[0, self._CYCLE_COUNT] * 3]))
        return 'RM3100'

    def sample(self, sensor: Sensor) -> Sequence[float]:
        self.wire.transfer(self.address, bytes([self._POLL, 0x70]))
        time.sleep(self._MEASURING_TIME)
        while not self._get(self._STATUS, 1)[0] & 0x80:
            time.sleep(0.001)
        raw = self._get(self._RESULT, 9)
        scale = _MICROTESLA / self._COUNTS_PER_MICROTESLA
        return [int.from_bytes(raw[at : at + 3], 'big', signed=True) * scale for at in (0, 3, 6)]

    def sample_age(self) -> float:
        return self._MEASURING_TIME / 2

    def _get(self, register: int, count: int) -> bytes:
        return self.wire.transfer(self.address, bytes([register]), count)


class Ads1115(Chip):
    """Volts against ground, on inputs 0 to 3 of each chip in turn."""

    usual_address = 0x48
    library = 'adafruit_ads1x15.ads1115'
    is_noisy = False
    _GAINS = {6.144: 2 / 3, 4.096: 1, 2.048: 2, 1.024: 4, 0.512: 8, 0.256: 16}
    _CONVERSIONS, _AGAINST_GROUND = 860, 4

    def start(self) -> str:
        (sensor,) = self.sensors.values()
        scales = list(self._GAINS)
        self._full_scale = scales[_least(dict(enumerate(scales)), sensor.range or 4.096)]
        self._chips = [
            self.module.ADS1115(
                self.wire, self._GAINS[self._full_scale], self._CONVERSIONS, address=address
            )
            for address in self.addresses
        ]
        return f'ADS1115, ±{self._full_scale} V'

    def sample(self, sensor: Sensor) -> Sequence[float]:
        return [
            self._chips[n // 4].read(self._AGAINST_GROUND + n % 4) * self._full_scale / 2**15
            for n in range(sensor.channels)
        ]
