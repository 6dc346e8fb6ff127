"""Updates that hold at any angle, for a filter that starts from nothing or has lost an axis.

The prior and the observation are both written as attitude profile matrices, and their sum is a
Wahba problem with an exact, global solution. For small angles it is the Kalman update.
"""

import math
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation.observations import Form, Observation
from adcs_ros.estimation.state import Belief, Layout, Matrix, Quaternion, Thin
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat
from adcs_ros.samples import Array

_LEAST_INFORMATION = 0.05  # rad⁻², about any axis


class Alignment:
    turn: Quaternion
    """The correction, in reference axes."""
    covariance: Matrix
    """Of the attitude after it."""
    davenport: Annotated[Array, 4, 4]
    eigenvectors: Annotated[Array, 4, 4]
    regression: Thin


@kernel
def can_align(form: int) -> bool:
    return form == Form.DIRECTION or form == Form.ATTITUDE or form == Form.FIELD


@kernel
def _profile(information: Mat) -> Mat:
    return g.mat_add(g.mat_scale(g.IDENTITY, g.trace(information) / 2), information, -1.0)


@kernel
def _observed_profile(
    seen: Observation, belief: Belief, layout: Layout, scale: float
) -> tuple[Mat, float]:
    """The observation's profile matrix, and the gain of a perfect fit to it."""
    q = g.quat(belief.state.q)
    noise = g.mat_scale(g.mat(seen.noise), scale)
    if seen.form == Form.ATTITUDE:
        measured = g.quat(seen.value)
        profile = _profile(algebra.inverse_covariance(g.sandwich(g.to_matrix(measured), noise)))
        return g.product(profile, g.to_matrix(g.multiply(measured, g.conjugate(q)))), g.trace(
            profile
        )
    value, reference = g.vec(seen.value), g.vec(seen.reference)
    if seen.form == Form.FIELD:
        at = layout.field_bias
        value = g.unit(g.sub(value, g.vec(belief.state.x, at)))
        noise = g.mat_add(noise, g.mat(belief.covariance, at, at))
        noise = g.mat_scale(noise, 1 / g.dot(reference, reference))
    # Wahba's problem has one weight for a direction: take the worse of its two axes.
    across = g.sandwich(g.skew(value), noise)
    half = g.trace(across) / 2
    weight = 1 / (half + math.sqrt(max(g.trace(g.product(across, across)) / 2 - half**2, 0.0)))
    return g.outer(g.scale(g.unit(reference), weight), g.rotate(q, value)), weight


@kernel
def _best_rotation(profile: Mat, work: Alignment) -> Quat:
    """Davenport's q-method. Jacobi's rotations find the eigenvector even when two nearly tie."""
    k, vectors = work.davenport, work.eigenvectors
    symmetric = g.mat_add(profile, g.transposed(profile))
    g.put_mat(k, g.mat_add(symmetric, g.IDENTITY, -g.trace(profile)))
    for i in range(3):
        a, b = (i + 1) % 3, (i + 2) % 3
        k[i, 3] = k[3, i] = profile[b][a] - profile[a][b]
    k[3, 3] = g.trace(profile)
    algebra.fill(vectors, 4, 4, 1.0)
    for _ in range(7):
        for a in range(3):
            for b in range(a + 1, 4):
                if abs(k[a, b]) > 1e-18 * (abs(k[a, a]) + abs(k[b, b])):
                    sign = 1.0 if k[b, b] >= k[a, a] else -1.0
                    angle = math.atan2(2 * k[a, b] * sign, (k[b, b] - k[a, a]) * sign) / 2
                    c, s = math.cos(angle), math.sin(angle)
                    for i in range(4):
                        k[i, a], k[i, b] = c * k[i, a] - s * k[i, b], s * k[i, a] + c * k[i, b]
                    for i in range(4):
                        k[a, i], k[b, i] = c * k[a, i] - s * k[b, i], s * k[a, i] + c * k[b, i]
                        first, second = vectors[a, i], vectors[b, i]
                        vectors[a, i] = c * first - s * second
                        vectors[b, i] = s * first + c * second
    best = 3
    for i in range(3):
        if k[i, i] > k[best, best]:
            best = i
    x, y, z, w = g.quat(vectors[best])
    return (x, y, z, w) if w >= 0 else (-x, -y, -z, -w)


@kernel
def solve(
    work: Alignment, seen: Observation, belief: Belief, layout: Layout, scale: float
) -> float:
    """Find the correction. Returns twice Wahba's loss, which plays the part of the NIS."""
    prior = _profile(algebra.inverse_covariance(g.mat(belief.covariance)))
    observed, perfect = _observed_profile(seen, belief, layout, scale)
    profile = g.mat_add(prior, observed)
    turn = _best_rotation(profile, work)
    fitted = g.product(profile, g.to_matrix(g.conjugate(turn)))
    symmetric = g.mat_scale(g.mat_add(fitted, g.transposed(fitted)), 0.5)
    information = g.mat_add(g.mat_scale(g.IDENTITY, g.trace(fitted)), symmetric, -1.0)
    g.put(work.turn, turn)
    g.put_mat(work.covariance, algebra.inverse_covariance(information, _LEAST_INFORMATION))
    return max(2 * (g.trace(prior) + perfect - g.trace(fitted)), 0.0)


@kernel
def _twist_about_unknown_axis(turn: Quat, covariance: Mat) -> Quat:
    """The part of a turn that may be large. The rest is small, and acts as in a linear filter."""
    for _ in range(5):  # squaring leaves only the largest eigenvalue
        covariance = g.mat_scale(g.product(covariance, covariance), 1 / g.trace(covariance) ** 2)
    x, y, z = g.apply(covariance, (turn[0], turn[1], turn[2]))
    return g.normalised((x, y, z, turn[3] * g.trace(covariance) + 1e-100))


@kernel
def apply(work: Alignment, belief: Belief, layout: Layout, error: Array) -> None:
    """Take the solved attitude, and write in `error` what it implies for the other states."""
    p, n, turn = belief.covariance, layout.states, g.quat(work.turn)
    whitener = algebra.whitener(g.mat(p))
    after = g.mat(work.covariance)
    twist = _twist_about_unknown_axis(turn, g.mat(p))
    swing = g.multiply(g.conjugate(twist), turn)
    correction = g.apply(whitener, g.add(g.to_rotation_vector(twist), g.to_rotation_vector(swing)))
    g.put(error, g.ZERO)
    for i in range(3, n):
        g.put(work.regression[i], g.apply(whitener, g.vec(p[i])))
        error[i] = g.dot(g.vec(work.regression[i]), correction)
    for i in range(3, n):  # take out what the old attitude error explained...
        for j in range(3, n):
            p[i, j] -= g.dot(g.vec(work.regression[i]), g.vec(work.regression[j]))
    for i in range(3, n):  # ...and put back what the new one does; its axes have twisted with it
        slope = g.rotate(twist, g.apply_transposed(whitener, g.vec(work.regression[i])))
        g.put(work.regression[i], slope)
        tie = g.apply(after, slope)
        for j in range(3):
            p[i, j] = p[j, i] = tie[j]
        for j in range(3, i + 1):
            p[i, j] = p[j, i] = p[i, j] + g.dot(tie, g.vec(work.regression[j]))
    g.put_mat(p, after)
    g.put(belief.state.q, g.multiply(turn, g.quat(belief.state.q)))
