"""The connection to one instrument, which the axes on its channels share."""

import contextlib
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from adcs_ros.hardware.cage.dialects import Dialect
from adcs_ros.host.extras import require
from adcs_ros.validation.errors import DeviceError

Reply = TypeVar('Reply')
_SILENCE = 0.02  # s that end a reply which has no terminator: twenty characters at 9600 baud
_BLIND_PAUSE = 0.05  # s for a line to cross at 9600 baud and be obeyed, when nothing comes back
_XON, _XOFF = b'\x11', b'\x13'
_XON_PATIENCE = 0.25  # s; if the XON is lost, the next line may be the one that switches it off
_LONGEST_REPLY = 256
_MOST_LEFTOVERS = 3


class InstrumentLine:
    """Connects on first use. A late, garbled or absent reply gets one more try, on a fresh line."""

    def __init__(self, resource: str, dialect: Dialect, timeout: float) -> None:
        self._visa = require('pyvisa', 'cage')
        require('pyvisa_py', 'cage')
        self.name, self._dialect, self._timeout = resource, dialect, timeout
        self._instrument: Any = None
        self._free_at = 0.0
        self._identity, self._lost = '', False
        self._address = resource if '::' in resource else f'ASRL{resource}::INSTR'
        self._is_serial = self._address.upper().startswith('ASRL')
        self._terminator = self._is_serial and dialect.serial_terminator or dialect.terminator
        self._unanswered: list[str] = []
        self._sends_xoff = self._owes_xon = False

    def identify(self) -> str:
        return self._attempt(lambda: self._identity)

    def send(self, command: str) -> None:
        def exchange() -> None:
            self._write(command)
            if self._dialect.echoes and (echo := self._read()) != command:
                raise ValueError(f'it answered {command} with {echo!r}')

        self._attempt(exchange)

    def insist(self, commands: Sequence[str]) -> None:
        """Sends the commands even if the instrument does not answer, since it may still listen."""
        with contextlib.suppress(DeviceError):
            if not self._lost:
                for command in commands:
                    self.send(command)
        if self._lost and (not self._identity or self._dialect.is_named_in(self._identity)):
            try:
                self._open()
                for command in commands:
                    self._write(command)
                    time.sleep(_BLIND_PAUSE)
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
        options = {'baud_rate': self._dialect.baud} if self._is_serial else {}
        self._instrument = self._visa.ResourceManager('@py').open_resource(
            self._address,
            open_timeout=round(self._timeout * 1000),
            timeout=self._timeout * 1000,
            write_termination=self._terminator,
            read_termination=self._terminator[-1:] or None,
            **options,
        )
        # Otherwise a question after a command waits 40 ms, and the VISA attribute cannot be set.
        transport = self._instrument.visalib.sessions[self._instrument.session].interface
        if isinstance(transport, socket.socket):
            transport.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _greet(self) -> None:
        """Reads until the instrument gives its name: a serial port may still hold old replies."""
        self._write(self._dialect.identify)
        time.sleep(self._dialect.reply_pause)
        replies = [self._read()]
        with contextlib.suppress(self._visa.VisaIOError):
            while not self._dialect.is_named_in(replies[-1]) and len(replies) <= _MOST_LEFTOVERS:
                replies.append(self._read())
        self._free_at = time.monotonic() + self._dialect.pause
        if not self._dialect.is_named_in(replies[-1]):
            self._identity = self._identity or replies[-1]
            wanted = f'{self._dialect.identity} {" or ".join(self._dialect.models)}'.strip()
            raise ValueError(f'it says that it is {replies[-1][:60]!r}, which is no {wanted}')
        self._identity = replies[-1]

    def _write(self, command: str) -> None:
        if self._owes_xon:
            self._read_briefly(_XON_PATIENCE, until=_XON)
        time.sleep(max(self._free_at - time.monotonic(), 0))
        self._instrument.write(command)
        self._free_at = time.monotonic() + self._dialect.pause
        self._owes_xon = self._sends_xoff
        self._unanswered.append(command)

    def _read(self) -> str:
        """Some interface cards repeat each line, whatever the dialect. Those are passed over."""
        line = self._read_line()
        for _ in range(0 if self._dialect.echoes else len(self._unanswered)):
            if line in self._unanswered:
                line = self._read_line()
        self._unanswered.clear()
        return line

    def _read_line(self) -> str:
        if self._terminator:
            data = self._instrument.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
        else:
            data = self._instrument.read_bytes(1) + self._read_briefly(_SILENCE)
        # An instrument that answers a line with XOFF loses what comes before its XON. The port's
        # own flow control would act too late: by then the next line is in the adapter's buffer.
        if _XOFF in data or _XON in data:
            self._sends_xoff |= _XOFF in data
            self._owes_xon = data.rfind(_XOFF) > data.rfind(_XON)
        return str(data.translate(None, _XON + _XOFF).decode('ascii', 'replace').strip('\r\n\0 '))

    def _read_briefly(self, silence: float, until: bytes | None = None) -> bytes:
        data = b''
        self._instrument.timeout = silence * 1000
        with contextlib.suppress(self._visa.VisaIOError):
            while len(data) < _LONGEST_REPLY and data[-1:] != until:
                data += self._instrument.read_bytes(1)
        self._instrument.timeout = self._timeout * 1000
        return data
