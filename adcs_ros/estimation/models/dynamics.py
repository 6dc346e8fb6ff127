"""The attitude and the rate ω propagated by Euler's equation (Eq. 2.5).

    J ω̇ = τ − ω × (J ω + h) + u × J u + m × B − a × up − J ω / T
    Φ = exp(F dt)                                                    Eq. 2.7

τ is the known torque, h the wheels' momentum, u the gravity-gradient axis and m the dipole. On a
table, a is the weight arm and T the friction time. In orbit, a is the drag arm and `up` is the
direction of flight. `world/rigid_body.py` integrates the equation.
"""

import math

import numpy as np

from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import (
    SYMMETRIC_ELEMENTS,
    FilterModel,
    FilterState,
    Key,
    Matrix,
    Prior,
    State,
    Vector,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.world import rigid_body
from adcs_ros.world.rigid_body import Body
from adcs_ros.world.surroundings import Laboratory
from adcs_ros.world.world_settings import inertia_tensor

DIPOLE_WALK = 5e-5
"""[dipole_sigma/√s] 0.4 % an orbit. More would keep a lone magnetometer from settling."""
TURN_PER_STEP = 0.1
"""[rad] Of the dynamics. The error of a fourth-order step is then below 1e-7 rad."""
MOST_STEPS = 2000
"""[steps] Between two stamps. A longer gap, or a faster spin, loses the attitude anyway."""
SLOWEST_PACE = 0.01
"""[rad/s] Is added to the body's own, so that a body at rest takes steps of 10 s at most."""
LEAST_INERTIA_DETERMINANT = 0.01
"""[1] As a share of the configured one. A learnt inertia with less is taken to be unphysical."""


class Forcing:
    """What is known to act on the body during a step."""

    torque_body: Vector
    dipole_body: Vector
    """Of the magnetorquers."""
    momentum_body: Vector
    position_ref: Vector
    field_ref: Vector
    flight_ref: Vector
    """The direction in which a satellite moves."""


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    if not model.uses_dynamics:
        return {}
    craft, table = setup.spacecraft, setup.table
    nominal = model.inertia[:] = inertia_tensor(craft.inertia)
    model.torque_variance = craft.torque_noise**2
    model.dipole[:] = craft.dipole
    priors = {('rate', NOBODY): Prior(setup.estimator.rate_sigma, walk=0.0)}
    if setup.gyro:
        priors['delta_angle', NOBODY] = Prior(0.0, walk=0.0)
    if craft.inertia_sigma:
        priors['inertia', NOBODY] = Prior(
            craft.inertia_sigma, 0.0, to_learnt=lambda x: _inertia(nominal, x)
        )
    if craft.dipole_sigma:
        walk = DIPOLE_WALK * craft.dipole_sigma
        priors['dipole', NOBODY] = Prior(craft.dipole_sigma, walk, craft.dipole)
    if isinstance(setup.world, Laboratory):
        weight = table.mass * setup.world.settings.gravity
        arm = model.weight_arm[:] = np.multiply(table.offset, weight)
        model.friction = 1 / table.friction_time
        if table.offset_sigma:
            priors['weight_arm', NOBODY] = Prior(
                table.offset_sigma * weight, initial=arm, to_learnt=lambda x: x / weight
            )
    return priors


@kernel
def interpolate_forcing(forcing: Forcing, before: Array, after: Array, share: float) -> None:
    """Interpolate between two arrays that each hold a position and then a field."""
    # The chord between two positions passes inside the orbit, and the torque goes as r⁻³.
    along = g.unit(g.between(g.vec(before), g.vec(after), share))
    g.put(forcing.position_ref, g.scale(along, g.norm(g.vec(after))))
    g.put(forcing.flight_ref, g.unit(g.sub(g.vec(after), g.vec(before))))
    g.put(forcing.field_ref, g.between(g.vec(before, 3), g.vec(after, 3), share))


@kernel
def _inertia_slope(nominal: Matrix, element: int) -> Mat:
    """The change of the tensor for a unit of one of its six states."""
    i, j = SYMMETRIC_ELEMENTS[element]
    size = math.sqrt(nominal[i, i] * nominal[j, j]) * (0.5 if i == j else 1.0)
    half = g.outer(g.scale(g.IDENTITY[i], size), g.IDENTITY[j])
    return g.mat_add(half, g.transposed(half))


@kernel
def _inertia(nominal: Matrix, errors: Array) -> Mat:
    J = g.mat(nominal)
    for k in range(len(errors)):
        J = g.mat_add(J, _inertia_slope(nominal, k), errors[k])
    # Sylvester's test: a wild estimate must not make the body unphysical.
    least = LEAST_INERTIA_DETERMINANT * g.determinant(g.mat(nominal))
    if J[0][0] <= 0 or J[0][0] * J[1][1] - J[0][1] ** 2 <= 0 or g.determinant(J) < least:
        return g.mat(nominal)
    return J


@kernel
def _body(state: State, model: FilterModel, forcing: Forcing) -> Body:
    index = model.index
    errors = state.x[index.inertia : index.inertia + 6] if index.inertia else state.x[:0]
    inertia = _inertia(model.inertia, errors)
    residual_dipole = g.vec(state.x, index.dipole) if index.dipole else g.vec(model.dipole)
    arm = index.weight_arm or index.drag_arm
    return Body(
        inertia,
        g.inverse(inertia),
        g.vec(forcing.torque_body),
        g.vec(forcing.momentum_body),
        g.add(residual_dipole, g.vec(forcing.dipole_body)),
        g.vec(forcing.field_ref),
        rigid_body.tide(g.vec(forcing.position_ref)),
        g.vec(state.x, arm) if arm else g.vec(model.weight_arm),
        g.vec(forcing.flight_ref) if index.drag_arm else g.UP,
        model.friction,
    )


@kernel
def longest_step(state: State, model: FilterModel, forcing: Forcing) -> float:
    body = _body(state, model, forcing)
    mobility = g.trace(body.inverse_inertia)
    restoring = g.norm(body.weight_arm_body) + g.norm(body.dipole_body) * g.norm(body.field_ref)
    pace = math.sqrt(restoring * mobility) + g.norm(body.momentum_body) * mobility
    return TURN_PER_STEP / (g.norm(g.vec(state.x, model.index.rate)) + pace + SLOWEST_PACE)


@kernel
def propagate(state: State, model: FilterModel, forcing: Forcing, dt: float) -> None:
    index, start = model.index, g.quat(state.q)
    body = _body(state, model, forcing)
    q, rate = rigid_body.step(body, start, g.vec(state.x, index.rate), dt)
    g.put(state.q, q)
    g.put(state.x, rate, index.rate)
    if index.delta_angle:
        g.put(state.delta_q, g.multiply(g.quat(state.delta_q), g.multiply(g.conjugate(start), q)))


@kernel
def _gyroscopic_slope(inertia: Mat, v: Vec, extra_momentum: Vec) -> Mat:
    """∂/∂v of −v × (J v + h), which is [(Jv + h)×] − [v×]J."""
    momentum = g.add(g.apply(inertia, v), extra_momentum)
    return g.mat_add(g.skew(momentum), g.product(g.skew(v), inertia), -1.0)


@kernel
def error_rates(F: Array, model: FilterModel, body: Body, q: Quat, rate: Vec) -> None:
    """The rows of F that are not zero, in δẋ = F δx for the error state (Eq. 2.6)."""
    index, to_ref = model.index, g.to_matrix(q)
    algebra.fill(F, index.moving, index.core, 0.0)
    g.put_mat(F, to_ref, 0, index.rate)
    if index.delta_angle:
        g.put_mat(F, g.IDENTITY, index.delta_angle, index.rate)
        g.put_mat(F, g.skew(g.scale(rate, -1.0)), index.delta_angle, index.delta_angle)

    # A reference vector seen from the body moves by [v×] Rᵀ δθ.
    axis = g.apply_transposed(to_ref, body.tide_ref)
    field, up = g.apply_transposed(to_ref, body.field_ref), g.apply_transposed(to_ref, body.up_ref)
    torque = g.product(g.skew(body.dipole_body), g.skew(field))
    torque = g.mat_add(torque, g.product(g.skew(body.weight_arm_body), g.skew(up)), -1.0)
    gradient = g.product(_gyroscopic_slope(body.inertia, axis, g.ZERO), g.skew(axis))
    torque = g.product(g.mat_add(torque, gradient, -1.0), g.transposed(to_ref))
    mobility = body.inverse_inertia
    g.put_mat(F, g.product(mobility, torque), index.rate, 0)

    spin = g.product(mobility, _gyroscopic_slope(body.inertia, rate, body.momentum_body))
    g.put_mat(F, g.mat_add(spin, g.IDENTITY, -body.friction), index.rate, index.rate)
    if index.dipole:
        lever = g.product(mobility, g.skew(g.scale(field, -1.0)))
        g.put_mat(F, lever, index.rate, index.dipole)
    if arm := index.weight_arm or index.drag_arm:
        g.put_mat(F, g.product(mobility, g.skew(up)), index.rate, arm)
    if index.inertia:
        resisted = g.add(
            rigid_body.angular_acceleration(body, q, rate), g.scale(rate, body.friction)
        )
        for k in range(6):
            slope = _inertia_slope(model.inertia, k)
            change = g.sub(g.cross(axis, g.apply(slope, axis)), g.cross(rate, g.apply(slope, rate)))
            change = g.apply(mobility, g.sub(change, g.apply(slope, resisted)))
            for i in range(3):
                F[index.rate + i, index.inertia + k] = change[i]


@kernel
def transition(
    Phi: Array,
    kf: FilterState,
    model: FilterModel,
    forcing: Forcing,
    F: Array,
    scratch: Array,
) -> None:
    """Turn an identity matrix into the Jacobian of `propagate`: exp(F dt), with F at mid-step."""
    moving, n = model.index.moving, model.index.core
    state, dt = kf.state, kf.preintegration.dt
    body, to_middle = (
        _body(state, model, forcing),
        -dt / 2 if kf.preintegration.has_moved else dt / 2,
    )
    q, rate = rigid_body.step(body, g.quat(state.q), g.vec(state.x, model.index.rate), to_middle)
    error_rates(F, model, body, q, rate)
    for i in range(moving):  # Horner's rule for Φ − I, whose other rows are zero
        for j in range(n):
            Phi[i, j] = F[i, j] * (dt / 3)
    for step in dt / 2, dt:
        algebra.multiply(scratch, F, Phi, moving, moving, n)
        for i in range(moving):
            for j in range(n):
                Phi[i, j] = (F[i, j] + scratch[i, j]) * step
    for i in range(moving):
        Phi[i, i] += 1
