"""One step of the process model that every filter shares: its effect, its Jacobian, its noise."""

from adcs_ros.compiled import kernel
from adcs_ros.estimation import dynamics_process, gyro_process
from adcs_ros.estimation.dynamics_process import Forcing
from adcs_ros.estimation.state import Belief, Constants, Layout, Square, State
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.samples import Array


class Step:
    """A step made linear: error ← Φ · error + noise."""

    phi: Square
    noise: Square
    drive_noise: Square
    """The share of the noise that `Belief.drive_scale` scales."""
    walk_noise: Square
    """The share that `Belief.walk_scale` scales."""
    scratch: Square


@kernel
def carry(point: State, belief: Belief, constants: Constants, forcing: Forcing) -> None:
    """Take a state near the belief's mean through the belief's interval."""
    layout, dt = constants.layout, belief.interval.dt
    if layout.velocity:  # a tilt lets gravity leak into the velocity
        up = g.rotate(g.quat(belief.state.q), g.to_matrix(g.quat(point.q))[2])
        point.x[layout.velocity] -= constants.gravity * up[0] * dt
        point.x[layout.velocity + 1] -= constants.gravity * up[1] * dt
    if layout.rate:
        dynamics_process.carry(point, constants, forcing, dt)
    else:
        gyro_process.carry(point, belief.state, belief.interval, layout)


@kernel
def transition(step: Step, belief: Belief, constants: Constants, forcing: Forcing) -> None:
    """The Jacobian of `carry`."""
    layout, dt, phi = constants.layout, belief.interval.dt, step.phi
    algebra.fill(phi, layout.states, layout.states, 1.0)
    if layout.rate:
        dynamics_process.transition(
            phi, belief.state, constants, forcing, dt, step.noise, step.scratch
        )
    else:
        gyro_process.transition(phi, belief, layout)
    if layout.velocity:
        phi[layout.velocity, 1] = constants.gravity * dt
        phi[layout.velocity + 1, 0] = -constants.gravity * dt
    if layout.twin:
        for i in range(3):
            for j in range(3, layout.twin):
                phi[layout.twin + i, j] = phi[i, j]


@kernel
def add_walk(noise: Array, variance: Mat, at: int, angle: Mat, follower: int, follows: Mat) -> None:
    """Add a random walk of the block `at`, with the angles that it integrates to.

    `angle` is the attitude's response to a jump of the block at the start of the step. A second
    angle, if any, is at `follower`, and `follows` is its response.
    """
    angle_tie = g.product(angle, variance)
    algebra.add_block(noise, variance, at, at)
    algebra.add_block(noise, g.mat_scale(angle_tie, 1 / 2), 0, at)
    algebra.add_block(noise, g.mat_scale(g.sandwich(angle, variance), 1 / 3), 0, 0)
    if follower:
        both = g.product(angle_tie, g.transposed(follows))
        algebra.add_block(noise, g.mat_scale(g.product(follows, variance), 1 / 2), follower, at)
        algebra.add_block(noise, g.mat_scale(both, 1 / 3), 0, follower)
        algebra.add_block(
            noise, g.mat_scale(g.sandwich(follows, variance), 1 / 3), follower, follower
        )


@kernel
def _add_white(noise: Array, variance: float, layout: Layout) -> None:
    for i in range(3):
        noise[i, i] += variance
        if layout.twin:
            noise[layout.twin + i, layout.twin + i] += variance


@kernel
def add_noise(step: Step, belief: Belief, constants: Constants) -> None:
    """Add Q to `step.noise`. Each term is positive semidefinite by its form."""
    layout = constants.layout
    interval = belief.interval
    n = constants.layout.states
    algebra.fill(step.drive_noise, n, n, 0.0)
    algebra.fill(step.walk_noise, n, n, 0.0)
    if layout.rate:
        mobility = g.inverse(g.mat(constants.inertia))
        impulse = belief.drive_scale * constants.torque_variance * interval.dt
        add_walk(
            step.drive_noise,
            g.mat_scale(g.product(mobility, mobility), impulse),
            layout.rate,
            g.mat(step.phi, 0, layout.rate),
            layout.turn,
            g.mat(step.phi, layout.turn, layout.rate),
        )
    else:
        white = belief.drive_scale * constants.gyro_variance * interval.gyro_dt
        _add_white(step.drive_noise, white, layout)
        _add_white(step.noise, interval.angle_variance, layout)
    if layout.bias:
        walk = g.mat_scale(
            g.IDENTITY, belief.walk_scale * constants.walk[layout.bias] * interval.dt
        )
        response = g.mat(step.phi, 0, layout.bias)
        add_walk(step.walk_noise, walk, layout.bias, response, layout.twin, response)
    for i in range(3, n):
        if not 0 <= i - layout.bias < 3 or not layout.bias:
            step.noise[i, i] += constants.walk[i] * interval.dt
    algebra.accumulate(step.noise, step.drive_noise, n, 1.0)
    algebra.accumulate(step.noise, step.walk_noise, n, 1.0)
