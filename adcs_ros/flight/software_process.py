"""Flight software as a process on this computer, with lines on its standard input and output."""

import contextlib
import os
import select
import signal
import subprocess
import time
from collections import deque
from collections.abc import Iterator

from adcs_ros.flight.protocol import DONE, Comment, Line, Nonsense, Parser, Splitter, printable
from adcs_ros.validation.errors import InputError, RunError

_LAST_LINES = 8
_SHOWN = 160  # bytes of each of those lines that a message shows
_KEPT_STDERR = 2**20  # bytes
_READ_SIZE = 2**16
_MOST_UNREAD = 100_000  # lines from a program that writes and does not read
_MOST_LINES = 10_000  # in answer to one step; a program that says more is stuck in a loop
_EXIT_TIME = 2.0  # s for the software to finish its own files, once its input has ended
_CANNOT_START = (126, 127)  # what a shell returns for a file that it cannot run, or cannot find
# This shell's input closes when we die, however that happens. It then kills the software's group.
_WATCHDOG = 'read line; kill -KILL -"$0"'


class Broken(RunError):
    """The software hung, died or broke the protocol. The message says what it did."""


class SoftwareProcess:
    """Use it in a `with` block, which leaves none of its processes behind."""

    def __init__(self, command: str, patience: float, seed: int) -> None:
        """`patience` is in seconds, from the start of one `send` to the last line of the answer."""
        self._command, self._patience, self._deadline = command, patience, 0.0
        self._splitter, self._unread = Splitter(), deque[bytes]()
        self._last = deque[bytes](maxlen=_LAST_LINES)
        self.stderr = bytearray()
        """The last megabyte of the software's standard error."""
        self._process = subprocess.Popen(
            command,
            shell=True,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {'ADCS_SEED': str(seed)},
            start_new_session=True,
        )
        self._watchdog = subprocess.Popen(
            ['/bin/sh', '-c', _WATCHDOG, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        pipes = self._process.stdin, self._process.stdout, self._process.stderr
        self._in, self._out, self._err = (pipe.fileno() for pipe in pipes if pipe)
        os.set_blocking(self._in, False)
        self._poll, self._open = select.poll(), {self._out, self._err}
        for pipe in self._open:
            self._poll.register(pipe, select.POLLIN)

    def __enter__(self) -> 'SoftwareProcess':
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._watchdog.kill()
        with self._watchdog, self._process:  # which closes the pipes, and waits
            pass

    def send(self, data: bytes) -> None:
        self._deadline = time.monotonic() + self._patience
        while True:
            try:
                data = data[os.write(self._in, data) :]
            except BlockingIOError:
                pass
            except BrokenPipeError:  # what it said before it died is still to be read
                return
            if not data:
                return
            self._poll.register(self._in, select.POLLOUT)
            in_time = self._wait()
            self._poll.unregister(self._in)
            if not in_time or len(self._unread) > _MOST_UNREAD:
                raise Broken('does not read its input')

    def answer(self, parser: Parser) -> Iterator[Line | None]:
        """The lines with which the software answers a step, up to its `done`."""
        for _ in range(_MOST_LINES):
            if (line := parser.parse(self._line())) is DONE:
                return
            yield line
        raise Broken(f'wrote {_MOST_LINES:,} lines, and none was "done"')

    def finish(self, parser: Parser) -> Iterator[Comment]:
        """Closes the software's input, lets it exit, and gives its last `#` lines."""
        assert self._process.stdin
        self._process.stdin.close()
        self._ending()
        for line in map(parser.parse, self._unread):
            if line is DONE:
                raise Broken('had answered "done" more often than it was sent "step"')
            if isinstance(line, Comment):
                yield line

    def explain(self, problem: Broken | Nonsense, at_first_step: bool) -> str:
        """What follows "the software" in a message. A command that cannot run is an InputError."""
        if at_first_step and self._process.returncode in _CANNOT_START:
            raise InputError(
                f'--software: "{self._command}" cannot be started.{self._last_lines()}'
            ) from None
        deed = f'broke the protocol: {problem}' if isinstance(problem, Nonsense) else problem
        return f'{deed}.{self._last_lines()}'

    def _line(self) -> bytes:
        while not self._unread:
            if self._out not in self._open:
                raise Broken(self._ending() or 'closed its output')
            if not self._wait():
                raise Broken(self._ending(0.0) or self._silence())
        self._last.append(line := self._unread.popleft())
        return line

    def _last_lines(self) -> str:
        """The software's latest output, to follow a sentence about what went wrong."""
        self._deadline = time.monotonic() + 0.05  # it may still be writing why it failed
        while self._err in self._open and self._wait():
            pass
        outputs = {
            'standard output': [*self._last, self._splitter.rest * (not self._unread)],
            'standard error': bytes(self.stderr).splitlines(),
        }
        text = ''
        for name, lines in outputs.items():
            if lines := [line for line in lines if line.strip()][-_LAST_LINES:]:
                text += f'\nIts last lines on {name}:'
                text += ''.join(f'\n    {printable(line[:_SHOWN])}' for line in lines)
        return text or '\nIt has written nothing.'

    def _silence(self) -> str:
        return (
            f'did not answer "done" in {self._patience:g} s. It must end that line with a newline '
            'and flush its output; if it is only slow, raise --timeout'
        )

    def _ending(self, seconds: float = _EXIT_TIME) -> str | None:
        """How the software ended, or None if it still runs after these seconds."""
        self._deadline = time.monotonic() + seconds
        while self._open and len(self._unread) < _MOST_UNREAD and self._wait():
            pass
        try:
            status = self._process.wait(max(self._deadline - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            return None
        number = -status if status < 0 else status - 128  # as a shell reports its child's
        if 0 < number < signal.NSIG:
            return f'was ended by signal {number} ({signal.strsignal(number)})'
        return f'exited with status {status}'

    def _wait(self) -> bool:
        """Take in what comes next. False once the time is up."""
        left = self._deadline - time.monotonic()
        ready = self._poll.poll(min(max(left, 0.0), 3600.0) * 1000)
        for pipe, _ in ready:
            if pipe == self._in:
                continue
            if not (data := os.read(pipe, _READ_SIZE)):
                self._poll.unregister(pipe)
                self._open.remove(pipe)
            elif pipe == self._out:
                self._unread += self._splitter.feed(data)
            else:
                self.stderr += data
                del self.stderr[:-_KEPT_STDERR]
        return left > 0
