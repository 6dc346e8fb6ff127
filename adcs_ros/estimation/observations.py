"""The observation models that every filter shares.

A residual is what was measured less what a state predicts. It always has three components; those
that an observation lacks are zero.
"""

from enum import IntEnum

from adcs_ros.compiled import kernel
from adcs_ros.estimation import gyro_process
from adcs_ros.estimation.state import Layout, Matrix, Quaternion, State, Vector
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.samples import Array

_VERTICAL = (g.ZERO, g.ZERO, g.UP)


class Form(IntEnum):
    DIRECTION = 0
    """`value` is a unit vector in body axes, and `reference` the same in reference axes."""
    ATTITUDE = 1
    """`value` is the quaternion from body to reference."""
    FIELD = 2
    """As a direction, but with its length, and offset by the field-bias states."""
    GYRO = 3
    """`value` is the mean rate over the last `dt`, for the dynamics-aided filter."""
    HEADING = 4
    """`value` is an attitude that is right about the vertical only."""
    STANDSTILL = 5
    """The velocity is about zero."""
    REST = 6
    """`value` is what the gyro reads while the body does not turn."""


class Observation:
    form: int
    value: Quaternion
    reference: Vector
    noise: Matrix
    """The covariance in body axes."""
    dt: float


@kernel
def freedom(form: int) -> int:
    if form == Form.HEADING:
        return 1
    return 2 if form == Form.DIRECTION or form == Form.STANDSTILL else 3


@kernel
def residual(seen: Observation, state: State, layout: Layout) -> Vec:
    q = g.quat(state.q)
    value = g.vec(seen.value)
    reference = g.vec(seen.reference)
    if seen.form == Form.DIRECTION:  # the least rotation that would explain it
        value_ref = g.rotate(q, value)
        axis = g.cross(value_ref, reference)
        axis = g.unit(axis) if g.dot(axis, axis) > 0 else g.perpendicular(reference)
        return g.scale(axis, g.angle_between(value_ref, reference))
    if seen.form == Form.ATTITUDE:
        return g.difference_ref(q, g.quat(seen.value))
    if seen.form == Form.HEADING:
        return 0.0, 0.0, g.difference_ref(q, g.quat(seen.value))[2]
    if seen.form == Form.FIELD:
        return g.sub(
            g.sub(value, g.vec(state.x, layout.field_bias)), g.rotate(g.conjugate(q), reference)
        )
    if seen.form == Form.STANDSTILL:
        return -state.x[layout.velocity], -state.x[layout.velocity + 1], 0.0
    if seen.form == Form.REST:
        return g.sub(value, g.vec(state.x, layout.bias))
    turn = g.from_rotation_vector(
        g.scale(gyro_process.corrected_rate(state, layout, value), seen.dt)
    )
    return g.to_rotation_vector(g.multiply(g.conjugate(g.quat(state.turn)), turn))


@kernel
def jacobian(sensitivity: Array, seen: Observation, state: State, layout: Layout) -> None:
    """Hᵀ (n×3), with residual ≈ H · error."""
    algebra.fill(sensitivity, layout.states, 3, 0.0)
    reference = g.vec(seen.reference)
    if seen.form == Form.DIRECTION:
        g.put_mat(sensitivity, g.mat_add(g.IDENTITY, g.outer(reference, reference), -1.0))
    elif seen.form == Form.ATTITUDE:
        g.put_mat(sensitivity, g.IDENTITY)
    elif seen.form == Form.HEADING:
        g.put_mat(sensitivity, _VERTICAL)
    elif seen.form == Form.FIELD:
        to_ref = g.to_matrix(g.quat(state.q))
        g.put_mat(sensitivity, g.product(g.skew(g.scale(reference, -1.0)), to_ref))
        g.put_mat(sensitivity, g.IDENTITY, layout.field_bias)
    elif seen.form == Form.STANDSTILL:
        sensitivity[layout.velocity, 0] = sensitivity[layout.velocity + 1, 1] = 1.0
    elif seen.form == Form.REST:
        g.put_mat(sensitivity, g.IDENTITY, layout.bias)
    else:
        g.put_mat(sensitivity, g.IDENTITY, layout.turn)
        response = g.transposed(_turn_response(seen, state, layout))
        gain = g.transposed(gyro_process.gain(state, layout))
        g.put_mat(sensitivity, g.product(gain, response), layout.bias)
        if layout.calibration:
            unbiased = g.sub(g.vec(seen.value), g.vec(state.x, layout.bias))
            for j in range(9):
                g.put(
                    sensitivity[layout.calibration + j], g.scale(response[j // 3], unbiased[j % 3])
                )


@kernel
def _turn_response(seen: Observation, state: State, layout: Layout) -> Mat:
    """How the end of a gyro interval's turn moves, in body axes, with the rate."""
    rate = gyro_process.corrected_rate(state, layout, g.vec(seen.value))
    return g.mat_scale(gyro_process.mean_rotation(g.scale(rate, -seen.dt)), seen.dt)


@kernel
def error_response(seen: Observation, state: State, layout: Layout) -> Mat:
    """How the residual moves with the sensor's own error, given in body axes."""
    if seen.form == Form.DIRECTION:
        return g.product(g.skew(g.scale(g.vec(seen.reference), -1.0)), g.to_matrix(g.quat(state.q)))
    if seen.form == Form.ATTITUDE:
        return g.to_matrix(g.quat(state.q))
    return _turn_response(seen, state, layout) if seen.form == Form.GYRO else g.IDENTITY


@kernel
def residual_noise(seen: Observation, state: State, layout: Layout) -> Mat:
    noise = g.mat(seen.noise)
    if seen.form == Form.GYRO:  # white noise adds up alike about every axis, however the body turns
        return g.mat_scale(noise, seen.dt**2)
    if seen.form != Form.DIRECTION and seen.form != Form.ATTITUDE:
        return noise
    noise = g.sandwich(error_response(seen, state, layout), noise)
    if seen.form == Form.DIRECTION:  # any variance will do for the component that is always zero
        reference = g.vec(seen.reference)
        noise = g.mat_add(noise, g.outer(reference, reference), g.trace(noise) / 2)
    return noise
