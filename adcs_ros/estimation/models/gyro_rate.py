"""What the gyro reads at one moment: the body's rate ω, and its own bias b (Eq. 3.7).

    residual = sample − b − ω
    H = I on the bias and on the rate

Without the dynamics there is no ω among the states, and this serves only while the body rests.
"""

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

ID = model_id(__name__)


@kernel
def put(measurement: Measurement, sample: Vec, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 3
    g.put(measurement.value, sample)
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    unbiased = g.sub(g.vec(measurement.value), g.vec(state.x, index.gyro_bias))
    return g.sub(unbiased, g.vec(state.x, index.rate)) if index.rate else unbiased


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    g.put_mat(Ht, g.IDENTITY, index.gyro_bias)
    if index.rate:
        g.put_mat(Ht, g.IDENTITY, index.rate)
