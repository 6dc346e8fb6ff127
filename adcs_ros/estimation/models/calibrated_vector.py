"""A vector from a sensor that has errors of its own, where v is that of `placement` (Eq. 8.3).

    a field or a force:   h = (1 + k) ((I + S) v + d)
    a direction:          h = v / |v|

S is the symmetric soft iron, and d is the hard iron or an accelerometer's bias. k is the drift
of a magnetometer's sensitivity. A magnetometer with only a `bias_sigma` has d alone (Eq. 3.3). One
with no error to learn is a `direction`, and its unit then does not matter.
"""

from adcs_ros.estimation.core.sensor_status import SensorSpec
from adcs_ros.estimation.core.state import (
    SYMMETRIC_ELEMENTS,
    FilterModel,
    FilterState,
    Key,
    Prior,
    State,
    StateIndex,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import direction, placement
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

ID = model_id(__name__)


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    sigmas = enumerate(sensor.bias_sigma for sensor in setup.models.values())
    return {('mag_bias', index): Prior(sigma) for index, sigma in sigmas if sigma}


@kernel
def describe(
    measurement: Measurement, sensor: SensorSpec, raw: Quat, reference: Vec, noise: Mat
) -> bool:
    value_body, length = g.apply(g.mat(sensor.to_body), g.vec(raw)), g.norm(reference)
    scale = 1.0 if sensor.has_length else 1 / length
    measurement.dof = 3 if sensor.has_length else 2
    measurement.angle_scale = length * scale
    g.put(measurement.value, value_body if sensor.has_length else g.unit(value_body))
    g.put(measurement.reference, g.scale(reference, scale))
    g.put_mat(measurement.noise, g.mat_scale(noise, scale**2))
    return g.trace(noise) < 3 * length**2  # or the cage is silent, or nulls the field


@kernel
def _gain(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    """I + S."""
    at = index.soft_iron[measurement.sensor]
    if not at:
        return g.IDENTITY
    (xx, yy, zz), (yz, zx, xy) = g.vec(state.x, at), g.vec(state.x, at + 3)
    return (1 + xx, xy, zx), (xy, 1 + yy, yz), (zx, yz, 1 + zz)


@kernel
def _bias_index(measurement: Measurement, index: StateIndex) -> int:
    return index.mag_bias[measurement.sensor] or index.force_bias[measurement.sensor]


@kernel
def _sensitivity(measurement: Measurement, state: State, index: StateIndex) -> float:
    """1 + k."""
    at = index.mag_sensitivity[measurement.sensor]
    return 1 + state.x[at] if at else 1.0


@kernel
def _unbiased(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    at = _bias_index(measurement, index)
    value = g.scale(g.vec(measurement.value), 1 / _sensitivity(measurement, state, index))
    return g.sub(value, g.vec(state.x, at) if at else g.ZERO)


@kernel
def _across(unit: Vec) -> Mat:
    return g.mat_add(g.IDENTITY, g.outer(unit, unit), -1.0)


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    v = placement.vector(measurement, state, index)
    if measurement.dof == 2:  # as a turn across the measured direction, which holds at any angle
        value = g.vec(measurement.value)
        return g.cross(g.rotation_onto(v, value), value)
    miss = g.sub(_unbiased(measurement, state, index), g.apply(_gain(measurement, state, index), v))
    return g.scale(miss, _sensitivity(measurement, state, index))


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    v, outer = placement.vector(measurement, state, index), _gain(measurement, state, index)
    if measurement.dof == 2:
        onto = g.to_matrix(g.from_rotation_vector(g.rotation_onto(v, g.vec(measurement.value))))
        outer = g.mat_scale(g.product(onto, _across(g.unit(v))), 1 / g.norm(v))
    sensitivity, at = _sensitivity(measurement, state, index), _bias_index(measurement, index)
    placement.jacobian(measurement, state, index, v, g.mat_scale(outer, sensitivity), Ht)
    placement.put_block(Ht, g.mat_scale(g.IDENTITY, sensitivity), at)
    if index.mag_sensitivity[measurement.sensor]:
        reading = g.add(g.apply(outer, v), g.vec(state.x, at) if at else g.ZERO)
        g.put(Ht[index.mag_sensitivity[measurement.sensor]], reading)
    at = index.soft_iron[measurement.sensor]
    for k in range(6 if at else 0):
        i, j = SYMMETRIC_ELEMENTS[k]
        Ht[at + k, i] = sensitivity * v[j]
        Ht[at + k, j] = sensitivity * v[i]


@kernel
def residual_noise(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    noise, value = g.mat(measurement.noise), g.vec(measurement.value)
    if measurement.dof == 3:
        return noise
    R = g.sandwich(_across(value), noise)
    return g.mat_add(R, g.outer(value, value), g.trace(R) / 2)  # as in `direction`


@kernel
def attitude_profile(
    measurement: Measurement, kf: FilterState, index: StateIndex, noise: Mat
) -> tuple[Mat, float]:
    """That of the direction which is left once the sensor's errors are undone."""
    to_sensor = g.to_matrix(placement.body_to_sensor(measurement, kf.state, index))
    undo = g.inverse(g.product(_gain(measurement, kf.state, index), to_sensor))
    value_body = g.unit(g.apply(undo, _unbiased(measurement, kf.state, index)))
    noise = g.mat_scale(noise, 1 / measurement.angle_scale**2)
    reference = placement.reference(measurement, kf.state, index)
    return direction.profile_of(value_body, reference, noise, g.quat(kf.state.q))
