"""Child processes that do not outlive their parent."""

import ctypes
import signal

_PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), 'prctl', lambda *_: 0)


def end_with_parent(number: signal.Signals = signal.SIGTERM) -> None:
    """Call in the child. On Linux it then gets this signal, even if the parent is killed."""
    _prctl(_PR_SET_PDEATHSIG, number)
