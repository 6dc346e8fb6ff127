"""`adcs run` in the background."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from waiting import wait


def is_running(pid):
    with contextlib.suppress(OSError):
        return ') Z ' not in Path(f'/proc/{pid}/stat').read_text()
    return False


class Background:
    def __init__(self, folder, words, prefix=()):
        folder.mkdir(exist_ok=True)
        self.out, self._log = folder / 'out', folder / 'output.txt'
        command = [*prefix, sys.executable, '-m', 'adcs_ros', 'run', '--out', self.out, *words]
        with self._log.open('w') as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)

    def output(self):
        return self._log.read_text()

    def wait_for(self, text):
        wait(lambda: text in self.output() or self.process.poll() is not None)
        assert text in self.output(), self.output()

    def nodes(self):
        pids = (
            Path(f'/proc/{self.process.pid}/task/{self.process.pid}/children').read_text().split()
        )
        commands = {int(pid): Path(f'/proc/{pid}/cmdline').read_text() for pid in pids}
        return {
            found[1]: pid
            for pid, line in commands.items()
            if (found := re.search(r'__node:=(\w+)', line))
        }

    def ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)
        assert self.process.wait(60) == 0, self.output()
        assert 'without all its listeners' not in self.output()

    def summary(self):
        return json.loads((self.out / 'summary.json').read_text())
