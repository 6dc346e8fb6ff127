"""The horizontal velocity v of an accelerometer that moves about but does not get far.

It integrates the specific force f (Eq. 2.8), and is measured as zero (Eq. 3.6):

    v̇ = (R̂ f) east and north,  so  δv̇ = g (δθ_north, −δθ_east)
    residual = −v
    H = I on the velocity
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.estimation.parameters import imu as tuning
from adcs_ros.estimation.sensor_status import NOBODY
from adcs_ros.estimation.state import FilterModel, Key, Prior, State, StateIndex
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Laboratory

ID = model_id(__name__)


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    if not setup.is_kalman or Kind.SPECIFIC_FORCE not in setup.kinds:
        return {}
    assert isinstance(setup.world, Laboratory)
    model.gravity = setup.world.settings.gravity
    model.turn_variance = tuning.TURN_NOISE**2
    return {('velocity', NOBODY): Prior(tuning.VELOCITY_SIGMA, tuning.VELOCITY_WALK)}


@kernel
def integrate(state: State, index: StateIndex, force_body: Vec, dt: float) -> Vec:
    """Returns the force in reference axes."""
    force_ref = g.rotate(g.quat(state.q), force_body)
    state.x[index.velocity] += force_ref[0] * dt
    state.x[index.velocity + 1] += force_ref[1] * dt
    return force_ref


@kernel
def propagate(point: State, mean: State, model: FilterModel, dt: float) -> None:
    """A tilt against the mean lets gravity leak into the velocity."""
    up = g.rotate(g.quat(mean.q), g.to_matrix(g.quat(point.q))[2])
    point.x[model.index.velocity] -= model.gravity * up[0] * dt
    point.x[model.index.velocity + 1] -= model.gravity * up[1] * dt


@kernel
def transition(Phi: Array, model: FilterModel, dt: float) -> None:
    Phi[model.index.velocity, 1] = model.gravity * dt
    Phi[model.index.velocity + 1, 0] = -model.gravity * dt


@kernel
def put(measurement: Measurement, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 2
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    return -state.x[index.velocity], -state.x[index.velocity + 1], 0.0


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    Ht[index.velocity, 0] = Ht[index.velocity + 1, 1] = 1.0
