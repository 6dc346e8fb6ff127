"""The gyro as a measurement of the delta angle Δq, for the dynamics-aided filter (Eq. 3.4).

residual = the rotation vector of Δq⁻¹ ⊗ exp(ω dt),  with ω = (I − C)(sample − b)
H = [I for the delta angle, G (I − C) for b, G ⊗ (sample − b) for C],  with G = ∂residual/∂ω
R = Σ dt²
"""

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models import kinematics
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

ID = model_id(__name__)


@kernel
def put(measurement: Measurement, mean_rate: Vec, dt: float, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 3
    measurement.dt = dt
    g.put(measurement.value, mean_rate)
    g.put(measurement.reference, mean_rate)
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def use_expected_sample(measurement: Measurement, state: State, index: StateIndex) -> None:
    """In H. The real one shares its noise with the residual, which would pull on the gain."""
    rate = g.scale(g.to_rotation_vector(g.quat(state.delta_q)), 1 / measurement.dt)
    unbiased = g.apply(g.inverse(kinematics.gain(state, index)), rate)
    g.put(measurement.reference, g.add(unbiased, g.vec(state.x, index.gyro_bias)))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    rate = kinematics.corrected_rate(state, index, g.vec(measurement.value))
    turn = g.from_rotation_vector(g.scale(rate, measurement.dt))
    return g.to_rotation_vector(g.multiply(g.conjugate(g.quat(state.delta_q)), turn))


@kernel
def error_response(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    """G: how the end of the interval's turn moves with the rate, in body axes."""
    rate = kinematics.corrected_rate(state, index, g.vec(measurement.value))
    return g.mat_scale(kinematics.mean_rotation(g.scale(rate, -measurement.dt)), measurement.dt)


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    Gt = g.transposed(error_response(measurement, state, index))
    g.put_mat(Ht, g.IDENTITY, index.delta_angle)
    g.put_mat(Ht, g.product(g.transposed(kinematics.gain(state, index)), Gt), index.gyro_bias)
    if index.gyro_gain:
        unbiased = g.sub(g.vec(measurement.reference), g.vec(state.x, index.gyro_bias))
        for j in range(9):
            g.put(Ht[index.gyro_gain + j], g.scale(Gt[j // 3], unbiased[j % 3]))


@kernel
def residual_noise(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    """White noise adds up alike about every axis, however the body turns."""
    return g.mat_scale(g.mat(measurement.noise), measurement.dt**2)
