"""Arrays of Hamilton quaternions, ``x y z w`` on the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.numerics.samples import Array


def unit(vectors: ArrayLike) -> Array:
    """Scale to length 1. A zero vector becomes NaN."""
    vectors = np.asarray(vectors, float)
    with np.errstate(invalid='ignore', divide='ignore', over='ignore'):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def conjugate(q: ArrayLike) -> Array:
    return np.asarray(q, float) * (-1, -1, -1, 1)


def multiply(first: ArrayLike, second: ArrayLike) -> Array:
    x, y, z, w = np.asarray(first, float).T
    a, b, c, d = np.asarray(second, float).T
    return np.array([
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    ]).T  # fmt: skip


def to_matrix(q: ArrayLike) -> Array:
    x, y, z, w = np.asarray(q, float).T
    columns = [
        [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
        [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
        [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.array(columns).T


def rotate(q: ArrayLike, vectors: ArrayLike) -> Array:
    """Turn vectors from a quaternion's source axes into its target axes."""
    return np.asarray(np.einsum('...ij,...j->...i', to_matrix(q), np.asarray(vectors, float)))


def from_rotation_vector(vectors: ArrayLike) -> Array:
    vectors = np.asarray(vectors, float)
    half = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
    return np.concatenate([vectors * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def to_rotation_vector(q: ArrayLike) -> Array:
    """The shorter of the two rotations, whichever sign the quaternion has."""
    q = np.asarray(q, float)
    half = np.arctan2(np.linalg.norm(q[..., :3], axis=-1, keepdims=True), np.abs(q[..., 3:]))
    return np.asarray(np.copysign(2, q[..., 3:]) * q[..., :3] / np.sinc(half / np.pi))


def difference_body(start: ArrayLike, end: ArrayLike) -> Array:
    """The rotation vector, in body axes, that takes one attitude to another."""
    return to_rotation_vector(multiply(conjugate(start), end))


def slerp(start: Array, end: Array, share: Array) -> Array:
    """That share of the way from each start to its end, by the shorter turn."""
    return multiply(start, from_rotation_vector(difference_body(start, end) * share[:, None]))


def interpolate(t: Array, known_t: Array, known_q: Array) -> Array:
    """Slerp between sorted, distinct stamps; the ends are held."""
    position = np.interp(t, known_t, np.arange(len(known_t)))
    before = position.astype(int)
    after = np.minimum(before + 1, len(known_t) - 1)
    return slerp(known_q[before], known_q[after], position - before)


def roll_pitch_yaw(q: ArrayLike) -> Array:
    """Angles about the fixed x, y and z axes, in that order (REP 103)."""
    return matrix_roll_pitch_yaw(to_matrix(q))


def matrix_roll_pitch_yaw(m: Array) -> Array:
    """The angles of m = Rz(yaw) · Ry(pitch) · Rx(roll), which is the 3-2-1 sequence."""
    roll = np.arctan2(m[..., 2, 1], m[..., 2, 2])
    pitch = np.arctan2(-m[..., 2, 0], np.hypot(m[..., 0, 0], m[..., 1, 0]))
    return np.stack([roll, pitch, np.arctan2(m[..., 1, 0], m[..., 0, 0])], axis=-1)


def accumulate(turns: Array) -> Array:
    """The attitudes that successive turns about the body axes lead to, in log n passes."""
    q, reach = turns.copy(), 1
    while reach < len(q):
        q[reach:] = multiply(q[:-reach], q[reach:])
        reach *= 2
    return unit(q)


def ra_dec_roll(q: ArrayLike) -> Array:
    """Where the body's z axis points, and the turn about it: Rz(ra) · Ry(90° − dec) · Rz(roll)."""
    m = to_matrix(q)
    ra = np.arctan2(m[..., 1, 2], m[..., 0, 2])
    roll = np.arctan2(m[..., 2, 1], -m[..., 2, 0])
    dec = np.arctan2(m[..., 2, 2], np.hypot(m[..., 0, 2], m[..., 1, 2]))
    return np.stack([ra % (2 * np.pi), dec, roll % (2 * np.pi)], axis=-1)
