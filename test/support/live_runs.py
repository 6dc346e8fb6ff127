"""`adcs run`, and other commands, in the background."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from waiting import wait

needs_ros2 = pytest.mark.skipif(
    not shutil.which('ros2'), reason='ros2 is not in the ROS wheels; source a built workspace'
)


def is_running(pid):
    with contextlib.suppress(OSError):
        return ') Z ' not in Path(f'/proc/{pid}/stat').read_text()
    return False


def node_command(kind, config, *parameters):
    """One node, as a user starts it."""
    words = [word for pair in (f'config:={config}', *parameters) for word in ('-p', pair)]
    return [sys.executable, '-m', f'adcs_ros.nodes.{kind}_node', '--ros-args', *words]


class Session:
    def __init__(self, log, command, variables=None, stdin=subprocess.DEVNULL):
        self._log = log
        with log.open('w') as file:
            self.process = subprocess.Popen(
                command,
                stdin=stdin,
                stdout=file,
                stderr=file,
                env=os.environ | (variables or {}),
                start_new_session=True,
            )

    def end(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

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
            name: pid
            for pid, line in commands.items()
            for name in re.findall(r'__node:=(\w+)', line)
        }

    def ctrl_c(self, code=0):
        os.killpg(self.process.pid, signal.SIGINT)
        assert self.process.wait(60) == code, self.output()
        assert 'without all its listeners' not in self.output()


class Background(Session):
    def __init__(self, folder, words, prefix=(), stdin=subprocess.DEVNULL):
        folder.mkdir(exist_ok=True)
        self.out = folder / 'out'
        command = [*prefix, sys.executable, '-m', 'adcs_ros', 'run', '--out', self.out, *words]
        super().__init__(folder / 'output.txt', command, stdin=stdin)

    def summary(self):
        return json.loads((self.out / 'summary.json').read_text())
