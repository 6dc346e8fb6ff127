"""The state of a filter: the table of its blocks, and how an error is added to it.

The attitude error δθ is a small rotation in *reference* axes (Eq. 1.1):

    R = exp([δθ×]) R̂

An observed direction then constrains the same two components whatever the estimate is, so the
filter cannot talk itself into knowing the third. Every other error is additive.
"""

import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from numpy.typing import ArrayLike

from adcs_ros.estimation.settings import MAX_ARRAYS, MAX_SOURCES
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS

UNKNOWN_VARIANCE = 3.3
"""[rad²] Derived: π²/3, the variance of an angle that is spread evenly round the circle."""
LARGE_ANGLE_VARIANCE = 0.25**2
"""[rad²] Of the three axes together. Beyond it, small angles no longer describe the error."""
LOST_VARIANCE = 0.5**2
"""[rad²] With more, only a fresh alignment finds the attitude."""
KNOWN_VARIANCE = 1e-22
"""[state²] Of a state with no uncertainty. It keeps the covariance invertible."""
SYMMETRIC_ELEMENTS = (0, 0), (1, 1), (2, 2), (1, 2), (2, 0), (0, 1)
"""The order of the six states of an inertia or a soft iron."""


@dataclass(frozen=True)
class StateBlock:
    size: int
    unit: str
    learnt_as: str = ''
    """The name under which a result reports its final value, if it does."""
    moves: bool = True
    """Whether it moves the attitude or drifts. If not, its part of Φ is I, and costs nothing."""
    integrates: bool = False
    """Whether other states move it, as they do the attitude."""


PerSensor = Annotated[list[int], MAX_SOURCES]


class StateIndex:
    """The table of state blocks. Each field is where its block starts, or 0 if it is absent.

    The attitude error comes first. The blocks that move follow in this order, then the others, and
    last those that are held at a known value and have no error.
    """

    moving: int
    noisy: int
    """Only the states before these have a row of Φ that is not the identity's, or share a noise."""
    monitored: int
    core: int
    states: int
    total: int
    """Where each part ends: what the monitors follow, what moves, what is estimated, and all."""

    velocity: Annotated[int, StateBlock(2, 'm/s', integrates=True)]
    """East and north, of an accelerometer that travels."""
    rate: Annotated[int, StateBlock(3, 'rad/s', integrates=True)]
    delta_angle: Annotated[int, StateBlock(3, 'rad', integrates=True)]
    """The rotation since the last gyro sample, which is what the next one measures."""
    gyro_bias: Annotated[int, StateBlock(3, 'rad/s', 'gyro_bias')]
    gyro_gain: Annotated[int, StateBlock(9, '1', 'gyro_gain')]
    """C of Eq. 2.1, row by row."""
    accel_bias: Annotated[int, StateBlock(3, 'm/s²', 'accelerometer_bias')]
    """In body axes, of an accelerometer that travels."""
    mag_bias: Annotated[PerSensor, StateBlock(3, 'T', 'magnetometer_bias')]
    mag_sensitivity: Annotated[PerSensor, StateBlock(1, '1')]
    """How far a magnetometer's whole reading has drifted since the start, as with temperature."""
    inertia: Annotated[int, StateBlock(6, '1', 'inertia')]
    """Relative errors of xx, yy, zz, yz, zx and xy."""
    dipole: Annotated[int, StateBlock(3, 'A·m²', 'dipole')]
    weight_arm: Annotated[int, StateBlock(3, 'N·m', 'table_offset')]
    """A table's weight, times the offset of its centre of mass from the pivot."""
    drag_arm: Annotated[int, StateBlock(3, 'N·m')]
    """A satellite's drag, times the offset of its centre of pressure from its centre of mass."""
    second_attitude: Annotated[int, StateBlock(3, 'rad', integrates=True)]
    """A second attitude error, for Ma's third layout."""

    soft_iron: Annotated[PerSensor, StateBlock(6, '1', moves=False)]
    mount: Annotated[PerSensor, StateBlock(3, 'rad', moves=False)]
    array_mounts: Annotated[int, StateBlock(3 * MAX_ARRAYS, 'rad', moves=False)]
    delay: Annotated[PerSensor, StateBlock(1, 's', moves=False)]
    clock: Annotated[int, StateBlock(1, 's', moves=False)]
    diode_gains: Annotated[PerSensor, StateBlock(MOST_CHANNELS, '1', moves=False)]
    lever_arm: Annotated[PerSensor, StateBlock(3, 'm', moves=False)]
    force_bias: Annotated[PerSensor, StateBlock(3, 'm/s²', moves=False)]
    parallax: Annotated[PerSensor, StateBlock(3, '1', moves=False)]
    field_offset: Annotated[PerSensor, StateBlock(3, 'T', moves=False)]
    cage_gain: Annotated[PerSensor, StateBlock(3, '1', moves=False)]
    cage_gradient: Annotated[PerSensor, StateBlock(30, '1', moves=False)]
    """The sensor's place, and then each coil's matrix, row by row."""
    wander: Annotated[PerSensor, StateBlock(3, 'SI', moves=False)]
    """The part of a sensor's noise that lasts, in body axes."""
    field_wander: Annotated[PerSensor, StateBlock(3, 'T', moves=False)]
    """The same for the field round a magnetometer, in reference axes."""
    slopes: Annotated[PerSensor, StateBlock(3 * MOST_CHANNELS, 'SI', moves=False)]
    """Of a gyro's or a magnetometer's bias, against each channel that it varies with.

    No H has them, so they come last, where a product with H can stop short of them.
    """
    first_values: Annotated[int, StateBlock(6, 'mixed', moves=False)]
    """In a fit: what the attitude and the biases were at its start."""


