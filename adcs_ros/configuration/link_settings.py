"""The section for the line to a flight computer."""

from pydantic import Field, PositiveInt, field_validator

from adcs_ros.hardware.ports import Address, address_of, is_port
from adcs_ros.validation.section import Settings


class LinkSettings(Settings):
    port: str
    """A serial port such as `/dev/ttyACM0`, or the board's `tcp://HOST:PORT` or `udp://HOST:PORT`."""
    baud: PositiveInt = Field(default=115200, le=100_000_000)
    """Bits a second, on a serial port."""
    rate: float = Field(default=10.0, ge=0.1, le=1000)
    """Steps a second, when no gyro's samples go to the board. Otherwise each of those is a step."""
    max_wait: float = Field(default=0.05, ge=0, le=1)
    """Seconds for which a step may wait for other sensors' samples that are due."""

    @field_validator('port')
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        if not is_port(port):
            raise ValueError("must be a serial port's path, tcp://HOST:PORT or udp://HOST:PORT")
        return port

    @property
    def address(self) -> Address | None:
        """None for a serial port."""
        return address_of(self.port)
