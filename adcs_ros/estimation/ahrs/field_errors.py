"""A magnetometer's hard iron d and delay τ, learnt in a field that nobody has measured.

Whatever the room's field is, it changes slowly in reference axes. The sensor's errors turn with the
body, and so change quickly. With Δ for a block's mean less the mean of the last seconds (Eq. 9.1):

    Δ(R̂ B) = Δ(R̂) d + Δ(R̂ (ω × B)) τ + noise

A Kalman filter of its own solves this. Fields are in units of the first strength that was read.

A hand both turns and moves the sensor, so an uneven field mimics some iron, and more if the turns
are small. With the attitudes' spread s² = (3 − |mean R̂|²) / 2, only this is taken out (Eq. 9.1):

    d (1 − d₀² / |d|²),    d₀ = SEEMING_IRON · max(1, WIDE_SPREAD / s)
"""

import math
from typing import Annotated

from adcs_ros.estimation.ahrs import blocks
from adcs_ros.estimation.ahrs.blocks import CLEAR_TURN, FIELD_UNEVENNESS, RECENT_MEMORY, SWING_TIME
from adcs_ros.estimation.core.state import Matrix, Vector
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

IRON_SIGMA = 0.1
"""[1] Fitted: of the hard iron at the start. A larger one is learnt too, but more slowly."""
IRON_WALK = 0.015
"""[1/s] Fitted: the share of the misfit's variance by which the iron may have changed."""
IRON_MEMORY = 3000.0
"""[s] Of turning. It is long against the seconds in which the samples show the iron."""
SEEMING_IRON = 0.03
"""[1] Fitted: an uneven field mimics this much, as a hand both turns and moves the sensor..."""
WIDE_SPREAD = 0.7
"""[rad] Fitted: ...through attitudes of this spread. With less, it mimics that much more."""
DELAY_SIGMA = 0.03
"""[s] A magnetometer is read at 10 to 100 Hz, and lags by a sample or two."""
LEAST_FIELD_MISFIT = 0.007
"""[1] The attitude's own jitter must stay small against it."""

_DELAY, _UNKNOWNS = 3, 4
PerUnknown = Annotated[Array, _UNKNOWNS]


class FieldErrors:
    strength: float
    """The unit of the fields here. It is 0 before the first sample."""
    estimate: PerUnknown
    """d, and then τ."""
    covariance: Annotated[Array, _UNKNOWNS, _UNKNOWNS]
    iron_body: Vector
    """The part of d that is taken out of the samples."""
    slopes: Annotated[Array, _UNKNOWNS, 3]
    """How the field in reference axes follows each unknown, summed over the block."""
    slow: Annotated[Array, _UNKNOWNS + 1, 3]
    """The last seconds' means of those slopes, and then of the uncorrected field."""
    has_slow: bool
    mean_attitude: Matrix
    turning_time: float
    """The mean of R̂ᵀ over the time in which iron could show, and that time."""
    misfit_variance: float
    cross: PerUnknown
    """Room to work in."""


@kernel
def _begin(errors: FieldErrors, strength: float) -> None:
    errors.strength = strength
    errors.misfit_variance = FIELD_UNEVENNESS**2
    algebra.fill(errors.covariance, _UNKNOWNS, _UNKNOWNS, IRON_SIGMA**2)
    errors.covariance[_DELAY, _DELAY] = DELAY_SIGMA**2


@kernel
def corrected(errors: FieldErrors, field_body: Vec, rate_body: Vec) -> Vec:
    """What a sound sensor would read now, to second order in the turn that this one lags by."""
    if errors.strength == 0:
        _begin(errors, g.norm(field_body))
    field = g.sub(field_body, g.scale(g.vec(errors.iron_body), errors.strength))
    turn = g.scale(rate_body, -errors.estimate[_DELAY])
    change = g.cross(turn, field)
    return g.add(g.add(field, change), g.scale(g.cross(turn, change), 0.5))


@kernel
def lag_variance(errors: FieldErrors, rate_body: Vec) -> float:
    """Of a corrected sample's direction, since the delay is not known exactly."""
    return float(errors.covariance[_DELAY, _DELAY] * g.dot(rate_body, rate_body))


@kernel
def gather(errors: FieldErrors, q: Quat, field_body: Vec, rate_body: Vec, dt: float) -> Vec:
    """Call with each corrected sample. Returns it in reference axes."""
    R = g.to_matrix(q)
    g.put_mat(errors.slopes, g.mat_add(g.mat(errors.slopes), g.transposed(R), dt))
    lag = g.scale(g.apply(R, g.cross(rate_body, field_body)), dt / errors.strength)
    g.put(errors.slopes[_DELAY], g.add(g.vec(errors.slopes[_DELAY]), lag))
    return g.apply(R, field_body)


