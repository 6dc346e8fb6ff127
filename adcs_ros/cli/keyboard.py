"""What the operator types during a procedure. Reading it never holds up the run."""

import os
import select

_INPUT = 0
_ABORTS = ('abort', 'a')


class Keyboard:
    def __init__(self) -> None:
        self.is_terminal = os.isatty(_INPUT)
        self.wants_abort = False
        self._lines: list[str] = []
        self._rest, self._is_open = b'', True

    def confirms(self, is_prompting: bool) -> bool:
        """Whether the prompt is confirmed. An early Enter is ignored, but piped lines are kept."""
        *lines, self._rest = (self._rest + self._read()).split(b'\n')
        self._lines += [line.decode(errors='replace').strip().lower() for line in lines]
        if self._lines[:1] and self._lines[0] in _ABORTS:
            self.wants_abort = True
        elif self._lines and (is_prompting or self.is_terminal):
            return self._lines.pop(0) in ('', 'y', 'yes', 'ok') and is_prompting
        return False

    def _read(self) -> bytes:
        try:
            # A job in the background that read its terminal would be suspended.
            if not self._is_open or (self.is_terminal and os.tcgetpgrp(_INPUT) != os.getpgrp()):
                return b''
            if len(self._lines) > 100 or not select.select([_INPUT], [], [], 0)[0]:
                return b''
            data = os.read(_INPUT, 1024)
        except OSError:
            data = b''
        self._is_open = bool(data) or self.is_terminal
        return data
