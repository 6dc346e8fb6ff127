"""Mello's (2023) adaptation over a sliding window: the baseline that ours is compared with.

Q is adapted in the form (5.27), the mean of Δx Δxᵀ. It is (4.20) in the steady state, and unlike
that it cannot lose positive definiteness. Neither rule goes below the configured noise.
"""

import math
from enum import IntEnum
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation.kalman import Innovation
from adcs_ros.estimation.observations import Observation
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.estimation.state import MAX_STATES, PerState, Square
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.samples import Array

LENGTH = 100
ETA = 0.8


class Rule(IntEnum):
    NONE = 0
    WINDOW_R = 1
    WINDOW_Q = 2


class Windows:
    rule: int
    ring: Annotated[Array, LENGTH, max(3 * MAX_SOURCES, MAX_STATES)]
    """For R, three columns of residuals for each source. For Q, the corrections Δx."""
    residuals: Annotated[Array, MAX_SOURCES]
    """How many each source has given."""
    epochs: int
    """An epoch is the updates that share a stamp."""
    correction: PerState
    corrected: bool
    elapsed: float
    """From the epoch before to this one, s."""
    extra_walk: Square
    """The covariance that a second adds, beyond the configured Q."""


@kernel
def reset(windows: Windows, n: int) -> None:
    windows.residuals[:] = 0.0
    windows.correction[:] = 0.0
    windows.epochs, windows.corrected, windows.elapsed = 0, False, 0.0
    algebra.fill(windows.extra_walk, n, n, 0.0)


@kernel
def _mean_product(windows: Windows, i: int, j: int) -> float:
    total = 0.0
    for k in range(LENGTH):
        total += windows.ring[k, i] * windows.ring[k, j]
    return total / LENGTH


@kernel
def _stretch(windows: Windows, source: int, axis: int, own: Mat, noise: Mat) -> float:
    """√s* of (4.9)."""
    sampled = _mean_product(windows, 3 * source + axis, 3 * source + axis)
    return math.sqrt(max((sampled - own[axis][axis]) / noise[axis][axis], 1.0))


@kernel
def scale_noise(
    windows: Windows, source: int, seen: Observation, innovation: Innovation, response: Mat
) -> None:
    """(4.3) to (4.9), in body axes. `response` takes those to the residual's."""
    to_body, count = g.transposed(response), int(windows.residuals[source])
    g.put(windows.ring[count % LENGTH], g.apply(to_body, g.vec(innovation.residual)), 3 * source)
    windows.residuals[source] += 1
    if count + 1 < LENGTH:
        return
    whitener, noise = g.mat(innovation.whitener), g.mat(seen.noise)
    expected = algebra.inverse_covariance(g.product(g.transposed(whitener), whitener))
    own = g.sandwich(to_body, g.mat_add(expected, g.mat(innovation.noise), -1.0))  # H P Hᵀ
    stretch = (
        (_stretch(windows, source, 0, own, noise), 0.0, 0.0),
        (0.0, _stretch(windows, source, 1, own, noise), 0.0),
        (0.0, 0.0, _stretch(windows, source, 2, own, noise)),
    )
    g.put_mat(seen.noise, g.sandwich(stretch, noise))


@kernel
def note_update(windows: Windows, correction: Array, n: int) -> None:
    windows.corrected = True
    for i in range(n):
        windows.correction[i] += correction[i]


@kernel
def _end_epoch(windows: Windows, n: int) -> None:
    """(5.27), through the low-pass filter (4.21)."""
    for i in range(n):
        windows.ring[windows.epochs % LENGTH, i] = windows.correction[i]
        windows.correction[i] = 0.0
    windows.epochs += 1
    # The first window holds the alignment's corrections, which are no process noise.
    if windows.epochs >= 2 * LENGTH:
        for i in range(n):
            for j in range(n):
                sampled = _mean_product(windows, i, j) / windows.elapsed
                windows.extra_walk[i, j] += ETA * (sampled - windows.extra_walk[i, j])
    windows.corrected, windows.elapsed = False, 0.0


@kernel
def add_noise(windows: Windows, covariance: Array, step_noise: Array, dt: float, n: int) -> None:
    """To a step of dt that has just been made."""
    if windows.corrected and windows.elapsed > 0:
        _end_epoch(windows, n)
    windows.elapsed += dt
    algebra.accumulate(covariance, windows.extra_walk, n, dt)
    algebra.accumulate(step_noise, windows.extra_walk, n, dt)
