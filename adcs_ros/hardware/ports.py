"""A serial port, a TCP connection or a UDP socket. Once it is open, only `deliver` waits."""

import contextlib
import errno
import fcntl
import os
import re
import socket
import sys
import termios
import time
from typing import Any, NamedTuple

from adcs_ros.host.extras import require

_ADDRESS = re.compile(r'(tcp|udp)://(?:([\w.-]+)|\[([\w:.%]+)\]):(\d{1,5})', re.ASCII)
_CONNECTING = 1.0  # s
_UNACKNOWLEDGED_MS = 3000  # a board that was reset closes no connection; it only stops answering
_SEND_BUFFER = 16384  # bytes; a larger one would hide that the board has fallen behind
_DATAGRAM = 1400  # bytes that fit one Ethernet frame; small network stacks join no fragments
_READ = 65536
_LONGEST_DELIVERY = 1.0  # s; a small network stack may take half of that to acknowledge
_ADAPTER_DELAY = 0.05  # s; a USB adapter says that it has sent its bytes before it has


class Address(NamedTuple):
    protocol: str
    host: str
    port: int


def address_of(port: str) -> Address | None:
    """None for a serial port."""
    found = _ADDRESS.fullmatch(port)
    return Address(found[1], found[2] or found[3], int(found[4])) if found else None


def is_port(text: str) -> bool:
    """Whether it is a serial port's path, or an address with its protocol."""
    if address := address_of(text):
        return 0 < address.port < 2**16
    return bool(text) and text.isprintable() and not re.search(r'://|^[\w.-]+:\d+$', text)


class Port:
    """Opening, `receive`, `flush` and `deliver` raise OSError when the board is gone."""

    def __init__(self, port: str, baud: int, extra: str) -> None:
        """`extra` names the requirements file to suggest if pyserial is missing."""
        address = address_of(port)
        self._datagrams = address is not None and address.protocol == 'udp'
        self._device = _connect(address) if address else _open_serial(port, baud, extra)
        self.unsent = b''

    def fileno(self) -> int:
        return self._device.fileno()

    def receive(self) -> bytes:
        """Call it when there is something to read."""
        try:
            data = os.read(self.fileno(), _READ)
        except BlockingIOError:
            return b''
        if not data and not self._datagrams:
            raise ConnectionError('the other end has closed it')
        return data

    def flush(self) -> None:
        """Write as much of `unsent` as there is room for."""
        with contextlib.suppress(BlockingIOError):
            while self.unsent:
                size = len(self.unsent)
                if self._datagrams and size > _DATAGRAM:  # whole lines, unless one is too long
                    size = self.unsent.rfind(b'\n', 0, _DATAGRAM) + 1 or _DATAGRAM
                self.unsent = self.unsent[os.write(self.fileno(), self.unsent[:size]) :]

    def deliver(self) -> None:
        """Wait until every byte has left this computer. It is for an order that has no answer."""
        deadline = time.monotonic() + _LONGEST_DELIVERY
        while self.unsent or self._queued():
            if time.monotonic() > deadline:
                raise OSError('it takes no more bytes')
            self.flush()
            time.sleep(0.005)
        time.sleep(_ADAPTER_DELAY)

    def close(self) -> None:
        """This drops what has not left yet, or it would wait for a board that has hung."""
        with contextlib.suppress(Exception):  # a serial port that is gone may raise anything
            if self._queued() and hasattr(self._device, 'reset_output_buffer'):
                self._device.reset_output_buffer()
        with contextlib.suppress(OSError):
            self._device.close()

    def _queued(self) -> int:
        """The bytes that a serial port has not sent, or that a TCP peer has not acknowledged."""
        return int.from_bytes(fcntl.ioctl(self.fileno(), termios.TIOCOUTQ, bytes(4)), sys.byteorder)


def _open_serial(port: str, baud: int, extra: str) -> Any:
    serial = require('serial', extra)
    try:
        return serial.Serial(port, baud, timeout=0, exclusive=True)
    except Exception as error:  # pyserial passes on termios's errors, and ValueError for a baud
        number = getattr(error, 'errno', None)
        causes = {
            errno.EAGAIN: 'another program has it open',
            errno.EACCES: 'permission denied; add yourself to the group dialout',
        }
        raise OSError(causes.get(number, os.strerror(number)) if number else str(error)) from None


def _connect(address: Address) -> socket.socket:
    place = address.host, address.port
    try:
        if address.protocol == 'tcp':
            line = socket.create_connection(place, _CONNECTING)
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
            line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        else:
            found = socket.getaddrinfo(*place, type=socket.SOCK_DGRAM)
            family, kind, _, _, peer = min(found, key=lambda one: one[0] != socket.AF_INET)
            line = socket.socket(family, kind)
            line.connect(peer)  # so that only the board's datagrams are taken
    except UnicodeError:
        raise OSError(f'"{address.host}" is not a valid host name') from None
    line.setblocking(False)
    return line
