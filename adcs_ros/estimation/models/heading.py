"""An attitude q_m that is right about the vertical only, from a room's field (Eq. 3.5).

residual = the vertical component of the rotation vector of q_m ⊗ q̂⁻¹
H = [0, 0, 1] on the attitude
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.estimation.state import State, StateIndex
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.samples import Array

ID = model_id(__name__)


@kernel
def put(measurement: Measurement, q_body_to_ref: Quat, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 1
    g.put(measurement.value, q_body_to_ref)
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    return 0.0, 0.0, g.difference_ref(g.quat(state.q), g.quat(measurement.value))[2]


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    Ht[2, 2] = 1.0
