"""Starting and stopping the graph's processes, where there is no `ros2 launch`."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from itertools import groupby

import yaml

from adcs_ros.host import journal
from adcs_ros.host.processes import NEXT_NODE, UNLIMITED_TERM, Lease, end_with_parent
from adcs_ros.nodes.starting.graph import THRIFTY_VARIABLES, NodeSpec

_MOST_RESTARTS, _RESTART_WINDOW = 3, 60.0
_BAD_INPUT = 2
_PATIENCE = 15.0  # seconds for a node to stop before it is killed


def command_line(
    node: NodeSpec, ros_arguments: Sequence[str], others: Sequence[NodeSpec] = ()
) -> list[str]:
    """The `others` are of the same kind, and run in the same process."""
    module = f'adcs_ros.nodes.{node.kind}_node'
    words = [sys.executable, '-m', module, *_arguments(node, ros_arguments)]
    for other in others:
        words += ['--', NEXT_NODE, *_arguments(other, ros_arguments)]
    return words


def _arguments(node: NodeSpec, ros_arguments: Sequence[str]) -> list[str]:
    words = ['--ros-args', '-r', f'__node:={node.name}']
    for key, value in node.parameters.items():
        quoted = yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1e9).strip()
        words += ['-p', f'{key}:={quoted if isinstance(value, str) else value}']
    return [*words, '--', *ros_arguments]


class Supervisor:
    """Use in a `with` block. The nodes' output goes to `echo`, a line at a time.

    The nodes stop by themselves unless `revive` is called at least once in each `lease_term`.
    """

    def __init__(
        self,
        nodes: Sequence[NodeSpec],
        ros_arguments: Sequence[str],
        echo: Callable[[str], None],
        lease_term: float = UNLIMITED_TERM,
    ) -> None:
        self.lease = Lease(lease_term)
        self._nodes = nodes
        self._journal = journal.Journal(
            nodes[0].environment.get(journal.VARIABLE) if nodes else None
        )
        self._ros_arguments = ros_arguments
        self._echo = echo
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._readers: list[threading.Thread] = []
        self._restarts: dict[str, list[float]] = {node.name: [] for node in nodes}
        self.incidents: list[str] = []

    def __enter__(self) -> 'Supervisor':
        try:
            for node in self._nodes:
                if node.name not in self._processes:
                    self._start(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _together(self, node: NodeSpec) -> list[NodeSpec]:
        """The nodes of its process."""
        if not node.is_light:
            return [node]
        return [one for one in self._nodes if one.is_light and one.kind == node.kind]

    def _start(self, node: NodeSpec) -> None:
        self.lease.renew()
        together = self._together(node)
        process = subprocess.Popen(
            command_line(together[0], self._ros_arguments, together[1:]),
            env={
                'RCUTILS_CONSOLE_OUTPUT_FORMAT': '{name}: {message}',
                **THRIFTY_VARIABLES,
                **os.environ,
                **node.environment,
                **self.lease.environment,
            },
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding='utf-8',
            errors='replace',
            start_new_session=True,  # Ctrl-C reaches only us, and we stop them in order
            preexec_fn=end_with_parent,
        )
        self._processes |= dict.fromkeys((one.name for one in together), process)
        self._readers.append(threading.Thread(target=self._relay, args=[process], daemon=True))
        self._readers[-1].start()

    def _relay(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout
        with process.stdout:
            for line in process.stdout:
                self._echo(line.rstrip())

    def pids(self) -> dict[str, int]:
        return {name: process.pid for name, process in self._processes.items()}

    def fate(self, name: str) -> str:
        """Of a node that has ended, as in "cage node was killed by signal 9"."""
        process = self._processes[name]
        return self._journal.fate(name, process.pid, process.returncode)

    def _tell(self, text: str, name: str) -> None:
        self.incidents.append(text)
        self._journal.write('incident', text, node=name)
        self._echo(text)

    def casualties(self) -> dict[str, int]:
        """The exit code of each node that has ended."""
        codes = {process: process.poll() for process in set(self._processes.values())}
        return {n: code for n, p in self._processes.items() if (code := codes[p]) is not None}

    def revive(self) -> dict[str, int]:
        """Start again those that may be, unless their input is bad. Returns the other dead."""
        dead, now = self.casualties(), time.monotonic()
        self.lease.renew()
        if self.lease.lapse:
            return dead
        for node in self._nodes:
            recent = [when for when in self._restarts[node.name] if when > now - _RESTART_WINDOW]
            if (
                node.restarts
                and dead.get(node.name, _BAD_INPUT) != _BAD_INPUT
                and len(recent) < _MOST_RESTARTS
            ):
                for name in (one.name for one in self._together(node)):
                    del dead[name]
                    self._tell(f'The {self.fate(name)}, and was restarted.', name)
                    self._restarts[name] = [*recent, now]
                self._start(node)
        return dead

    def revive_or_give_up(self) -> None:
        """For nodes that a run can do without."""
        for name in self.revive():
            self._tell(f'The {self.fate(name)}. The run goes on without it.', name)
            del self._processes[name]

    def __exit__(self, *_: object) -> None:
        started = sorted(
            (n for n in self._nodes if n.name in self._processes), key=lambda n: n.stage
        )
        for _stage, group in groupby(started, lambda node: node.stage):
            nodes = list(group)
            for process in {self._processes[node.name] for node in nodes}:
                process.terminate()
            self.lease.renew(UNLIMITED_TERM)  # the cage has been told; the rest wait their turn
            self._await_end([node for node in nodes if not node.lingers])
        self._await_end(started)
        for reader in self._readers:
            reader.join(_PATIENCE)  # the cage's watchdog may still be at work
        self.lease.close()

    def _await_end(self, nodes: Sequence[NodeSpec]) -> None:
        deadline = time.monotonic() + _PATIENCE
        for process in (self._processes[node.name] for node in nodes):
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
