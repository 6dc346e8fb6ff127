"""The horizontal velocity v of an accelerometer that moves about but does not get far.

It integrates the specific force f, less its bias a (Eq. 2.8), and is measured as zero (Eq. 3.6):

    v̇ = R̂ (f − a) east and north,  so  δv̇ = g (δθ_north, −δθ_east) − R̂ δa
    residual = −v
    H = I on the velocity
"""

import numpy as np

from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import FilterModel, FilterState, Key, Prior, State, StateIndex
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models.kinematics import as_gain
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Laboratory

VELOCITY_SIGMA = 1.0
"""[m/s] At the start: a walking pace."""
VELOCITY_WALK = 0.002
"""[m/s/√s] Fitted."""
TURN_NOISE = 0.006, 0.0015
"""[rad/√s for each rad/s] Fitted: the errors of a gyro's gain that are not learnt."""
GYRO_SCALE_SIGMA = 0.005
"""[1] Data sheets allow 1 to 3 %, and most chips are well within that."""
GYRO_MISALIGNMENT_SIGMA = 0.003
"""[rad] The same for the axes."""
ACCEL_BIAS_SIGMA = 0.05
"""[m/s²] Fitted: what a factory's calibration leaves."""
ACCEL_BIAS_WALK = 2e-4
"""[m/s²/√s] About 1 mg in an hour, as the chip warms."""

ID = model_id(__name__)
_IMU_ALONE = {Kind.SPECIFIC_FORCE, Kind.ROOM_FIELD}


def adapts(setup: FilterSetup) -> bool:
    """Whether clipping and travel are coped with. The baselines stay as they were published."""
    settings = setup.estimator
    wanted = settings.self_calibration and settings.adaptive is True and settings.fault_handling
    return bool(wanted and setup.is_kalman and setup.gyro and not setup.starts_with_dynamics)


def configure(model: FilterModel, setup: FilterSetup) -> dict[Key, Prior]:
    if not setup.is_kalman or Kind.SPECIFIC_FORCE not in setup.kinds:
        return {}
    assert isinstance(setup.world, Laboratory)
    model.gravity = setup.world.settings.gravity
    # Where the field is known, a fit finds the sensors' errors instead.
    learns = adapts(setup) and {k for k in setup.kinds if k.is_observation} <= _IMU_ALONE
    model.turn_variance = TURN_NOISE[learns] ** 2
    priors = {('velocity', NOBODY): Prior(VELOCITY_SIGMA, VELOCITY_WALK)}
    if learns and setup.gyro:
        priors['accel_bias', NOBODY] = Prior(ACCEL_BIAS_SIGMA, ACCEL_BIAS_WALK)
        if not setup.gyro.calibration_sigma().any():
            sigma = np.where(np.eye(3), GYRO_SCALE_SIGMA, GYRO_MISALIGNMENT_SIGMA)
            priors['gyro_gain', NOBODY] = Prior(sigma.ravel(), to_learnt=as_gain)
    return priors


@kernel
def integrate(state: State, index: StateIndex, force_body: Vec, dt: float) -> Vec:
    """Returns the force in reference axes."""
    if index.accel_bias:
        force_body = g.sub(force_body, g.vec(state.x, index.accel_bias))
    force_ref = g.rotate(g.quat(state.q), force_body)
    state.x[index.velocity] += force_ref[0] * dt
    state.x[index.velocity + 1] += force_ref[1] * dt
    return force_ref


@kernel
def propagate(point: State, kf: FilterState, model: FilterModel) -> None:
    """A tilt against the mean lets gravity leak into the velocity."""
    mean, dt, at = kf.state, kf.preintegration.dt, model.index.accel_bias
    up = g.rotate(g.quat(mean.q), g.to_matrix(g.quat(point.q))[2])
    point.x[model.index.velocity] -= model.gravity * up[0] * dt
    point.x[model.index.velocity + 1] -= model.gravity * up[1] * dt
    if at:
        bias_error = g.sub(g.vec(point.x, at), g.vec(mean.x, at))
        drift = g.apply(g.mat(kf.preintegration.R_integral), bias_error)
        point.x[model.index.velocity] -= drift[0]
        point.x[model.index.velocity + 1] -= drift[1]


@kernel
def transition(Phi: Array, kf: FilterState, model: FilterModel) -> None:
    index, summed = model.index, kf.preintegration
    Phi[index.velocity, 1] = model.gravity * summed.dt
    Phi[index.velocity + 1, 0] = -model.gravity * summed.dt
    if index.accel_bias:
        for i in range(2):
            g.put(
                Phi[index.velocity + i],
                g.scale(g.vec(summed.R_integral[i]), -1.0),
                index.accel_bias,
            )


@kernel
def put(measurement: Measurement, variance: float) -> None:
    measurement.model = ID
    measurement.dof = 2
    g.put_mat(measurement.noise, g.mat_scale(g.IDENTITY, variance))


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    return -state.x[index.velocity], -state.x[index.velocity + 1], 0.0


@kernel
def reach(measurement: Measurement, index: StateIndex) -> int:
    return index.velocity + 2


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    Ht[index.velocity, 0] = Ht[index.velocity + 1, 1] = 1.0
