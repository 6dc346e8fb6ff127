"""An MLX90640's raw words as temperatures, by section 11 of its datasheet, in chess mode.

Adafruit's driver shares one calibration among all the sensors of a process, and loses a whole frame
to one pixel of cold space; so it serves only as a reference in the tests.
"""

from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS
from adcs_ros.validation.errors import DeviceError

WORDS = 832
_ROW, _COLUMN = np.indices((ROWS, COLUMNS))
SUBPAGE = (_ROW + _COLUMN) % 2
_KELVIN, _REFLECTED_BELOW_AMBIENT = 273.15, 8.0
_MOST_DEFECTS = 8


def _bits(word: Any, lowest: Any, count: int) -> Any:
    return word >> lowest & (1 << count) - 1


def _signed(word: Any, lowest: Any = 0, count: int = 16) -> Any:
    half = 1 << count - 1
    return (_bits(word, lowest, count) ^ half) - half


def _per_pixel(block: Array, average: int, remainders: Array) -> Array:
    """A block's first word scales its 24 row terms, its 32 column terms and the remainders."""
    terms = _signed(block[2:16, None], np.arange(0, 16, 4), 4).ravel()
    rows, columns, rest = (2 ** _bits(block[0], at, 4) for at in (8, 4, 0))
    return average + terms[:ROWS, None] * rows + terms[ROWS:] * columns + remainders * rest


class Calibration:
    def __init__(self, ee: Array, resolution: int) -> None:
        """`ee` is the EEPROM, and `resolution` the converter's, from 0 for 16 bits."""
        pixels = ee[64:].reshape(ROWS, COLUMNS)
        self._defective = (pixels == 0) | (pixels & 1 == 1)
        if self._defective.sum() > _MOST_DEFECTS or not (ee[48] and ee[50] and ee[51]):
            raise DeviceError('its EEPROM holds no MLX90640 calibration')
        self._vdd_slope = 32 * _signed(ee[51], 8, 8)
        self._vdd_25 = 32 * (_bits(ee[51], 0, 8) - 256) - 2**13
        self._vdd_scale = 2.0 ** (_bits(ee[56], 12, 2) - resolution)
        self._ptat_kv = _signed(ee[50], 10, 6) / 2**12
        self._ptat_kt = _signed(ee[50], 0, 10) / 8
        self._ptat_25 = _signed(ee[49])
        self._ptat_alpha = _bits(ee[16], 12, 4) / 4 + 8
        self._gain = _signed(ee[48])
        self._gradient = _signed(ee[60], 0, 8) / 32
        self._ks_ambient = _signed(ee[60], 8, 8) / 2**13

        kta_scale = 2.0 ** (_bits(ee[56], 4, 4) + 8)
        kv_scale = 2.0 ** _bits(ee[56], 8, 4)
        parity = _ROW % 2 + 2 * (_COLUMN % 2)
        kta_mean = np.array([_signed(ee[54 + n // 2], 8 - 8 * (n % 2), 8) for n in range(4)])
        self._kta = (
            kta_mean[parity] + _signed(pixels, 1, 3) * 2 ** _bits(ee[56], 0, 4)
        ) / kta_scale
        self._kv = _signed(ee[52], 12 - 4 * parity, 4) / kv_scale
        self._offset = _per_pixel(ee[16:32], _signed(ee[17]), _signed(pixels, 10, 6))

        # A blind pixel in each sub-page shows the package's own thermal gradient.
        alpha_scale = 2.0 ** (_bits(ee[32], 12, 4) + 27)
        blind_alpha = _signed(ee[57], 0, 10) / alpha_scale * (1 + _signed(ee[57], 10, 6) / 256)
        self._blind_offset = _signed(ee[58], 0, 10) + np.array([0.0, _signed(ee[58], 10, 6)])
        self._blind_kta = _signed(ee[59], 0, 8) / kta_scale
        self._blind_kv = _signed(ee[59], 8, 8) / kv_scale
        alpha = _per_pixel(ee[32:48], ee[33], _signed(pixels, 4, 6)) / (8 * alpha_scale)
        self._alpha = alpha - self._gradient * blind_alpha

        self._pattern = np.zeros((ROWS, COLUMNS))
        if _bits(ee[10], 11, 1):  # it was calibrated in interleaved mode
            self._blind_offset[1] += _signed(ee[53], 0, 6) / 16
            across = np.array([0, -1, 0, 1])[_COLUMN % 4] * _signed(ee[53], 6, 5) / 2
            self._pattern = (2 * (_ROW % 2) - 1) * (_signed(ee[53], 11, 5) / 8 + across)

        # The sensitivity has another slope in each of four ranges of temperature.
        step = 10 * _bits(ee[63], 12, 2)
        warm, hot = np.cumsum([_bits(ee[63], 4, 4) * step, _bits(ee[63], 8, 4) * step])
        self._corners = np.array([-40, 0, warm, hot])
        slopes = [_signed(ee[61 + n // 2], 8 * (n % 2), 8) for n in range(4)]
        ks = self._slopes = np.array(slopes) / 2 ** (_bits(ee[63], 0, 4) + 8)
        at_warm = 1 + ks[1] * warm
        self._at_corner = np.array(
            [1 / (1 + 40 * ks[0]), 1, at_warm, at_warm * (1 + ks[2] * (hot - warm))]
        )

    @np.errstate(all='ignore')
    def celsius(self, ram: Array, page: int, emissivity: float) -> Array:
        """(ROWS, COLUMNS), fresh only on this sub-page. NaN if defective or too cold."""
        ram = _signed(ram).astype(float)
        volts = (self._vdd_scale * ram[810] - self._vdd_25) / self._vdd_slope  # above 3.3
        ptat = ram[800] / (ram[800] * self._ptat_alpha + ram[768]) * 2**18
        warmth = (ptat / (1 + self._ptat_kv * volts) - self._ptat_25) / self._ptat_kt  # above 25 °C
        if not (abs(volts) < 1 and -75 < warmth < 110 and ram[778]):
            raise DeviceError('its frame is garbled')
        gain = self._gain / ram[778]

        drift = (1 + self._blind_kta * warmth) * (1 + self._blind_kv * volts)
        blind = ram[776 + 32 * page] * gain - self._blind_offset[page] * drift
        offset = self._offset * (1 + self._kta * warmth) * (1 + self._kv * volts)
        signal = ram[: ROWS * COLUMNS].reshape(ROWS, COLUMNS) * gain - offset + self._pattern
        alpha = self._alpha * (1 + self._ks_ambient * warmth)
        power = (signal - self._gradient * blind) / (emissivity * alpha)  # K⁴

        ambient = warmth + 25 + _KELVIN
        reflected = (ambient - _REFLECTED_BELOW_AMBIENT) ** 4
        background = reflected - (reflected - ambient**4) / emissivity

        def temperature(sensitivity: Any) -> Array:
            return (power / sensitivity + background) ** 0.25 - _KELVIN

        basic = temperature(1 + self._slopes[1] * temperature(1.0))
        band = np.searchsorted(self._corners[1:], basic, 'right')
        sensitivity = self._at_corner[band] * (
            1 + self._slopes[band] * (basic - self._corners[band])
        )
        return np.where(self._defective, np.nan, temperature(sensitivity))
