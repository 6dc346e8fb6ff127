"""What the gyro reads while the body does not turn, which is its bias b (Eq. 3.7).

residual = sample − b
H = I on the bias
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.estimation.state import State, StateIndex
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.samples import Array

ID = model_id(__name__)


@kernel
def put(measurement: Measurement, mean_rate: Vec, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 3
    g.put(measurement.value, mean_rate)
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    return g.sub(g.vec(measurement.value), g.vec(state.x, index.gyro_bias))


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    g.put_mat(Ht, g.IDENTITY, index.gyro_bias)