BLOCKS: dict[str, StateBlock] = {
    name: hint.__metadata__[-1]
    for name, hint in typing.get_type_hints(StateIndex, include_extras=True).items()
    if hint is not int
}
MAX_CORE = lanes.padded(3 + sum(block.size for block in BLOCKS.values() if block.moves) + 8)
"""With room for two more magnetometers."""
MAX_STATES = MAX_CORE + 96
"""No testbed needs every block for every sensor, and this keeps a covariance small."""
Key = tuple[str, int]
"""A block's name, and the index of its sensor, or −1 for a block that no one sensor has."""

Vector = Annotated[Array, 3]
Quaternion = Annotated[Array, 4]
Matrix = Annotated[Array, 3, 3]
PerState = Annotated[Array, MAX_STATES]
Thin = Annotated[Array, MAX_STATES, 3]
Square = Annotated[Array, MAX_STATES, MAX_STATES]
Wide = Annotated[Array, 3, MAX_STATES]
CoreSquare = Annotated[Array, MAX_CORE, MAX_CORE]


@dataclass(frozen=True)
class Prior:
    """How a model asks for a block. One number stands for all of the block's states."""

    sigma: ArrayLike
    walk: ArrayLike | None = None
    """Each √s. By default it is just enough that a constant is never frozen."""
    initial: ArrayLike = 0.0
    fading: float = 0.0
    """1/s. Above 0 the block returns to zero at this rate, as a Gauss-Markov process does."""
    to_learnt: Callable[[Array], ArrayLike] = lambda values: values
    """From the block's values to what a result reports."""


class FilterModel:
    """What stays the same from step to step."""

    index: StateIndex
    unscented: bool
    uses_dynamics: bool
    """Whether Euler's equation propagates the attitude. Otherwise the gyro does."""
    adaptive: bool
    handles_faults: bool
    calibrates: bool
    """Whether the sensors' errors are learnt, and their pulses, spikes and rounding allowed for."""
    pools_samples: bool
    is_fit_pass: bool
    """Whether it is a pass of a fit, which weakens outliers and blames no sensor."""
    gyro_snapshots: bool
    """Whether a gyro sample is the rate at its stamp, and not the mean since the last one."""
    unbiases_gain: bool
    """Whether to undo the pull of the gyro's noise on its gain; see `bank.unbias_gain`."""
    gate: float
    """On the normalised innovation squared (NIS)."""
    initial: PerState
    initial_variance: PerState
    walk_variance: PerState
    """What each state gains in a second."""
    fading: PerState
    """The rate at which each state returns to zero, 1/s."""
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
    delta_q: Quaternion
    """The delta angle, as a quaternion."""
    x: PerState
    """The additive states, at the indices of their errors."""


