"""When the loop gathers samples for `magnetometer_batch`, and when it stops for the fit."""

from adcs_ros.numerics.compiled import kernel

BATCH_DOUBTFUL_SEARCHES = 3
"""[searches] Each is a window longer than the last. After these the model is to blame."""
BATCH_STRAIN = 50.0
"""[1] Torque noise this far above the configured one suggests a wrong first fit."""


class SearchWindow:
    length: float
    """Seconds. It is above 0 where only a batch can find the attitude."""
    searching: bool
    """Whether there is no filter yet."""
    checking: bool
    """Whether the filter runs on, in doubt, until a batch can give a second opinion."""
    searches: int
    start: float
    end: float


@kernel
def open_at(window: SearchWindow, t: float, checking: bool) -> None:
    window.searching = not checking
    window.checking = checking
    window.start = t
    window.end = t + window.length * min(1 + window.searches, BATCH_DOUBTFUL_SEARCHES)
    window.searches += 1


@kernel
def is_due(window: SearchWindow, t: float) -> bool:
    return (window.searching or window.checking) and t > window.end


@kernel
def check_if_strained(window: SearchWindow, t: float, torque_scale: float) -> None:
    """Far more torque noise than configured is needed by a wrong solution, or by a poor model."""
    doubtful = window.searches < BATCH_DOUBTFUL_SEARCHES
    if torque_scale > BATCH_STRAIN and doubtful and not window.checking:
        open_at(window, t, True)
