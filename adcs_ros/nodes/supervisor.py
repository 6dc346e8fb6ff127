"""Starting and stopping the graph's processes, where there is no `ros2 launch`."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from itertools import groupby

import yaml

from adcs_ros.nodes.graph import NodeSpec

_PR_SET_PDEATHSIG = 1
_PATIENCE = 15.0  # seconds for a node to stop before it is killed


def command_line(node: NodeSpec, ros_arguments: Sequence[str]) -> list[str]:
    words = [
        sys.executable,
        '-m',
        f'adcs_ros.nodes.{node.kind}',
        '--ros-args',
        '-r',
        f'__node:={node.name}',
    ]
    for key, value in node.parameters.items():
        quoted = yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1e9).strip()
        words += ['-p', f'{key}:={quoted if isinstance(value, str) else value}']
    return [*words, '--', *ros_arguments]


class Supervisor:
    """Use in a `with` block. The nodes' output goes to `echo`, a line at a time."""

    def __init__(
        self, nodes: Sequence[NodeSpec], ros_arguments: Sequence[str], echo: Callable[[str], None]
    ) -> None:
        self._nodes, self._ros_arguments, self._echo = nodes, ros_arguments, echo
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._readers: list[threading.Thread] = []

    def __enter__(self) -> 'Supervisor':
        prctl = getattr(ctypes.CDLL(None), 'prctl', lambda *_: 0)
        environment = {
            'RCUTILS_CONSOLE_OUTPUT_FORMAT': '{name}: {message}',
            'OPENBLAS_NUM_THREADS': '1',
            **os.environ,
        }
        try:
            for node in self._nodes:
                self._processes[node.name] = subprocess.Popen(
                    command_line(node, self._ros_arguments),
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    errors='replace',
                    start_new_session=True,  # Ctrl-C reaches only us, and we stop them in order
                    preexec_fn=lambda: prctl(
                        _PR_SET_PDEATHSIG, signal.SIGTERM
                    ),  # even if we are killed
                )
        except BaseException:
            self.__exit__()
            raise
        for process in self._processes.values():
            self._readers.append(threading.Thread(target=self._relay, args=[process], daemon=True))
            self._readers[-1].start()
        return self

    def _relay(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout
        with process.stdout:
            for line in process.stdout:
                self._echo(line.rstrip())

    def casualties(self) -> dict[str, int]:
        """The exit code of each node that has ended."""
        return {name: p.returncode for name, p in self._processes.items() if p.poll() is not None}

    def __exit__(self, *_: object) -> None:
        started = sorted(
            (n for n in self._nodes if n.name in self._processes), key=lambda n: n.stage
        )
        for _stage, nodes in groupby(started, lambda node: node.stage):
            processes = [self._processes[node.name] for node in nodes]
            for process in processes:
                process.terminate()
            deadline = time.monotonic() + _PATIENCE
            for process in processes:
                try:
                    process.wait(max(deadline - time.monotonic(), 0))
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
        for reader in self._readers:
            reader.join(_PATIENCE)  # the cage's watchdog may still be at work