class Preintegration:
    """The motion that the covariance has yet to follow (Eq. 2.3)."""

    dt: float
    has_moved: bool
    """Under the dynamics: whether the mean has already been taken through dt."""
    R_integral: Matrix
    """∫ R dt, while the gyro drove the attitude."""
    R_rate_integral: Annotated[Array, 3, 9]
    """∫ R ⊗ (sample − bias) dt."""
    gyro_dt: float
    angle_variance: float
    """What gaps and fast turns have added, rad²."""
    clipping_covariance: Matrix
    """What a clipped axis of the gyro has added, in reference axes."""


class FilterState:
    """One Kalman filter. The code calls it `kf`."""

    state: State
    P: Square
    preintegration: Preintegration
    q_scale_white: float
    """Adapted factor on the variance of the gyro's white noise, or of the unknown torque."""
    q_scale_bias_walk: float
    """Adapted factor on the variance of the bias walk."""


@kernel
def covariance(kf: FilterState, at: int) -> Mat:
    """Of the three states that start at an index. Those at 0 are the attitude."""
    return g.mat(kf.P, at, at)


@kernel
def attitude_variance(kf: FilterState) -> float:
    return kf.P[0, 0] + kf.P[1, 1] + kf.P[2, 2]


@kernel
def has_large_angle(kf: FilterState) -> bool:
    """Whether the attitude is too uncertain for small angles to describe its error."""
    return attitude_variance(kf) > LARGE_ANGLE_VARIANCE


@kernel
def _from_rodrigues(error: Vec) -> Quat:
    """Generalised Rodrigues parameters (a = 1, f = 4): angles when small, defined up to 360°."""
    square = g.dot(error, error)
    x, y, z = g.scale(error, 8 / (16 + square))
    return x, y, z, (16 - square) / (16 + square)


@kernel
def _to_rodrigues(q: Quat) -> Vec:
    return g.scale((q[0], q[1], q[2]), 4 / (q[3] + (1.0 if q[3] >= 0 else -1.0)))


@kernel
def boxplus(state: State, error: Array, factor: float, index: StateIndex) -> None:
    """state ← state ⊞ factor · error (Eq. 1.2)."""
    correction = _from_rodrigues(g.scale(g.vec(error), factor))
    g.put(state.q, g.normalised(g.multiply(correction, g.quat(state.q))))
    for i in range(3, index.states):
        state.x[i] += factor * error[i]
    if index.delta_angle:
        correction = _from_rodrigues(g.vec(state.x, index.delta_angle))
        g.put(state.delta_q, g.multiply(g.quat(state.delta_q), correction))
        g.put(state.x, g.ZERO, index.delta_angle)


@kernel
def boxminus(error: Array, state: State, origin: State, index: StateIndex) -> None:
    """error ← state ⊟ origin."""
    g.put(error, _to_rodrigues(g.multiply(g.quat(state.q), g.conjugate(g.quat(origin.q)))))
    for i in range(3, index.states):
        error[i] = state.x[i] - origin.x[i]
    if index.delta_angle:
        turn = g.multiply(g.conjugate(g.quat(origin.delta_q)), g.quat(state.delta_q))
        g.put(error, _to_rodrigues(turn), index.delta_angle)


@kernel
def copy_state(target: State, source: State, index: StateIndex) -> None:
    g.put(target.q, g.quat(source.q))
    g.put(target.delta_q, g.quat(source.delta_q))
    for i in range(index.total):
        target.x[i] = source.x[i]


@kernel
def clear_preintegration(summed: Preintegration) -> None:
    summed.dt = summed.gyro_dt = summed.angle_variance = 0.0
    summed.has_moved = False
    for i in range(3):
        g.put(summed.R_integral[i], g.ZERO)
        g.put(summed.clipping_covariance[i], g.ZERO)
        g.put(summed.R_rate_integral[i], g.ZERO + g.ZERO + g.ZERO)
