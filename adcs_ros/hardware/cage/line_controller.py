"""A controller that takes lines of text, over a serial port or TCP."""

import contextlib
import math
import re
import select
import time

import numpy as np

from adcs_ros.hardware.cage.cage_settings import LARGEST_FIELD, CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.controller import SETTLING_TIME, Controller
from adcs_ros.hardware.ports import Port
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import DeviceError

_NUMBER = re.compile(r'(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?')
_REFUSAL = re.compile(r'(?i)^\?|(?<!no )\b(err(or)?(?![a-z]|\W*0)|nac?k\b|fail|invalid|unknown)')
_LONGEST_LINE = 1024  # bytes
_MOST_READS = 16  # to empty the line; a controller that never pauses must not hold us up
_BOOT_TIME = 4.0  # s for a first answer, since an Arduino restarts when its port is opened
_REST_PERIOD = 0.25  # s between the answers that show whether the field is at rest


def field_in(line: str) -> Array | None:
    """The numbers of a line such as `1.5,-2,30` or `Bx=1.5 By=-2 Bz=30 uT`, if it has three."""
    numbers = _NUMBER.findall(re.sub(r'\b[Bb]?[xyzXYZ](?=[-+\d])', ' ', line))
    is_whole = line.replace('\t', ' ').isprintable()
    return np.array(numbers, float) if len(numbers) == 3 and is_whole else None


