"""Single vectors, quaternions and 3×3 matrices, as tuples, for compiled code."""

import math
from typing import Any

from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

Vec = tuple[float, float, float]
Quat = tuple[float, float, float, float]
Mat = tuple[Vec, Vec, Vec]

ZERO = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)
NO_TURN = (0.0, 0.0, 0.0, 1.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@kernel
def vec(array: Any, at: int = 0) -> Vec:
    return array[at], array[at + 1], array[at + 2]


@kernel
def quat(array: Any) -> Quat:
    return array[0], array[1], array[2], array[3]


@kernel
def mat(array: Array, row: int = 0, column: int = 0) -> Mat:
    return vec(array[row], column), vec(array[row + 1], column), vec(array[row + 2], column)


@kernel
def put(array: Array, values: tuple[float, ...], at: int = 0) -> None:
    for i in range(len(values)):
        array[at + i] = values[i]


@kernel
def put_mat(array: Array, m: Mat, row: int = 0, column: int = 0) -> None:
    for i in range(3):
        put(array[row + i], m[i], column)


@kernel
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vec, factor: float) -> Vec:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def between(a: Vec, b: Vec, share: float) -> Vec:
    return add(a, scale(sub(b, a), share))


@kernel
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unit(a: Vec) -> Vec:
    return scale(a, 1 / max(norm(a), 1e-300))


@kernel
def angle_between(a: Vec, b: Vec) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def perpendicular(a: Vec) -> Vec:
    return unit(cross(a, IDENTITY[0] if abs(a[0]) < abs(a[1]) else IDENTITY[1]))


@kernel
def rotation_onto(a: Vec, b: Vec) -> Vec:
    """The smallest rotation vector that turns the direction of a onto that of b."""
    axis, along = cross(a, b), dot(a, b)
    if along > 0 and dot(axis, axis) < 3e-3 * along**2:  # the arctangent's series is then exact
        tangent = scale(axis, 1 / along)
        s = dot(tangent, tangent)
        return scale(tangent, 1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9 - s / 11)))))
    return scale(unit(axis) if dot(axis, axis) > 0 else perpendicular(b), angle_between(a, b))


@kernel
def apply(m: Mat, a: Vec) -> Vec:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@kernel
def apply_transposed(m: Mat, a: Vec) -> Vec:
    return add(add(scale(m[0], a[0]), scale(m[1], a[1])), scale(m[2], a[2]))


@kernel
def transposed(m: Mat) -> Mat:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@kernel
def product(a: Mat, b: Mat) -> Mat:
    return apply_transposed(b, a[0]), apply_transposed(b, a[1]), apply_transposed(b, a[2])


@kernel
def sandwich(a: Mat, b: Mat) -> Mat:
    """a b aᵀ."""
    return product(product(a, b), transposed(a))


@kernel
def mat_add(a: Mat, b: Mat, factor: float = 1.0) -> Mat:
    """a + factor·b."""
    return (
        add(a[0], scale(b[0], factor)),
        add(a[1], scale(b[1], factor)),
        add(a[2], scale(b[2], factor)),
    )


@kernel
def mat_scale(m: Mat, factor: float) -> Mat:
    return scale(m[0], factor), scale(m[1], factor), scale(m[2], factor)


@kernel
def outer(a: Vec, b: Vec) -> Mat:
    return scale(b, a[0]), scale(b, a[1]), scale(b, a[2])


@kernel
def skew(a: Vec) -> Mat:
    """[a×]."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@kernel
def trace(m: Mat) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@kernel
def determinant(m: Mat) -> float:
    return dot(m[0], cross(m[1], m[2]))


@kernel
def inverse(m: Mat) -> Mat:
    cofactors = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return mat_scale(transposed(cofactors), 1 / dot(m[0], cofactors[0]))


@kernel
def multiply(first: Quat, second: Quat) -> Quat:
    x, y, z, w = first
    a, b, c, d = second
    return (
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    )


@kernel
def conjugate(q: Quat) -> Quat:
    return -q[0], -q[1], -q[2], q[3]


@kernel
def normalised(q: Quat) -> Quat:
    factor = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@kernel
def to_matrix(q: Quat) -> Mat:
    x, y, z, w = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


@kernel
def rotate(q: Quat, a: Vec) -> Vec:
    axis = q[0], q[1], q[2]
    twice = scale(cross(axis, a), 2.0)
    return add(add(a, scale(twice, q[3])), cross(axis, twice))


@kernel
def from_rotation_vector(a: Vec) -> Quat:
    square = dot(a, a) / 4
    if square < 1e-3:  # the series is exact to rounding here, and most gyro steps are this small
        sinc = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
        cosine = 1 - square / 2 * (1 - square / 12 * (1 - square / 30))
    else:
        half = math.sqrt(square)
        sinc, cosine = math.sin(half) / half, math.cos(half)
    return a[0] * sinc / 2, a[1] * sinc / 2, a[2] * sinc / 2, cosine


@kernel
def to_rotation_vector(q: Quat) -> Vec:
    axis = q[0], q[1], q[2]
    sine = max(norm(axis), 1e-300)
    return scale(axis, math.copysign(2 * math.atan2(sine, abs(q[3])) / sine, q[3]))


@kernel
def difference_ref(start: Quat, end: Quat) -> Vec:
    """The rotation vector, in reference axes, that takes one attitude to another."""
    return to_rotation_vector(multiply(end, conjugate(start)))
