"""Q, the process noise of a step. Each term is positive semidefinite by its form.

    Q_θθ = σ_v² dt I                                               Eq. 2.9
    Q_xx = V,  Q_θx = A V / 2,  Q_θθ = A V Aᵀ / 3                  Eq. 2.10

The first is the gyro's white noise. The second is a random walk of variance V in a block x, the
gyro's bias or the body's rate, where A = Φ_θx is how the attitude responds to that block.
"""

from adcs_ros.estimation.core.state import FilterModel, FilterState, StateIndex
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

MOST_DIPOLE_SCALE = 400.0
"""[1] On the variance of the dipole's walk, when the dynamics do not fit: 8 % an orbit."""


@kernel
def add_walk(Q: Array, variance: Mat, at: int, angle: Mat, follower: int, follows: Mat) -> None:
    """Add a random walk of the block `at`, with the angles that it integrates to.

    `angle` is the attitude's response to a jump of the block at the start of the step. A second
    angle, if any, is at `follower`, and `follows` is its response.
    """
    angle_cross = g.product(angle, variance)
    algebra.add_block(Q, variance, at, at)
    algebra.add_block(Q, g.mat_scale(angle_cross, 1 / 2), 0, at)
    algebra.add_block(Q, g.mat_scale(g.sandwich(angle, variance), 1 / 3), 0, 0)
    if follower:
        both = g.product(angle_cross, g.transposed(follows))
        algebra.add_block(Q, g.mat_scale(g.product(follows, variance), 1 / 2), follower, at)
        algebra.add_block(Q, g.mat_scale(both, 1 / 3), 0, follower)
        algebra.add_block(Q, g.mat_scale(g.sandwich(follows, variance), 1 / 3), follower, follower)


@kernel
def _add_white(Q: Array, variance: float, index: StateIndex) -> None:
    for i in range(3):
        Q[i, i] += variance
        if index.second_attitude:
            Q[index.second_attitude + i, index.second_attitude + i] += variance


@kernel
def _add_dipole_walk(step: LinearStep, kf: FilterState, model: FilterModel) -> None:
    """An unknown torque may be a dipole that has changed, so one factor raises both noises."""
    at, scale = model.index.dipole, min(kf.q_scale_white, MOST_DIPOLE_SCALE)
    for i in range(at, at + 3):
        configured = model.walk_variance[i] * kf.preintegration.dt
        step.Q[i, i] -= configured  # which `add` gives to every state
        (step.Q_white if scale < MOST_DIPOLE_SCALE else step.Q)[i, i] += scale * configured


@kernel
def add(step: LinearStep, kf: FilterState, model: FilterModel) -> None:
    """Add the process noise to whatever `step.Q` holds."""
    index = model.index
    summed = kf.preintegration
    n = index.noisy
    algebra.fill(step.Q_white, n, n, 0.0)
    algebra.fill(step.Q_bias_walk, n, n, 0.0)
    if model.uses_dynamics:
        mobility = g.inverse(g.mat(model.inertia))
        impulse = kf.q_scale_white * model.torque_variance * summed.dt
        add_walk(
            step.Q_white,
            g.mat_scale(g.product(mobility, mobility), impulse),
            index.rate,
            g.mat(step.Phi, 0, index.rate),
            index.delta_angle,
            g.mat(step.Phi, index.delta_angle, index.rate),
        )
        if index.dipole:
            _add_dipole_walk(step, kf, model)
    else:
        white = kf.q_scale_white * model.gyro_variance * summed.gyro_dt
        _add_white(step.Q_white, white, index)
        _add_white(step.Q, summed.angle_variance, index)
        algebra.add_block(step.Q, g.mat(summed.clipping_covariance), 0, 0)
    if index.gyro_bias:
        walk = g.mat_scale(
            g.IDENTITY, kf.q_scale_bias_walk * model.walk_variance[index.gyro_bias] * summed.dt
        )
        response = g.mat(step.Phi, 0, index.gyro_bias)
        add_walk(step.Q_bias_walk, walk, index.gyro_bias, response, index.second_attitude, response)
    for i in range(3, index.core):
        if not 0 <= i - index.gyro_bias < 3 or not index.gyro_bias:
            step.Q[i, i] += model.walk_variance[i] * summed.dt
    algebra.accumulate(step.Q, step.Q_white, n, 1.0)
    algebra.accumulate(step.Q, step.Q_bias_walk, n, 1.0)