class LineController(Controller):
    """Connects on first use. A connection that breaks is opened again, once."""

    def __init__(self, settings: CageSettings, coils: Coils) -> None:
        super().__init__(settings, coils)
        assert settings.controller
        self._lines = settings.controller
        self._port: Port | None = None
        self._unread, self._last_set, self._last_heard = b'', '', ''
        self._asked_at, self._unanswered = -math.inf, 0
        self._silent_since = math.inf
        self._order, self._overheard = '', b''
        self._refusals: dict[str, str] = {}
        self._remarks: dict[str, str] = {}

    def prepare(self) -> None:
        """Waits for the field to come to rest, since an earlier run may have left it on."""
        self._tell_off()
        if not self._lines.read:
            return
        after, deadline = self.greet(), time.monotonic() + SETTLING_TIME
        while time.monotonic() < deadline:
            self._tell_off()
            time.sleep(_REST_PERIOD)
            before, after = after, self.greet()
            if (self._amps(after - before) <= self._zero_currents / 4).all():
                break
        self.rest = after

    def connect(self) -> None:
        try:
            self._port = self._port or Port(self._lines.port, self._lines.baud, 'cage')
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from None

    def greet(self) -> Array:
        """Asks for the field until it comes. Nothing else is sent."""
        deadline = time.monotonic() + _BOOT_TIME
        while not self._listen():
            if time.monotonic() > deadline:
                raise self._silence(_BOOT_TIME)
            time.sleep(0.01)
        assert self.answer is not None
        return self.answer

    def _command(self, field: Array) -> None:
        self._last_set = self._lines.command_for(field)
        self._send(self._last_set)
        self._order = 'set'

    def objections(self, is_astray: bool) -> dict[str, str]:
        return (self._remarks if is_astray else {}) | self._refusals

    def measure(self) -> bool:
        if not self._lines.read:
            self.connect()
            self._discard()  # which also shows a connection that has been closed
            return False
        if self._listen():
            return True
        silence = time.monotonic() - self._silent_since
        if silence > self._settings.command_timeout and self._unanswered > 2:
            raise self._silence(silence)
        return False

    def close(self) -> None:
        port, self._port, self._unread = self._port, None, b''
        if port:
            port.close()

    def _tell_off(self) -> None:
        # After a `set`, a late reply to that would be blamed on `switch_off`.
        self._order = '' if self._last_set else 'switch_off'
        self._send(self._lines.switch_off)
        if self._port and not self._lines.read:  # no answer will show that it has arrived
            try:
                self._port.deliver()
            except OSError as error:
                raise self._failure(error.strerror or str(error)) from None

    def _owes_answer(self) -> bool:
        return bool(self._lines.read)

    def _listen(self) -> bool:
        """A lost answer must not hold up the commands, so it is looked for again at each step."""
        assert self._lines.read
        now, patience = time.monotonic(), 0.0
        if now - self._asked_at > self._settings.reply_timeout:
            self._discard()
            self._send(self._lines.read)
            self._asked_at, self._silent_since = now, min(self._silent_since, now)
            self._unanswered += 1
            patience = min(self._settings.reply_timeout, 0.5 / self._settings.rate)
        while (line := self._next_line(now + patience)) is not None:
            if line in ('', self._last_set, self._lines.read, self._lines.switch_off):
                continue  # an echo
            self._last_heard, numbers = line, field_in(line)
            if numbers is not None and np.abs(numbers).max() * self._lines.tesla < LARGEST_FIELD:
                self._asked_at, self._silent_since, self._unanswered = -math.inf, math.inf, 0
                self._last_heard = ''
                self._take(numbers * self._lines.tesla)
                return True
        return False

    def _send(self, line: str) -> None:
        for is_last in (False, True):
            self._discard(keep=True)  # a write would not show that the other end has gone
            self.connect()
            assert self._port
            self._port.unsent = (line + self._lines.terminator).encode()
            try:
                self._port.flush()
                if not self._port.unsent:
                    return
                problem = 'it has stopped reading'
            except OSError as error:
                problem = error.strerror or str(error)
            self.close()
            if is_last:
                raise self._failure(problem)

    def _discard(self, keep: bool = False) -> None:
        """Reads all that is waiting, so that text such as `OK` is not taken for an answer."""
        for _ in range(_MOST_READS):
            if not self._receive(0.0):
                break
        self._unread = self._unread[-_LONGEST_LINE:] * keep

    def _next_line(self, deadline: float) -> str | None:
        while len(parts := re.split(rb'[\r\n]', self._unread, maxsplit=1)) < 2:
            left = deadline - time.monotonic()
            if len(self._unread) > _LONGEST_LINE or left < 0 or not self._receive(left):
                return None
        line, self._unread = parts
        return line.decode('utf-8', 'replace').replace('\ufffd', '\0').strip()

    def _receive(self, patience: float) -> bool:
        if not self._port or not select.select([self._port], [], [], patience)[0]:
            return False
        with contextlib.suppress(OSError):
            self._unread += (data := self._port.receive())
            self._overhear(data)
            return True
        self.close()
        return False

    def _overhear(self, data: bytes) -> None:
        """Keeps the replies that are no field, only to quote them. No safety rule uses them."""
        *lines, self._overheard = re.split(rb'[\r\n]', (self._overheard + data)[-_LONGEST_LINE:])
        key, sent = self._order, self._last_set or self._lines.switch_off
        for line in (one.decode('utf-8', 'replace').strip() for one in lines if key):
            quote = (
                f'The cage\'s controller answered "{sent}" with {line[:60]!r}. Check '
                f'cage.controller.{key} and line_end.'
            )
            if line.upper() in ('', 'OK') or line in (sent, self._lines.read):
                continue
            if _REFUSAL.search(line):
                self._refusals[key] = quote
            elif key == 'set' and field_in(line) is None:
                self._remarks[key] = quote

    def _silence(self, seconds: float) -> DeviceError:
        asked = f'"{self._lines.read}"'
        if not self._last_heard:
            return self._failure(f'it has not answered {asked} for {seconds:.1f} s')
        return self._failure(
            f'it answers {asked} with {self._last_heard[:60]!r}, which is not a field of three '
            f'numbers in {self._lines.unit}'
        )

    def _failure(self, problem: str) -> DeviceError:
        return DeviceError(f"the cage's controller at {self._lines.port}: {problem}")