@kernel
def interrupt(errors: FieldErrors) -> None:
    """The attitude has jumped, so the field before says nothing of the field after."""
    errors.has_slow = False
    algebra.fill(errors.slopes, _UNKNOWNS, 3, 0.0)


@kernel
def learn(errors: FieldErrors, mean_ref: Vec, dt: float) -> float:
    """Call at the end of a block. Returns the square of the change in the iron taken out."""
    slopes, slow, field = errors.slopes, errors.slow, g.scale(mean_ref, 1 / errors.strength)
    share = min(dt / SWING_TIME, 1.0) if errors.has_slow else 1.0
    explained = g.ZERO
    for i in range(_UNKNOWNS):
        slope = g.scale(g.vec(slopes[i]), 1 / dt)
        taken_out = errors.estimate[i] if i == _DELAY else errors.iron_body[i]
        field = g.add(field, g.scale(slope, taken_out))
        g.put(slopes[i], g.sub(slope, g.vec(slow[i])))
        g.put(slow[i], g.between(g.vec(slow[i]), slope, share))
        explained = g.add(explained, g.scale(g.vec(slopes[i]), errors.estimate[i]))
    change = g.sub(field, g.vec(slow[_UNKNOWNS]))
    g.put(slow[_UNKNOWNS], g.between(g.vec(slow[_UNKNOWNS]), field, share))
    if errors.has_slow:
        _update(errors, change, g.norm(g.sub(change, explained)) ** 2 / 3, dt)
    errors.has_slow = True
    algebra.fill(slopes, _UNKNOWNS, 3, 0.0)

    iron, before = g.vec(errors.estimate), g.vec(errors.iron_body)
    seeming = _seeming_iron(errors) ** 2
    g.put(errors.iron_body, g.scale(iron, 1 - seeming / max(g.dot(iron, iron), seeming)))
    return g.norm(g.sub(g.vec(errors.iron_body), before)) ** 2


@kernel
def _seeming_iron(errors: FieldErrors) -> float:
    mean = g.mat(errors.mean_attitude)
    spread_squared = max((3 - g.trace(g.product(mean, g.transposed(mean)))) / 2, algebra.TINY)
    return SEEMING_IRON * max(1.0, WIDE_SPREAD / math.sqrt(spread_squared))


@kernel
def _note_attitude(errors: FieldErrors, dt: float) -> None:
    errors.turning_time = min(errors.turning_time + dt, IRON_MEMORY)
    mean, share = g.mat(errors.mean_attitude), min(dt / errors.turning_time, 1.0)
    change = g.mat_add(g.mat(errors.slow), mean, -1.0)
    g.put_mat(errors.mean_attitude, g.mat_add(mean, change, share))


@kernel
def _update(errors: FieldErrors, change: Vec, misfit: float, dt: float) -> None:
    """One axis at a time. The noise is the misfit itself, so a passing magnet teaches little."""
    covariance, slopes, cross = errors.covariance, errors.slopes, errors.cross
    errors.misfit_variance = blocks.low_pass(errors.misfit_variance, misfit, dt, RECENT_MEMORY)
    noise = max(errors.misfit_variance, misfit, LEAST_FIELD_MISFIT**2)
    # The gyro's drift makes a still field seem to turn with the body, just as iron does.
    turn = g.mat(slopes)
    if g.trace(g.product(turn, g.transposed(turn))) / 2 < CLEAR_TURN**2:
        algebra.fill(slopes, 3, 3, 0.0)
        change = g.sub(change, g.apply_transposed(turn, g.vec(errors.estimate)))
    else:
        _age_iron(errors, misfit, dt)
        _note_attitude(errors, dt)
    for axis in range(3):
        residual, variance = change[axis], noise * SWING_TIME / dt
        for i in range(_UNKNOWNS):
            cross[i] = 0.0
            for j in range(_UNKNOWNS):
                cross[i] += covariance[i, j] * slopes[j, axis]
            variance += slopes[i, axis] * cross[i]
            residual -= slopes[i, axis] * errors.estimate[i]
        for i in range(_UNKNOWNS):
            errors.estimate[i] += cross[i] * residual / variance
            for j in range(_UNKNOWNS):
                covariance[i, j] -= cross[i] * cross[j] / variance


@kernel
def _age_iron(errors: FieldErrors, misfit: float, dt: float) -> None:
    """It fades unless the samples uphold it, or it would creep along the axis of a steady spin."""
    kept = 1 - min(dt / IRON_MEMORY, 1.0)
    for i in range(3):
        errors.estimate[i] *= kept
        for j in range(_UNKNOWNS):
            errors.covariance[i, j] *= kept
            errors.covariance[j, i] *= kept
        errors.covariance[i, i] += (1 - kept**2) * IRON_SIGMA**2
        errors.covariance[i, i] += IRON_WALK * misfit * dt
