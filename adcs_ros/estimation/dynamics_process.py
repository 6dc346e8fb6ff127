"""The attitude and rate carried by Euler's equation."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation.state import Constants, Matrix, State, Vector
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.samples import Array
from adcs_ros.world import rigid_body
from adcs_ros.world.rigid_body import Body

_LONGEST_TURN = 0.1  # rad a step
_INERTIA_ELEMENTS = ((0, 0), (1, 1), (2, 2), (1, 2), (2, 0), (0, 1))


class Forcing:
    """What is known to act on the body during a step."""

    torque_body: Vector
    momentum_body: Vector
    position_ref: Vector
    field_ref: Vector


@kernel
def surround(forcing: Forcing, before: Array, after: Array, share: float) -> None:
    """Interpolate between two arrays that each hold a position and then a field."""
    # The chord between two positions passes inside the orbit, and the torque goes as r⁻³.
    along = g.unit(g.between(g.vec(before), g.vec(after), share))
    g.put(forcing.position_ref, g.scale(along, g.norm(g.vec(after))))
    g.put(forcing.field_ref, g.between(g.vec(before, 3), g.vec(after, 3), share))


@kernel
def _inertia_slope(nominal: Matrix, element: int) -> Mat:
    """The change of the tensor for a unit of one of its six states."""
    i, j = _INERTIA_ELEMENTS[element]
    size = math.sqrt(nominal[i, i] * nominal[j, j]) * (0.5 if i == j else 1.0)
    half = g.outer(g.scale(g.IDENTITY[i], size), g.IDENTITY[j])
    return g.mat_add(half, g.transposed(half))


@kernel
def inertia_of(state: State, constants: Constants) -> Mat:
    nominal = inertia = g.mat(constants.inertia)
    if constants.layout.inertia:
        for k in range(6):
            slope = _inertia_slope(constants.inertia, k)
            inertia = g.mat_add(inertia, slope, state.x[constants.layout.inertia + k])
    # Sylvester's test: a wild estimate must not make the body unphysical.
    minor = inertia[0][0] * inertia[1][1] - inertia[0][1] ** 2
    if inertia[0][0] <= 0 or minor <= 0 or g.determinant(inertia) < 0.01 * g.determinant(nominal):
        return nominal
    return inertia


@kernel
def _body(state: State, constants: Constants, forcing: Forcing) -> Body:
    layout, inertia = constants.layout, inertia_of(state, constants)
    return Body(
        inertia,
        g.inverse(inertia),
        g.vec(forcing.torque_body),
        g.vec(forcing.momentum_body),
        g.vec(state.x, layout.dipole) if layout.dipole else g.vec(constants.dipole),
        g.vec(forcing.field_ref),
        rigid_body.tide(g.vec(forcing.position_ref)),
        g.vec(state.x, layout.weight_arm) if layout.weight_arm else g.vec(constants.weight_arm),
        constants.friction,
    )


@kernel
def longest_step(state: State, constants: Constants, forcing: Forcing) -> float:
    body = _body(state, constants, forcing)
    mobility = g.trace(body.inverse_inertia)
    restoring = g.norm(body.weight_arm_body) + g.norm(body.dipole_body) * g.norm(body.field_ref)
    pace = math.sqrt(restoring * mobility) + g.norm(body.momentum_body) * mobility
    return _LONGEST_TURN / (g.norm(g.vec(state.x, constants.layout.rate)) + pace + 0.01)


@kernel
def carry(state: State, constants: Constants, forcing: Forcing, dt: float) -> None:
    layout, start = constants.layout, g.quat(state.q)
    body = _body(state, constants, forcing)
    q, rate = rigid_body.step(body, start, g.vec(state.x, layout.rate), dt)
    g.put(state.q, q)
    g.put(state.x, rate, layout.rate)
    if layout.turn:
        g.put(state.turn, g.multiply(g.quat(state.turn), g.multiply(g.conjugate(start), q)))


@kernel
def _gyroscopic_slope(inertia: Mat, v: Vec, extra_momentum: Vec) -> Mat:
    """∂/∂v of −v × (J v + h), which is [(Jv + h)×] − [v×]J."""
    momentum = g.add(g.apply(inertia, v), extra_momentum)
    return g.mat_add(g.skew(momentum), g.product(g.skew(v), inertia), -1.0)


@kernel
def error_rates(rates: Array, constants: Constants, body: Body, q: Quat, rate: Vec) -> None:
    """F in ẋ = F x, for the error state."""
    layout, to_ref = constants.layout, g.to_matrix(q)
    algebra.fill(rates, layout.states, layout.states, 0.0)
    g.put_mat(rates, to_ref, 0, layout.rate)
    if layout.turn:
        g.put_mat(rates, g.IDENTITY, layout.turn, layout.rate)
        g.put_mat(rates, g.skew(g.scale(rate, -1.0)), layout.turn, layout.turn)

    # A reference vector seen from the body moves by [v×] Rᵀ δθ.
    tide = g.apply_transposed(to_ref, body.tide_ref)
    field, up = g.apply_transposed(to_ref, body.field_ref), to_ref[2]
    torque = g.product(g.skew(body.dipole_body), g.skew(field))
    torque = g.mat_add(torque, g.product(g.skew(body.weight_arm_body), g.skew(up)), -1.0)
    gradient = g.product(_gyroscopic_slope(body.inertia, tide, g.ZERO), g.skew(tide))
    torque = g.product(g.mat_add(torque, gradient, -1.0), g.transposed(to_ref))
    mobility = body.inverse_inertia
    g.put_mat(rates, g.product(mobility, torque), layout.rate, 0)

    spin = g.product(mobility, _gyroscopic_slope(body.inertia, rate, body.momentum_body))
    g.put_mat(rates, g.mat_add(spin, g.IDENTITY, -body.friction), layout.rate, layout.rate)
    if layout.dipole:
        lever = g.product(mobility, g.skew(g.scale(field, -1.0)))
        g.put_mat(rates, lever, layout.rate, layout.dipole)
    if layout.weight_arm:
        g.put_mat(rates, g.product(mobility, g.skew(up)), layout.rate, layout.weight_arm)
    if layout.inertia:
        resisted = g.add(
            rigid_body.angular_acceleration(body, q, rate), g.scale(rate, body.friction)
        )
        for k in range(6):
            slope = _inertia_slope(constants.inertia, k)
            change = g.sub(g.cross(tide, g.apply(slope, tide)), g.cross(rate, g.apply(slope, rate)))
            change = g.apply(mobility, g.sub(change, g.apply(slope, resisted)))
            for i in range(3):
                rates[layout.rate + i, layout.inertia + k] = change[i]


@kernel
def transition(
    phi: Array,
    state: State,
    constants: Constants,
    forcing: Forcing,
    dt: float,
    rates: Array,
    scratch: Array,
) -> None:
    """Turn an identity matrix into the Jacobian of `carry`: exp(F dt), with F at mid-step."""
    n = constants.layout.states
    body = _body(state, constants, forcing)
    q, rate = rigid_body.step(body, g.quat(state.q), g.vec(state.x, constants.layout.rate), dt / 2)
    error_rates(rates, constants, body, q, rate)
    for order in range(3, 0, -1):
        algebra.multiply(scratch, rates, phi, n, n)
        algebra.fill(phi, n, n, 1.0)
        algebra.accumulate(phi, scratch, n, dt / order)
