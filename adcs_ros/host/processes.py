"""Child processes that do not outlive their parent.

`ros2 launch` loads this file by its path, so it imports only the standard library.
"""

import contextlib
import ctypes
import fcntl
import math
import os
import signal
import tempfile
import time
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), 'prctl', lambda *_: 0)

NEXT_NODE = '--and'
"""On the command line of a process that holds several nodes, between their arguments."""
EVERY_NODE = '--all'
"""On the same command line, before the arguments that all of those nodes get."""
_LEAN = {
    'OPENBLAS_NUM_THREADS': '1',
    'MALLOC_ARENA_MAX': '1',  # or each of DDS's threads keeps a heap of its own
    'MALLOC_MMAP_THRESHOLD_': '1048576',  # or a fit's arrays leave holes in the heap
}

_LEASE_VARIABLE = 'ADCS_LEASE'
STAGE_VARIABLE = 'ADCS_STAGE'
_LONGEST_TURN = 15.0  # s to wait for earlier stages, each of which may take 4 s to empty its queue
LEASE_TERM = 2.5
"""Seconds for which a supervisor of coils may be silent: half of the 5 s in which they go off."""
UNLIMITED_TERM = 1e9  # s
_LOOK_PERIOD = 0.1  # s; a node asks at every message, and a system call each time would slow it


def lean_environment() -> dict[str, str]:
    """Variables that keep a node's memory small, except those that the user has set."""
    return {name: value for name, value in _LEAN.items() if name not in os.environ}


def return_free_memory() -> None:
    """The C library keeps what start-up or a fit has freed, unless it is asked to give it back."""
    getattr(ctypes.CDLL(None), 'malloc_trim', lambda _: 0)(0)


def end_with_parent(number: signal.Signals = signal.SIGTERM) -> None:
    """Call in the child. On Linux it then gets this signal, even if the parent is killed."""
    _prctl(_PR_SET_PDEATHSIG, number)


def is_suspended(pid: int) -> bool:
    with contextlib.suppress(OSError):
        return Path(f'/proc/{pid}/stat').read_bytes().rpartition(b')')[2].split()[0] in b'Tt'
    return False


class Lease:
    """Shows the nodes that their supervisor is alive and not hung.

    It is a nameless file, whose path in /proc is passed on in `environment`. The supervisor locks
    it, and the kernel lifts that lock however the supervisor dies. The file's modification time is
    the moment, on the monotonic clock, at which the lease expires unless it is renewed.
    """

    def __init__(self, term: float = UNLIMITED_TERM) -> None:
        # In memory, since a busy memory card can hold up a write for seconds.
        folder = '/dev/shm' if os.access('/dev/shm', os.W_OK) else None
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        fcntl.flock(self._file, fcntl.LOCK_EX)
        path = Path('/proc/self').resolve() / f'fd/{self._file.fileno()}'
        self.environment = {_LEASE_VARIABLE: str(path)}
        self._term, self._renewed = term, time.monotonic()
        self.lapse = 0.0
        """Seconds between two renewals, if that was ever longer than the term."""
        self.renew()

    def renew(self, term: float | None = None) -> None:
        """A lease that has lapsed is not renewed, since some nodes will have stopped already."""
        now = time.monotonic()
        if not self.lapse and now - self._renewed > self._term:
            self.lapse = now - self._renewed
        if not self.lapse:
            self._term, self._renewed = term or self._term, now
            os.utime(self._file.fileno(), (now, now + self._term))

    def explanation(self) -> str:
        return (
            f'The run was suspended or hung for {self.lapse:.0f} s. Nobody could have stopped the '
            'cage in that time, so the nodes stopped by themselves.'
        )

    def close(self) -> None:
        self._file.close()


class LeaseWatch:
    """A node's view of its supervisor's lease. A node that was started by hand has none."""

    def __init__(self) -> None:
        self._file, self._lost, self._look_at = -1, False, math.inf
        if path := os.environ.get(_LEASE_VARIABLE):
            try:
                self._file, self._look_at = os.open(path, os.O_RDONLY), -math.inf
            except FileNotFoundError:
                self._lost = True

    def is_lost(self) -> bool:
        if not self._lost and (now := time.monotonic()) >= self._look_at:
            self._look_at = now + _LOOK_PERIOD
            try:
                fcntl.flock(self._file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                self._lost = True
            except BlockingIOError:
                self._lost = now > os.fstat(self._file).st_mtime
        return self._lost


class StopOrder:
    """Lets nodes that are all signalled at once, as `ros2 launch` does, stop stage by stage.

    Each running node holds a lock on one byte of the lease's file, at the offset of its stage.
    """

    def __init__(self) -> None:
        self._file, self._stage, self._deadline = -1, 0, math.inf
        with contextlib.suppress(KeyError, OSError):
            stage = int(os.environ[STAGE_VARIABLE])
            self._file = os.open(os.environ[_LEASE_VARIABLE], os.O_RDWR)
            fcntl.lockf(self._file, fcntl.LOCK_SH, 1, stage)
            self._stage = stage

    def is_our_turn(self) -> bool:
        """Call after a stop request. True once the earlier stages have ended, or at a deadline."""
        self._deadline = min(self._deadline, time.monotonic() + _LONGEST_TURN)
        if self._stage and time.monotonic() < self._deadline:
            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, self._stage)
            except (BlockingIOError, PermissionError):
                return False
            fcntl.lockf(self._file, fcntl.LOCK_UN, self._stage)
        self._stage = 0
        return True
