"""The MLX90640 thermal array on I2C."""

import math
import struct
import time

import numpy as np

from adcs_ros.hardware.drivers.i2c import Chip
from adcs_ros.hardware.drivers.mlx90640_calibration import SUBPAGE, WORDS, Calibration
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared import InfraredArray
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import DeviceError

REFRESH_RATES = tuple(2.0**power for power in range(-1, 7))
"""Sub-pages a second, by the code in the control register."""
SUBPAGE_BYTES = 2 * WORDS + 21
"""Bytes on the bus for one sub-page: the RAM and its address, two status reads and one write."""
_RAM, _EEPROM, _STATUS, _CONTROL = 0x0400, 0x2400, 0x8000, 0x800D
_NEW_DATA, _KEEP_MEASURING = 0x0008, 0x0030
_CHESS, _RESOLUTION = 0x1001, 0x0C00
_MOST_SUBPAGES = 8  # in which to find both halves of a frame
_INVALID = 0x7FFF
# Of the 64 words after the pixels, those that Melexis's library checks. The rest are unused.
_AUXILIARY = ROWS * COLUMNS + np.r_[0, 8:19, 20:23, 24:33, 40:51, 52:55, 56:64]


def chip_rate(refresh_rate: float) -> float:
    """The nearest refresh rate that the chip has."""
    return float(2.0 ** round(math.log2(refresh_rate)))


def _is_marked_invalid(ram: Array, page: int) -> bool:
    """Only in these places does 0x7FFF mark bad data. Elsewhere it is a saturated pixel."""
    row_starts = ram[page * COLUMNS : ROWS * COLUMNS : 2 * COLUMNS]  # those of this sub-page
    return _INVALID in row_starts or _INVALID in ram[_AUXILIARY]


class Mlx90640(Chip):
    usual_address = 0x33

    def start(self) -> str:
        (sensor,) = self.sensors.values()
        assert isinstance(sensor, InfraredArray)
        eeprom = self._words(_EEPROM, WORDS)
        if not np.array_equal(eeprom, self._words(_EEPROM, WORDS)):
            raise DeviceError('its EEPROM reads differently each time; set the bus to 400 kHz')
        resolution = int(self._words(_CONTROL, 1)[0]) & _RESOLUTION
        self._calibration = Calibration(eeprom, resolution >> 10)
        code = REFRESH_RATES.index(chip_rate(sensor.refresh_rate))
        self._control, self._period = _CHESS | resolution | code << 7, 2.0 ** (1 - code)
        self._put(_CONTROL, self._control)
        return f'MLX90640 {"".join(f"{word:04X}" for word in eeprom[7:10])}'

    def sample(self, sensor: Sensor) -> Array:
        self.wire.deadline += (_MOST_SUBPAGES + 1) * self._period
        self._put(_STATUS, _KEEP_MEASURING)  # a sub-page that is already waiting may be old
        halves: dict[int, tuple[float, Array]] = {}
        trouble = 'lower refresh_rate, or speed the bus up (adcs check says how far)'
        for _ in range(_MOST_SUBPAGES):
            while not (status := int(self._words(_STATUS, 1)[0])) & _NEW_DATA:
                time.sleep(self._period / 10)
            ready = time.monotonic()
            self._put(_STATUS, _KEEP_MEASURING)
            ram = self._words(_RAM, WORDS)
            if self._words(_STATUS, 1)[0] & _NEW_DATA:  # it was overwritten as we read
                continue
            if _is_marked_invalid(ram, status & 1):
                trouble = 'it marks its data as invalid, so check its power and the bus'
                halves.clear()  # the other half would be too old by the time this one comes again
                continue
            halves[status & 1] = ready, ram
            if len(halves) == 2:
                break
        else:
            raise DeviceError(f'no whole frame came; {trouble}')
        if self._words(_CONTROL, 1)[0] != self._control:
            raise DeviceError('it has forgotten its settings, so it may have lost its power')
        self._exposed = (halves[0][0] + halves[1][0] - self._period) / 2
        first, second = (
            self._calibration.celsius(halves[page][1], page, self.device.emissivity)
            for page in (0, 1)
        )
        # Looking outward, the chip's first column is on the right.
        return np.where(SUBPAGE, second, first)[:, ::-1].ravel()

    def sample_age(self) -> float:
        return time.monotonic() - self._exposed

    def _words(self, register: int, count: int) -> Array:
        data = self.wire.transfer(self.address, struct.pack('>H', register), 2 * count)
        return np.frombuffer(data, '>u2').astype(int)

    def _put(self, register: int, value: int) -> None:
        self.wire.transfer(self.address, struct.pack('>HH', register, value))
