"""A sensor that gathers speed, as in a car, so that its velocity is no longer near zero.

The mean force then leans, as it also does when the tilt is wrong. Its vertical part tells the two
apart: an acceleration leaves that at g, and a wrong tilt leaves the whole length at g (Eq. 9.2).
Until it is clear that the tilt is wrong, the gyro alone carries it. A lean that swings round with
the body is a bend, however gentle, since a wrong tilt stays where it is in reference axes.
"""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs import blocks
from adcs_ros.estimation.ahrs.blocks import (
    LASTING_TIME,
    LONG_TIME,
    RECENT_MEMORY,
    TURNING_RATE,
    WIDE_ANGLE,
)
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.odds import LIKELY
from adcs_ros.estimation.core.state import Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.numerics.compiled import kernel

LEAST_TRAVEL_SPEED = 0.3
"""[m/s] A hand's ordinary swing is slower."""
FORCE_MARGIN = 0.03
"""[m/s²] By which the mean force's length must be clear of both cases' midpoint..."""
SHAKE_MARGIN = 0.05
"""[1] ...plus this share of the shaking."""
LARGEST_SPEED = 70.0
"""[m/s] No car gains more in one direction."""


class SustainedAcceleration:
    enabled: bool
    gravity: float
    """As this sensor reads it."""
    gravity_time: float
    turning: float
    """The mean square of the rate."""
    active: bool
    certain: bool
    """Whether the force is clearly more than gravity."""
    distrust: float
    """At 1, the tilt is taken to be wrong after all."""
    velocity_ref: Vector
    lean_ref: Vector
    lean_body: Vector
    """The velocity gained since the tilt was last upheld, and the horizontal force back then."""


@kernel
def begins(
    bank: Bank, sustained: SustainedAcceleration, force_ref: Vec, rate: Vec, dt: float
) -> bool:
    """Call at the end of each block while it stays, with the zero velocity in hand."""
    x, at = bank.filters[MAIN].state.x, bank.model.index.velocity
    sustained.turning = blocks.low_pass(sustained.turning, g.dot(rate, rate), dt, RECENT_MEMORY)
    # A fast turn spoils the tilt and keeps no course, so the velocity must then show more.
    gate = LIKELY * (1 + sustained.turning / TURNING_RATE**2)
    fast = math.hypot(x[at], x[at + 1]) > LEAST_TRAVEL_SPEED
    if fast and banks.innovate(bank, MAIN, 1.0) > gate:
        sustained.active, sustained.certain = True, False
        _uphold_tilt(sustained, g.ZERO, g.ZERO)
        return True
    sustained.gravity_time = min(sustained.gravity_time + dt, RECENT_MEMORY)
    sustained.gravity = blocks.low_pass(sustained.gravity, force_ref[2], dt, sustained.gravity_time)
    return False


@kernel
def _uphold_tilt(sustained: SustainedAcceleration, lean_ref: Vec, lean_body: Vec) -> None:
    sustained.distrust = 0.0
    g.put(sustained.velocity_ref, g.ZERO)
    g.put(sustained.lean_ref, lean_ref)
    g.put(sustained.lean_body, lean_body)


@kernel
def follow_bend(sustained: SustainedAcceleration, q: Quat, slow_force_ref: Vec) -> None:
    lean_ref = slow_force_ref[0], slow_force_ref[1], 0.0
    lean_body = g.rotate(g.conjugate(q), lean_ref)
    swing = g.angle_between(g.vec(sustained.lean_ref), lean_ref)
    if g.vec(sustained.lean_ref) == g.ZERO:
        _uphold_tilt(sustained, lean_ref, lean_body)
    elif swing > WIDE_ANGLE:
        if g.angle_between(g.vec(sustained.lean_body), lean_body) < swing / 2:
            _uphold_tilt(sustained, lean_ref, lean_body)
        g.put(sustained.lean_ref, lean_ref)
        g.put(sustained.lean_body, lean_body)


@kernel
def tilt_is_wrong(
    sustained: SustainedAcceleration, slow_force_ref: Vec, shake: float, dt: float
) -> bool:
    """Call at the end of each block while it travels."""
    east, north, up = slow_force_ref
    length, margin = g.norm(slow_force_ref), FORCE_MARGIN + SHAKE_MARGIN * shake
    halfway = (length - up) / 2
    sustained.certain = length - sustained.gravity > halfway + margin
    if abs(length - sustained.gravity) < halfway - margin:
        sustained.distrust += dt / LASTING_TIME
    elif sustained.certain:
        sustained.distrust = max(sustained.distrust - dt / LONG_TIME, 0.0)
    else:
        sustained.distrust += dt / LONG_TIME
    sustained.velocity_ref[0] += east * dt
    sustained.velocity_ref[1] += north * dt
    speed = math.hypot(sustained.velocity_ref[0], sustained.velocity_ref[1])
    return sustained.distrust >= 1 or speed > LARGEST_SPEED
