"""Stepper sliders on a GRBL or Marlin board. Both answer each line with `ok`, or with an error."""

import re
import select
import time
from collections.abc import Sequence

from adcs_ros.hardware.ports import Port
from adcs_ros.validation.errors import DeviceError
from adcs_ros.world.world_settings import SliderDrive

_BOOT_TIME = 2.5  # s; opening its port restarts an Arduino, which loses what it is sent meanwhile
_REPLY_TIME = 5.0  # s, on top of the time that a move takes
_WELCOME = re.compile(r'Grbl\w* \d|start$')
# Marlin says `ok` even after a line that it did not carry out, and only warns with `echo:`.
_REFUSAL = re.compile(r'error|alarm|!!|echo:\s*(unknown command|home|endstops hit)', re.I)


class GcodeSliders:
    """Moves are relative, so the board need not be homed."""

    def __init__(self, drive: SliderDrive, letters: Sequence[str]) -> None:
        assert drive.port
        self._drive, self._letters, self._unread = drive, letters, b''
        try:
            self._port = Port(drive.port, drive.baud, 'sensors')
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from None
        try:
            deadline = time.monotonic() + _BOOT_TIME
            while self._line(deadline) is not None:
                pass  # its welcome
            self._obey('G21')  # millimetres
        except BaseException:
            self.close()
            raise

    def move(self, slider: int, metres: float) -> None:
        """A move's `ok` only says that it is queued, so a dwell follows, whose `ok` comes last."""
        seconds = 2 * abs(metres) / self._drive.speed
        self._obey('G91')  # each time, since a board that has restarted is absolute again
        self._obey(f'G1 {self._letters[slider]}{metres * 1e3:.3f} F{self._drive.speed * 6e4:.1f}')
        self._obey('G4 P0.01', seconds)

    def close(self) -> None:
        self._port.close()

    def _obey(self, command: str, seconds: float = 0.0) -> None:
        deadline = time.monotonic() + seconds + _REPLY_TIME
        try:
            self._port.unsent = f'{command}\n'.encode()
            self._port.flush()
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from None
        while (line := self._line(deadline)) is not None:
            if line.startswith('ok'):
                return
            if _WELCOME.match(line):
                raise self._failure(f'it restarted during "{command}"')
            if _REFUSAL.match(line):
                advice = '; if it is locked, home it or send it $X' * ('error:9' in line)
                raise self._failure(f'it answered "{command}" with {line[:60]!r}{advice}')
        raise self._failure(f'it did not answer "{command}"; check its port and baud')

    def _line(self, deadline: float) -> str | None:
        while b'\n' not in self._unread:
            left = deadline - time.monotonic()
            if left < 0 or not select.select([self._port], [], [], left)[0]:
                return None
            try:
                self._unread += self._port.receive()
            except OSError as error:
                raise self._failure(error.strerror or str(error)) from None
        line, _, self._unread = self._unread.partition(b'\n')
        return line.decode('ascii', 'replace').strip()

    def _failure(self, problem: str) -> DeviceError:
        return DeviceError(f"the sliders' board at {self._drive.port}: {problem}")
