"""Stepper boards, as GRBL 1.1's interface document and Marlin 2's G-code handlers describe them."""

import re
import time

from devices.lines import Device


class Grbl(Device):
    """A move is acknowledged when it is planned. A dwell waits for the planner to empty."""

    done, unknown, locked = 'ok\r\n', 'error:20\r\n', False

    def __init__(self):
        super().__init__()
        self.planned, self._is_relative, self._feed = dict.fromkeys('XYZ', 0.0), False, None
        self.rests_at = 0.0

    def obey(self, command):
        if self.locked:
            return b'error:9\r\n'
        if command in ('G90', 'G91'):
            self._is_relative = command == 'G91'
        elif found := re.fullmatch(r'G1 ?([XYZ])(-?[\d.]+)(?: ?F([\d.]+))?', command):
            self._feed = float(found[3] or self._feed or 0)
            if not self._feed:
                return b'error:22\r\n'
            start = self.planned[found[1]]
            self.planned[found[1]] = float(found[2]) + start * self._is_relative
            seconds = 60 * abs(self.planned[found[1]] - start) / self._feed
            self.rests_at = max(self.rests_at, time.monotonic()) + seconds
        elif re.fullmatch(r'G4 ?P[\d.]+', command):
            time.sleep(max(self.rests_at - time.monotonic(), 0))
            return self.after_dwell().encode()
        elif command != 'G21':
            return self.unknown.format(command).encode()
        return self.done.encode()

    def after_dwell(self):
        return self.done


class Marlin(Grbl):
    done, unknown = 'ok\n', 'echo:Unknown command: "{}"\nok\n'

    def after_dwell(self):
        return 'echo:busy: processing\nok\n'
