"""What a filter believes, and the constants that it works with.

The attitude error is a small rotation in *reference* axes: R = exp(δθ) R̂. An observed direction
then constrains the same two components whatever the estimate is, so the filter cannot talk itself
into knowing the third.
"""

from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.samples import Array

MAX_STATES = 41
UNKNOWN_VARIANCE = 3.3
"""rad²: that of an angle spread evenly round the circle."""
_WIDE_VARIANCE = 0.25**2

Vector = Annotated[Array, 3]
Quaternion = Annotated[Array, 4]
Matrix = Annotated[Array, 3, 3]
PerState = Annotated[Array, MAX_STATES]
Thin = Annotated[Array, MAX_STATES, 3]
Square = Annotated[Array, MAX_STATES, MAX_STATES]


class Layout:
    """Where each block starts in the error state, after the attitude. 0 means absent."""

    states: int
    rate: int
    turn: int
    """The rotation since the last gyro sample, which is what the next one measures."""
    bias: int
    calibration: int
    """C, row by row, in rate = (I − C)(sample − bias)."""
    velocity: int
    """East and north, of an accelerometer that travels."""
    inertia: int
    """Relative errors of xx, yy, zz, yz, zx and xy."""
    dipole: int
    weight_arm: int
    field_bias: int
    twin: int
    """A second attitude error, for Ma's third layout."""


class Constants:
    layout: Layout
    unscented: bool
    gate: float
    """On the normalised innovation squared."""
    initial: PerState
    prior: PerState
    """Each state's variance at the start."""
    walk: PerState
    """The variance that each state gains in a second."""
    gyro_variance: float
    """rad² a second."""
    turn_variance: float
    """rad² a second, for each (rad/s)² of rate: the scale errors of an uncalibrated gyro."""
    torque_variance: float
    inertia: Matrix
    dipole: Vector
    weight_arm: Vector
    friction: float
    gravity: float
    axes_rate: Vector
    """Of the reference axes against the stars: a laboratory turns with the Earth."""


class State:
    q: Quaternion
    """Body to reference."""
    turn: Quaternion
    x: PerState
    """The additive states, at the indices of their errors."""


class Interval:
    """The motion that the covariance has yet to follow."""

    dt: float
    turning: Matrix
    """∫ R dt, while the gyro drove the attitude."""
    rate_turning: Annotated[Array, 3, 9]
    """∫ R ⊗ (sample − bias) dt."""
    gyro_dt: float
    angle_variance: float
    """What gaps and fast turns have added, rad²."""


class Belief:
    state: State
    covariance: Square
    interval: Interval
    drive_scale: float
    """Adapted factor on the variance of the gyro's white noise, or of the unknown torque."""
    walk_scale: float
    """Adapted factor on the variance of the bias walk."""


@kernel
def attitude_variance(belief: Belief) -> float:
    return g.trace(g.mat(belief.covariance))


@kernel
def is_wide(belief: Belief) -> bool:
    """Whether the attitude is too uncertain for small angles to describe its error."""
    return attitude_variance(belief) > _WIDE_VARIANCE


@kernel
def _from_error(error: Vec) -> Quat:
    """Generalised Rodrigues parameters (a = 1, f = 4): angles when small, defined up to 360°."""
    square = g.dot(error, error)
    x, y, z = g.scale(error, 8 / (16 + square))
    return x, y, z, (16 - square) / (16 + square)


@kernel
def _to_error(q: Quat) -> Vec:
    return g.scale((q[0], q[1], q[2]), 4 / (q[3] + (1.0 if q[3] >= 0 else -1.0)))


@kernel
def displace(state: State, error: Array, factor: float, layout: Layout) -> None:
    """state ← state ⊞ factor · error."""
    correction = _from_error(g.scale(g.vec(error), factor))
    g.put(state.q, g.normalised(g.multiply(correction, g.quat(state.q))))
    for i in range(3, layout.states):
        state.x[i] += factor * error[i]
    if layout.turn:
        g.put(state.turn, g.multiply(g.quat(state.turn), _from_error(g.vec(state.x, layout.turn))))
        g.put(state.x, g.ZERO, layout.turn)


@kernel
def difference(error: Array, state: State, origin: State, layout: Layout) -> None:
    """error ← state ⊟ origin."""
    g.put(error, _to_error(g.multiply(g.quat(state.q), g.conjugate(g.quat(origin.q)))))
    for i in range(3, layout.states):
        error[i] = state.x[i] - origin.x[i]
    if layout.turn:
        turn = g.multiply(g.conjugate(g.quat(origin.turn)), g.quat(state.turn))
        g.put(error, _to_error(turn), layout.turn)


@kernel
def copy_state(target: State, source: State, layout: Layout) -> None:
    g.put(target.q, g.quat(source.q))
    g.put(target.turn, g.quat(source.turn))
    for i in range(layout.states):
        target.x[i] = source.x[i]


@kernel
def clear_interval(interval: Interval) -> None:
    interval.dt = interval.gyro_dt = interval.angle_variance = 0.0
    algebra.fill(interval.turning, 3, 3, 0.0)
    algebra.fill(interval.rate_turning, 3, 9, 0.0)


@kernel
def copy_belief(target: Belief, source: Belief, layout: Layout) -> None:
    """The source's covariance must have caught up."""
    copy_state(target.state, source.state, layout)
    algebra.copy(target.covariance, source.covariance, layout.states, layout.states)
    clear_interval(target.interval)
    target.drive_scale, target.walk_scale = source.drive_scale, source.walk_scale
