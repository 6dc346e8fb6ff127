"""The physics of reaction wheels and magnetorquers.

A wheel on the axis aᵢ has the momentum hᵢ, and is commanded to put the torque τᵢ on the body:

    ḣᵢ = −τᵢ − c sign(hᵢ) − hᵢ / T,    |hᵢ| ≤ its limit,    h = Σ hᵢ aᵢ
    L = R (J ω + h),                   L̇ = R τ_outside

c is the dry friction and T the friction time. J leaves out the wheels' inertia about their own
axes. The step carries L in place of ω, so no error of the integration can make or lose momentum.
"""

import math
from collections.abc import Iterable

import numpy as np

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.world import rigid_body
from adcs_ros.world.actuator_settings import Actuator, Wheels

# Columns of the table of rods and wheels, after the axis. A rod has no momentum.
_MAX_MOMENTUM, _FRICTION, _DECAY, INITIAL_MOMENTUM, _WIDTH = range(3, 8)


def actuator_table(actuators: Iterable[Actuator]) -> Array:
    """A row for each rod and wheel."""
    parts = [np.empty((0, _WIDTH))]
    for actuator in actuators:
        rows = np.zeros((actuator.channels, _WIDTH))
        rows[:, :3] = unit(actuator.axes)
        if isinstance(actuator, Wheels):
            rows[:, _MAX_MOMENTUM] = actuator.max_momentum
            rows[:, _FRICTION] = actuator.friction
            rows[:, _DECAY] = 1 / (actuator.friction_time or math.inf)
            rows[:, INITIAL_MOMENTUM] = actuator.initial_momentum
        parts.append(rows)
    return np.concatenate(parts)


@kernel
def along_axes(table: Array, values: Array, of_wheels: bool) -> Vec:
    """The sum in body axes, over the wheels or over the rods."""
    total = g.ZERO
    for i in range(len(table)):
        if (table[i, _MAX_MOMENTUM] > 0) == of_wheels:
            total = g.add(total, g.scale(g.vec(table[i]), values[i]))
    return total


@kernel
def has_wheels(table: Array) -> bool:
    found = False
    for i in range(len(table)):
        found = found or table[i, _MAX_MOMENTUM] > 0
    return found


@kernel
def spin_wheels(table: Array, commands: Array, momenta: Array, dt: float) -> None:
    for i in range(len(table)):
        limit, friction, decay = table[i, _MAX_MOMENTUM], table[i, _FRICTION], table[i, _DECAY]
        start, drive = momenta[i], -commands[i]
        sign = math.copysign(1.0, start if start else drive)
        span = -math.expm1(-decay * dt) / decay if decay else dt
        end = start + (drive - friction * sign - decay * start) * span
        if end * sign < 0:  # it has stopped, and for the rest of the step friction acts anew
            rest = span * end / (end - start)
            end = math.copysign(max(abs(drive) - friction, 0.0), drive) * rest
        momenta[i] = min(max(end, -limit), limit)


@kernel
def step_with_wheels(
    body: rigid_body.Body, q_body_to_ref: Quat, rate: Vec, before: Vec, after: Vec, dt: float
) -> tuple[Quat, Vec]:
    """One Runge-Kutta step, while the wheels' momentum goes evenly from `before` to `after`."""
    total_ref = g.rotate(q_body_to_ref, g.add(g.apply(body.inertia, rate), before))
    turn_slope = torque_ref = turn = gain_ref = g.ZERO
    for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        trial_turn = g.scale(turn_slope, reach * dt)
        trial_q = g.multiply(q_body_to_ref, g.from_rotation_vector(trial_turn))
        trial_total = g.add(total_ref, g.scale(torque_ref, reach * dt))
        trial_rate = _rate(body, trial_q, trial_total, g.between(before, after, reach))
        turn_slope = rigid_body.turn_rate(trial_turn, trial_rate)
        torque_ref = g.rotate(trial_q, rigid_body.outside_torque(body, trial_q, trial_rate))
        turn = g.add(turn, g.scale(turn_slope, weight * dt))
        gain_ref = g.add(gain_ref, g.scale(torque_ref, weight * dt))
    q = g.normalised(g.multiply(q_body_to_ref, g.from_rotation_vector(turn)))
    return q, _rate(body, q, g.add(total_ref, gain_ref), after)


@kernel
def _rate(body: rigid_body.Body, q_body_to_ref: Quat, total_ref: Vec, wheels_body: Vec) -> Vec:
    """ω = J⁻¹ (Rᵀ L − h)."""
    total_body = g.rotate(g.conjugate(q_body_to_ref), total_ref)
    return g.apply(body.inverse_inertia, g.sub(total_body, wheels_body))
