"""A sensor whose firmware smooths its samples, with y ← y + a (x − y).

It then lags by the time L = Δt (1 − a) / a, and its noise is no longer white. The sample before
undoes both exactly (Eq. 8.12):

    x = y + (L / Δt) (y − y_before)
"""

from typing import Any

from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel


@kernel
def undo(y: Any, change: Any, periods: Any) -> Vec:
    """`periods` is L / Δt. Each component may also be an array of samples."""
    return y[0] + periods * change[0], y[1] + periods * change[1], y[2] + periods * change[2]
