"""A field m in body axes, with its length, from a sensor whose offset d is learnt (Eq. 3.3).

    residual = m − d − R̂ᵀ B
    H = [R̂ᵀ [B×] for the attitude, I for the offset]

A magnetometer with no offset to learn is a `direction`, and its unit then does not matter.
"""

from adcs_ros.estimation.core.sensor_status import SensorSpec
from adcs_ros.estimation.core.state import (
    FilterModel,
    FilterState,
    Key,
    Prior,
    State,
    StateIndex,
    covariance,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import direction
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Model

ID = model_id(__name__)


def accepts(sensor: Model) -> bool:
    return sensor.bias_sigma > 0


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    sensors = enumerate(setup.models.values())
    return {('mag_bias', i): Prior(sensor.bias_sigma) for i, sensor in sensors if accepts(sensor)}


@kernel
def describe(
    measurement: Measurement, sensor: SensorSpec, raw: Quat, reference: Vec, noise: Mat
) -> bool:
    measurement.dof = 3
    measurement.angle_scale = g.norm(reference)
    g.put(measurement.value, g.apply(g.mat(sensor.to_body), g.vec(raw)))
    g.put(measurement.reference, reference)
    g.put_mat(measurement.noise, noise)
    return g.trace(noise) < 3 * measurement.angle_scale**2  # or the cage is silent, or nulls it


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    field_body = g.rotate(g.conjugate(g.quat(state.q)), g.vec(measurement.reference))
    return g.sub(
        g.sub(g.vec(measurement.value), g.vec(state.x, index.mag_bias[measurement.sensor])),
        field_body,
    )


@kernel
def reach(measurement: Measurement, index: StateIndex) -> int:
    return min(index.mag_bias[measurement.sensor] + 3, index.states)


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    reference = g.vec(measurement.reference)
    g.put_mat(Ht, g.product(g.skew(g.scale(reference, -1.0)), g.to_matrix(g.quat(state.q))))
    g.put_mat(Ht, g.IDENTITY, index.mag_bias[measurement.sensor])


@kernel
def attitude_profile(
    measurement: Measurement, kf: FilterState, index: StateIndex, noise: Mat
) -> tuple[Mat, float]:
    """That of a direction, whose noise includes the offset's uncertainty."""
    reference = g.vec(measurement.reference)
    value_body = g.unit(
        g.sub(g.vec(measurement.value), g.vec(kf.state.x, index.mag_bias[measurement.sensor]))
    )
    noise = g.mat_add(noise, covariance(kf, index.mag_bias[measurement.sensor]))
    noise = g.mat_scale(noise, 1 / g.dot(reference, reference))
    return direction.profile_of(value_body, reference, noise, g.quat(kf.state.q))
