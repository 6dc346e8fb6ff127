"""An attitude q_m that puts a room's field B due north (Eq. 3.5).

The field dips, so a tilt about north also moves it east or west:

    H = (0, −B_up / B_north, 1) on the attitude
    residual = H · the rotation vector of q_m ⊗ q̂⁻¹
"""

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

ID = model_id(__name__)


@kernel
def put(
    measurement: Measurement, q_body_to_ref: Quat, variance: float, dip_slope: float = 0.0
) -> None:
    """`dip_slope` is the tangent of the dip, or 0 to leave the tilt out of it."""
    measurement.model = ID
    measurement.dof = 1
    g.put(measurement.value, q_body_to_ref)
    g.put(measurement.reference, (0.0, dip_slope, 1.0))
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    turn = g.difference_ref(g.quat(state.q), g.quat(measurement.value))
    return 0.0, 0.0, g.dot(g.vec(measurement.reference), turn)


@kernel
def reach(measurement: Measurement, index: StateIndex) -> int:
    return 3


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    Ht[1, 2] = measurement.reference[1]
    Ht[2, 2] = 1.0
