"""A whole attitude q_m, body to reference, as a star tracker gives (Eq. 3.2).

    residual = the rotation vector of q_m ⊗ exp(−μ) exp(ω τ) ⊗ q̂⁻¹
    H = I for the attitude
    R = R̂ Σ R̂ᵀ

μ is the error of its mount and τ its delay, as in `placement`.
"""

import math

from adcs_ros.estimation.core.sensor_status import NOBODY, SensorSpec
from adcs_ros.estimation.core.state import (
    UNKNOWN_VARIANCE,
    FilterModel,
    FilterState,
    Key,
    Prior,
    State,
    StateIndex,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import placement
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind, Model

ID = model_id(__name__)


def accepts(sensor: Model) -> bool:
    return sensor.kind == Kind.ATTITUDE


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    if setup.estimator.layout != 'centralised_3':
        return {}
    return {('second_attitude', NOBODY): Prior(math.sqrt(UNKNOWN_VARIANCE), walk=0.0)}


@kernel
def put(measurement: Measurement, q_body_to_ref: Quat, noise: Mat) -> None:
    measurement.model = ID
    measurement.dof = 3
    measurement.angle_scale = 1.0
    g.put(measurement.value, q_body_to_ref)
    g.put_mat(measurement.noise, noise)


@kernel
def describe(
    measurement: Measurement, sensor: SensorSpec, raw: Quat, reference: Vec, noise: Mat
) -> bool:
    put(measurement, g.normalised(g.multiply(raw, g.conjugate(g.quat(sensor.mount)))), noise)
    return True


@kernel
def _body_attitude(measurement: Measurement, state: State, index: StateIndex) -> Quat:
    """As the tracker has it."""
    to_sensor = placement.body_to_sensor(measurement, state, index)
    return g.multiply(g.quat(measurement.value), to_sensor)


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    return g.difference_ref(g.quat(state.q), _body_attitude(measurement, state, index))


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    g.put_mat(Ht, g.IDENTITY)
    by_turn = g.mat_scale(g.to_matrix(g.quat(measurement.value)), -1.0)
    placement.turn_jacobian(measurement, state, index, by_turn, Ht)


@kernel
def error_response(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    return g.to_matrix(g.quat(state.q))


@kernel
def residual_noise(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    return g.sandwich(g.to_matrix(g.quat(state.q)), g.mat(measurement.noise))


@kernel
def profile_of(covariance: Mat) -> Mat:
    """B = ½ tr(P⁻¹) I − P⁻¹, of an attitude that needs no correction (Eq. 4.6)."""
    information = algebra.inverse_covariance(covariance)
    return g.mat_add(g.mat_scale(g.IDENTITY, g.trace(information) / 2), information, -1.0)


@kernel
def attitude_profile(
    measurement: Measurement, kf: FilterState, index: StateIndex, noise: Mat
) -> tuple[Mat, float]:
    measured = _body_attitude(measurement, kf.state, index)
    B = profile_of(g.sandwich(g.to_matrix(measured), noise))
    correction = g.multiply(measured, g.conjugate(g.quat(kf.state.q)))
    return g.product(B, g.to_matrix(correction)), g.trace(B)
