"""A direction b in body axes whose direction r in reference axes is known (Eq. 3.1).

    residual = the smallest rotation vector that turns R̂ b onto r
    H = [I − r rᵀ, 0]
    R = G Σ Gᵀ,  with G = −[r×] R̂

The residual is exact at any angle, where the usual b − R̂ᵀ r shrinks again beyond 90°.
"""

import math

from adcs_ros.estimation.core.sensor_status import SensorSpec
from adcs_ros.estimation.core.state import FilterState, State, StateIndex
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Model

ID = model_id(__name__)


def accepts(sensor: Model) -> bool:
    return sensor.kind.is_vector


@kernel
def put(measurement: Measurement, value_body: Vec, reference: Vec, noise: Mat) -> None:
    """The vectors may have any length. The noise is that of a unit vector."""
    measurement.model = ID
    measurement.dof = 2
    measurement.angle_scale = 1.0
    g.put(measurement.value, g.unit(value_body))
    g.put(measurement.reference, g.unit(reference))
    g.put_mat(measurement.noise, noise)


@kernel
def describe(
    measurement: Measurement, sensor: SensorSpec, raw: Quat, reference: Vec, noise: Mat
) -> bool:
    square = g.dot(reference, reference)
    if not g.trace(noise) < 3 * square:  # a cage that is silent, or that nulls the field
        return False
    value_body = g.apply(g.mat(sensor.to_body), g.vec(raw))
    put(measurement, value_body, reference, g.mat_scale(noise, 1 / square))
    return True


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    value_ref = g.rotate(g.quat(state.q), g.vec(measurement.value))
    return g.rotation_onto(value_ref, g.vec(measurement.reference))


@kernel
def reach(measurement: Measurement, index: StateIndex) -> int:
    return 3


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    reference = g.vec(measurement.reference)
    g.put_mat(Ht, g.mat_add(g.IDENTITY, g.outer(reference, reference), -1.0))


@kernel
def error_response(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    reference = g.vec(measurement.reference)
    return g.product(g.skew(g.scale(reference, -1.0)), g.to_matrix(g.quat(state.q)))


@kernel
def residual_noise(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    R = g.sandwich(error_response(measurement, state, index), g.mat(measurement.noise))
    # Any variance will do for the component along r, which is always zero.
    reference = g.vec(measurement.reference)
    return g.mat_add(R, g.outer(reference, reference), g.trace(R) / 2)


@kernel
def profile_of(value_body: Vec, reference: Vec, noise: Mat, q: Quat) -> tuple[Mat, float]:
    """w r (R̂ b)ᵀ. Wahba's problem has one weight w for a direction: that of its worse axis."""
    across = g.sandwich(g.skew(value_body), noise)
    half = g.trace(across) / 2
    weight = 1 / (half + math.sqrt(max(g.trace(g.product(across, across)) / 2 - half**2, 0.0)))
    return g.outer(g.scale(g.unit(reference), weight), g.rotate(q, value_body)), weight


@kernel
def attitude_profile(
    measurement: Measurement, kf: FilterState, index: StateIndex, noise: Mat
) -> tuple[Mat, float]:
    value_body, reference = g.vec(measurement.value), g.vec(measurement.reference)
    return profile_of(value_body, reference, noise, g.quat(kf.state.q))
