"""The line to one instrument, which the axes on its channels share."""

import contextlib
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from adcs_ros.errors import DeviceError
from adcs_ros.extras import require
from adcs_ros.hardware.cage.dialects import Dialect

Reply = TypeVar('Reply')
_SILENCE = 0.02  # s that end a reply which has no terminator: twenty characters at 9600 baud
_LONGEST_REPLY = 256
_MOST_LEFTOVERS = 3


class Link:
    """Connects on first use. A late, garbled or absent reply gets one more try, on a fresh line."""

    def __init__(self, resource: str, dialect: Dialect, timeout: float) -> None:
        self._visa = require('pyvisa', 'cage')
        require('pyvisa_py', 'cage')
        self.name, self._dialect, self._timeout = resource, dialect, timeout
        self._instrument: Any = None
        self._free_at = 0.0
        self._identity, self._lost = '', False

    def identify(self) -> str:
        return self._attempt(lambda: self._identity)

    def send(self, command: str) -> None:
        def exchange() -> None:
            self._write(command)
            if self._dialect.echoes and (echo := self._read()) != command:
                raise ValueError(f'it answered {command} with {echo!r}')

        self._attempt(exchange)

    def insist(self, commands: Sequence[str]) -> None:
        """Send them even to an instrument that does not answer, since it may still listen."""
        with contextlib.suppress(DeviceError):
            if not self._lost:
                for command in commands:
                    self.send(command)
        if self._lost and (not self._identity or self._is_its_name(self._identity)):
            try:
                self._open()
                for command in commands:
                    self._write(command)
                    time.sleep(_SILENCE)
            finally:
                self.close()

    def ask(self, question: str, parse: Callable[[str], Reply]) -> Reply:
        """`parse` raises ValueError for a reply that makes no sense."""

        def exchange() -> Reply:
            self._write(question)
            time.sleep(self._dialect.reply_pause)
            reply = self._read()
            try:
                if self._dialect.echoes and not reply.startswith(question):
                    raise ValueError
                return parse(reply.removeprefix(question))
            except (ValueError, IndexError):
                raise ValueError(f'it answered {question} with {reply[:60]!r}') from None

        return self._attempt(exchange)

    def close(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument is not None:
            with contextlib.suppress(Exception):
                instrument.close()

    def _attempt(self, exchange: Callable[[], Reply]) -> Reply:
        for _ in range(2):
            try:
                if self._instrument is None:
                    self._open()
                    self._greet()
                self._lost = False
                return exchange()
            except self._visa.VisaIOError:
                problem = f'no reply in {self._timeout:g} s'
            except Exception as error:  # pyvisa-py raises even the bare class
                problem = getattr(error, 'strerror', None) or str(error)
            self.close()  # or the late reply would be taken for the next question's
        self._lost = True
        raise DeviceError(f'{self.name}: {problem}')

    def _open(self) -> None:
        name = self.name if '::' in self.name else f'ASRL{self.name}::INSTR'
        options = {'baud_rate': self._dialect.baud} if name.upper().startswith('ASRL') else {}
        self._instrument = self._visa.ResourceManager('@py').open_resource(
            name,
            open_timeout=round(self._timeout * 1000),
            timeout=self._timeout * 1000,
            write_termination=self._dialect.terminator,
            read_termination=self._dialect.terminator[-1:] or None,
            **options,
        )
        # Otherwise a question after a command waits 40 ms, and the VISA attribute cannot be set.
        transport = self._instrument.visalib.sessions[self._instrument.session].interface
        if isinstance(transport, socket.socket):
            transport.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _greet(self) -> None:
        """Read up to its name: a serial port may still deliver replies to earlier questions."""
        self._write(self._dialect.identify)
        time.sleep(self._dialect.reply_pause)
        replies = [self._read()]
        with contextlib.suppress(self._visa.VisaIOError):
            while not self._is_its_name(replies[-1]) and len(replies) <= _MOST_LEFTOVERS:
                replies.append(self._read())
        self._free_at = time.monotonic() + self._dialect.pause
        if not self._is_its_name(replies[-1]):
            self._identity = self._identity or replies[-1]
            raise ValueError(
                f'it says that it is {replies[-1][:60]!r}, which is no {self._dialect.identity}'
            )
        self._identity = replies[-1]

    def _is_its_name(self, reply: str) -> bool:
        return self._dialect.identity.lower() in reply.lower()

    def _write(self, command: str) -> None:
        time.sleep(max(self._free_at - time.monotonic(), 0))
        self._instrument.write(command)
        self._free_at = time.monotonic() + self._dialect.pause

    def _read(self) -> str:
        if self._dialect.terminator:
            data = self._instrument.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
        else:
            data = self._instrument.read_bytes(1)
            self._instrument.timeout = _SILENCE * 1000
            with contextlib.suppress(self._visa.VisaIOError):
                while len(data) < _LONGEST_REPLY:
                    data += self._instrument.read_bytes(1)
            self._instrument.timeout = self._timeout * 1000
        return str(data.decode('ascii', 'replace').strip('\r\n\0 '))
