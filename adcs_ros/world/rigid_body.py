"""Euler's equation and the torques in it, for the truth and for the dynamics-aided filter."""

import math
from typing import NamedTuple

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.world.orbit import EARTH_GM


class Body(NamedTuple):
    """A rigid body and what acts on it during one step."""

    inertia: Mat
    inverse_inertia: Mat
    torque_body: Vec
    """Known torques."""
    momentum_body: Vec
    """Stored in wheels."""
    dipole_body: Vec
    field_ref: Vec
    tide_ref: Vec
    """See `tide`."""
    weight_arm_body: Vec
    """On a table: the weight times the offset of the centre of mass, N·m."""
    up_ref: Vec
    """The direction that the weight acts against. Drag acts in the same way, against the flight."""
    friction: float
    """On a table: the share of the angular momentum lost each second."""


@kernel
def tide(position: Vec) -> Vec:
    """The vertical, scaled so that the gravity-gradient torque is tide × J·tide."""
    radius = g.norm(position)
    return g.scale(position, math.sqrt(3 * EARTH_GM / radius**5)) if radius > 0 else g.ZERO


@kernel
def outside_torque(body: Body, q_body_to_ref: Quat, rate: Vec) -> Vec:
    """τ: the known torques, the gravity gradient, the dipole, and a table's weight and friction."""
    to_ref = g.to_matrix(q_body_to_ref)
    tide_body = g.apply_transposed(to_ref, body.tide_ref)
    torque = g.add(body.torque_body, g.cross(tide_body, g.apply(body.inertia, tide_body)))
    torque = g.add(torque, g.cross(body.dipole_body, g.apply_transposed(to_ref, body.field_ref)))
    torque = g.sub(torque, g.cross(body.weight_arm_body, g.apply_transposed(to_ref, body.up_ref)))
    return g.sub(torque, g.scale(g.apply(body.inertia, rate), body.friction))


@kernel
def angular_acceleration(body: Body, q_body_to_ref: Quat, rate: Vec) -> Vec:
    """J ω̇ = τ − ω × (Jω + h)."""
    gyroscopic = g.cross(rate, g.add(g.apply(body.inertia, rate), body.momentum_body))
    torque = outside_torque(body, q_body_to_ref, rate)
    return g.apply(body.inverse_inertia, g.sub(torque, gyroscopic))


@kernel
def turn_rate(turn: Vec, rate: Vec) -> Vec:
    """Bortz's equation, to the order that a fourth-order step needs."""
    coning = g.cross(turn, rate)
    return g.add(rate, g.add(g.scale(coning, 0.5), g.scale(g.cross(turn, coning), 1 / 12)))


@kernel
def step(body: Body, q_body_to_ref: Quat, rate: Vec, dt: float) -> tuple[Quat, Vec]:
    """One Runge-Kutta step, taken on the rotation vector so that the quaternion stays unit."""
    turn_slope = rate_slope = turn = change = g.ZERO
    for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        trial_turn = g.scale(turn_slope, reach * dt)
        trial_rate = g.add(rate, g.scale(rate_slope, reach * dt))
        trial_q = g.multiply(q_body_to_ref, g.from_rotation_vector(trial_turn))
        turn_slope = turn_rate(trial_turn, trial_rate)
        rate_slope = angular_acceleration(body, trial_q, trial_rate)
        turn = g.add(turn, g.scale(turn_slope, weight * dt))
        change = g.add(change, g.scale(rate_slope, weight * dt))
    q = g.normalised(g.multiply(q_body_to_ref, g.from_rotation_vector(turn)))
    return q, g.add(rate, change)
