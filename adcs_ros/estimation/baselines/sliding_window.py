"""Mello's (2023) adaptation over a sliding window: the baseline that ours is compared with.

    R:  s = max(1, (mean(r²) − H P Hᵀ) / R) for each axis       Eq. 5.6; Mello's (4.3) to (4.9)
    Q:  Q ← Q + η (mean(Δx Δxᵀ) − Q)                            Eq. 5.7; Mello's (5.27) and (4.21)

Δx is the filter's own correction. That form of Q equals Mello's (4.20) in the steady state, and
unlike that it cannot lose positive definiteness. Neither rule goes below the configured noise.
"""

import math
from enum import IntEnum
from typing import Annotated

from adcs_ros.estimation.core.state import MAX_CORE, CoreSquare, PerState
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

WINDOW_LENGTH = 100
"""[samples] Mello's value."""
WINDOW_ETA = 0.8
"""[1] Mello's weight of the newest Q."""


class Rule(IntEnum):
    NONE = 0
    WINDOW_R = 1
    WINDOW_Q = 2


class SlidingWindow:
    rule: int
    ring: Annotated[Array, WINDOW_LENGTH, max(3 * MAX_SOURCES, MAX_CORE)]
    """For R, three columns of residuals for each sensor. For Q, the corrections Δx."""
    residuals: Annotated[Array, MAX_SOURCES]
    """How many each sensor has given."""
    epochs: int
    """An epoch is the updates that share a stamp."""
    correction: PerState
    corrected: bool
    elapsed: float
    """From the epoch before to this one, s."""
    extra_walk: CoreSquare
    """The covariance that a second adds, beyond the configured Q."""


@kernel
def reset(window: SlidingWindow, n: int) -> None:
    window.residuals[:] = 0.0
    window.correction[:] = 0.0
    window.epochs, window.corrected, window.elapsed = 0, False, 0.0
    algebra.fill(window.extra_walk, n, n, 0.0)


@kernel
def _mean_product(window: SlidingWindow, i: int, j: int) -> float:
    total = 0.0
    for k in range(WINDOW_LENGTH):
        total += window.ring[k, i] * window.ring[k, j]
    return total / WINDOW_LENGTH


@kernel
def _stretch(window: SlidingWindow, sensor: int, axis: int, own: Mat, noise: Mat) -> float:
    """√s of Eq. 5.6."""
    sampled = _mean_product(window, 3 * sensor + axis, 3 * sensor + axis)
    return math.sqrt(max((sampled - own[axis][axis]) / noise[axis][axis], 1.0))


@kernel
def matched_noise(
    window: SlidingWindow, sensor: int, noise: Mat, innovation: Innovation, response: Mat
) -> Mat:
    """The sensor's noise as Eq. 5.6 scales it, in body axes. `response` is G of its model."""
    to_body, count = g.transposed(response), int(window.residuals[sensor])
    g.put(
        window.ring[count % WINDOW_LENGTH], g.apply(to_body, g.vec(innovation.residual)), 3 * sensor
    )
    window.residuals[sensor] += 1
    if count + 1 < WINDOW_LENGTH:
        return noise
    whitener = g.mat(innovation.whitener)
    expected = algebra.inverse_covariance(g.product(g.transposed(whitener), whitener))
    own = g.sandwich(to_body, g.mat_add(expected, g.mat(innovation.R), -1.0))  # H P Hᵀ
    stretch = (
        (_stretch(window, sensor, 0, own, noise), 0.0, 0.0),
        (0.0, _stretch(window, sensor, 1, own, noise), 0.0),
        (0.0, 0.0, _stretch(window, sensor, 2, own, noise)),
    )
    return g.sandwich(stretch, noise)


@kernel
def note_update(window: SlidingWindow, correction: Array, n: int) -> None:
    window.corrected = True
    for i in range(n):
        window.correction[i] += correction[i]


@kernel
def _end_epoch(window: SlidingWindow, n: int) -> None:
    """Eq. 5.7."""
    for i in range(n):
        window.ring[window.epochs % WINDOW_LENGTH, i] = window.correction[i]
        window.correction[i] = 0.0
    window.epochs += 1
    # The first window holds the alignment's corrections, which are no process noise.
    if window.epochs >= 2 * WINDOW_LENGTH:
        for i in range(n):
            for j in range(n):
                sampled = _mean_product(window, i, j) / window.elapsed
                window.extra_walk[i, j] += WINDOW_ETA * (sampled - window.extra_walk[i, j])
    window.corrected, window.elapsed = False, 0.0


@kernel
def predict(window: SlidingWindow, dt: float, n: int) -> None:
    """Bring `extra_walk` up to date for a step of dt."""
    if window.corrected and window.elapsed > 0:
        _end_epoch(window, n)
    window.elapsed += dt
