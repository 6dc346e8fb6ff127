"""The section for the line to a flight computer."""

import re
from typing import NamedTuple

from pydantic import Field, PositiveInt, field_validator

from adcs_ros.settings import Settings

_ADDRESS = re.compile(r'(tcp|udp)://(?:([\w.-]+)|\[([\w:.%]+)\]):(\d{1,5})', re.ASCII)


class Address(NamedTuple):
    protocol: str
    host: str
    port: int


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
        found = _ADDRESS.fullmatch(port)
        is_path = port and port.isprintable() and not re.search(r'://|^[\w.-]+:\d+$', port)
        if not (0 < int(found[4]) < 2**16 if found else is_path):
            raise ValueError("must be a serial port's path, tcp://HOST:PORT or udp://HOST:PORT")
        return port

    @property
    def address(self) -> Address | None:
        """None for a serial port."""
        found = _ADDRESS.fullmatch(self.port)
        return Address(found[1], found[2] or found[3], int(found[4])) if found else None
