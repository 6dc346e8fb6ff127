"""Where a real sensor is wired, and which drivers can read it."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from adcs_ros.validation.section import Settings

Source = Literal[
    'emulated',
    'topic',
    'mlx90640',
    'lsm6dsox',
    'icm20948',
    'lis3mdl',
    'rm3100',
    'ads1115',
    'serial',
    'link',
]
CHIP_READS = {
    'mlx90640': ('infrared',),
    'lsm6dsox': ('gyro', 'accelerometer'),
    'icm20948': ('gyro', 'accelerometer', 'magnetometer'),
    'lis3mdl': ('magnetometer',),
    'rm3100': ('magnetometer',),
    'ads1115': ('photodiodes', 'thermopiles'),
}
"""The types of sensor that each I2C chip can be."""
_Address = Annotated[int, Field(ge=0x03, le=0x77)]


class DeviceSettings(Settings):
    bus: NonNegativeInt | str = 1
    """The I2C bus: N for `/dev/i2c-N`, or a path."""
    bus_clock: float | None = Field(default=None, ge=1e4)
    """The bus's clock, Hz, for `adcs check` where Linux does not report it. It sets nothing."""
    address: _Address | tuple[_Address, ...] | None = None
    """By default the chip's usual one. List several ADS1115 for more than four channels."""
    mux_channel: int | None = Field(default=None, ge=0, le=7)
    """The multiplexer's channel, if the chip is behind a TCA9548A."""
    mux_address: _Address = 0x70
    """The address of the TCA9548A."""
    emissivity: float = Field(default=1.0, gt=0, le=1)
    """`mlx90640`: the emissivity of the scene."""
    port: str | None = None
    """`serial`: a path such as `/dev/ttyACM0`."""
    baud: PositiveInt = 115200
    """`serial`: bits a second."""
    fields: tuple[NonNegativeInt, ...] | None = None
    """`serial`: which cells of a line are this sensor's, from 0. By default, the first few."""
    time_field: NonNegativeInt | None = None
    """`serial`: the cell with the microcontroller's clock. By default, the time of arrival."""
    time_unit: PositiveFloat = 1e-3
    """`serial`: seconds in one count of `time_field`."""

    @property
    def bus_path(self) -> str:
        return f'/dev/i2c-{self.bus}' if isinstance(self.bus, int) else self.bus
