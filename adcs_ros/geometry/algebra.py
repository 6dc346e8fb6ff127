"""Dense algebra on the leading n×n corner of fixed-size arrays.

The products work on whole `lanes`. So their wide arrays must be padded, and what they leave in the
padding means nothing.
"""

import math

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics import lanes
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

TINY = 1e-150  # keeps a divisor from being zero, and its square from underflowing
_SMALLEST_PIVOT = 1e-14  # as a share of its diagonal element


@kernel
def fill(target: Array, rows: int, columns: int, diagonal: float) -> None:
    """Zeros, with a value on the diagonal."""
    for i in range(rows):
        for j in range(columns):
            target[i, j] = 0.0
    for i in range(min(rows, columns)):
        target[i, i] = diagonal


@kernel
def copy(target: Array, source: Array, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            target[i, j] = source[i, j]


@kernel
def accumulate(target: Array, source: Array, n: int, factor: float) -> None:
    for i in range(n):
        for j in range(n):
            target[i, j] += factor * source[i, j]


@kernel
def clear_thin(thin: Array, n: int) -> None:
    for i in range(n):
        g.put(thin[i], g.ZERO)


@kernel
def copy_rows(target: Array, source: Array, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(0, columns, lanes.WIDTH):
            lanes.store(target, i, j, lanes.load(source, i, j))


@kernel
def multiply(target: Array, left: Array, right: Array, rows: int, n: int, columns: int) -> None:
    """target = left · right. Three rows at a time keep the processor's multipliers busy."""
    for a in range(0, rows, 3):
        b, c = min(a + 1, rows - 1), min(a + 2, rows - 1)
        first, second, third = left[a], left[b], left[c]
        for j in range(0, columns, lanes.WIDTH):
            x = y = z = lanes.zeros()
            for k in range(n):
                values = lanes.load(right, k, j)
                x = lanes.add_scaled(x, first[k], values)
                y = lanes.add_scaled(y, second[k], values)
                z = lanes.add_scaled(z, third[k], values)
            lanes.store(target, a, j, x)
            lanes.store(target, b, j, y)
            lanes.store(target, c, j, z)


@kernel
def multiply_transposed(target: Array, thin: Array, dense: Array, n: int, columns: int) -> None:
    """target = thinᵀ · dense, where thin is n×3, and its rows are zero outside some range."""
    start, end = 0, n
    while end > 0 and g.vec(thin[end - 1]) == g.ZERO:
        end -= 1
    while start < end and g.vec(thin[start]) == g.ZERO:
        start += 1
    for j in range(0, columns, lanes.WIDTH):
        x = y = z = lanes.zeros()
        for k in range(start, end):
            values = lanes.load(dense, k, j)
            x = lanes.add_scaled(x, thin[k, 0], values)
            y = lanes.add_scaled(y, thin[k, 1], values)
            z = lanes.add_scaled(z, thin[k, 2], values)
        lanes.store(target, 0, j, x)
        lanes.store(target, 1, j, y)
        lanes.store(target, 2, j, z)


@kernel
def subtract_product(target: Array, thin: Array, wide: Array, rows: int, columns: int) -> None:
    """target −= thin · wide, where thin has three columns and wide three rows."""
    for j in range(0, columns, lanes.WIDTH):
        x, y, z = lanes.load(wide, 0, j), lanes.load(wide, 1, j), lanes.load(wide, 2, j)
        for i in range(rows):
            total = lanes.add_scaled(lanes.load(target, i, j), -thin[i, 0], x)
            total = lanes.add_scaled(total, -thin[i, 1], y)
            lanes.store(target, i, j, lanes.add_scaled(total, -thin[i, 2], z))


@kernel
def transpose(matrix: Array, n: int) -> None:
    for i in range(n):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@kernel
def transform(covariance: Array, by: Array, shape: tuple[int, int], n: int, scratch: Array) -> None:
    """covariance ← by · covariance · byᵀ, where `by` is the identity outside a corner's shape."""
    rows, columns = shape
    multiply(scratch, by, covariance, rows, columns, n)
    copy_rows(covariance, scratch, rows, n)
    for j in range(n):
        for i in range(rows):
            covariance[j, i] = scratch[i, j]
    multiply(scratch, by, covariance, rows, columns, rows)
    for i in range(rows):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = scratch[i, j]


@kernel
def add_block(covariance: Array, block: Mat, row: int, column: int) -> None:
    """Add a block, and its transpose across the diagonal."""
    for i in range(3):
        for j in range(3):
            covariance[row + i, column + j] += block[i][j]
            if row != column:
                covariance[column + j, row + i] += block[i][j]


@kernel
def scale_state(covariance: Array, n: int, i: int, factor: float) -> None:
    for j in range(n):
        covariance[i, j] = covariance[j, i] = factor * covariance[i, j]
    covariance[i, i] *= factor


@kernel
def reset_covariance(covariance: Array, n: int, at: int, count: int, variance: float) -> None:
    """Give some states a new variance, and no correlation with any other."""
    for i in range(at, at + count):
        for j in range(n):
            covariance[i, j] = covariance[j, i] = 0.0
        covariance[i, i] = variance


@kernel
def factorise(lower: Array, covariance: Array, n: int) -> None:
    """A Cholesky factor that exists for any finite matrix, and can always be inverted.

    If rounding leaves a pivot at or below zero, it is raised to a tiny floor, and the rest of its
    column is zero.
    """
    for j in range(n):
        pivot = covariance[j, j]
        floor = max(abs(pivot) * _SMALLEST_PIVOT, TINY)
        for k in range(j):
            pivot -= lower[j, k] ** 2
            lower[k, j] = 0.0
        lower[j, j] = math.sqrt(max(pivot, floor))
        reciprocal = 1 / lower[j, j] if pivot > floor else 0.0
        for i in range(j + 1, n):
            total = covariance[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = total * reciprocal


@kernel
def divide(matrix: Array, lower: Array, rows: int, n: int) -> None:
    """matrix ← matrix · lower⁻¹."""
    for j in range(n - 1, -1, -1):
        reciprocal = 1 / lower[j, j]
        for i in range(rows):
            total = matrix[i, j]
            for k in range(j + 1, n):
                total -= matrix[i, k] * lower[k, j]
            matrix[i, j] = total * reciprocal


@kernel
def invert(target: Array, covariance: Array, n: int, scratch: Array) -> None:
    """The inverse of a covariance. The target may be the covariance itself."""
    factorise(scratch, covariance, n)
    fill(target, n, n, 1.0)
    divide(target, scratch, n, n)
    transpose(target, n)
    divide(target, scratch, n, n)


@kernel
def whitener(s: Mat, floor: float = TINY) -> Mat:
    """W with W s Wᵀ = I. Unlike an inverse by cofactors, it survives very unequal variances."""
    a = 1 / math.sqrt(max(s[0][0], floor))
    b, d = s[1][0] * a, s[2][0] * a
    c = 1 / math.sqrt(max(s[1][1] - b * b, s[1][1] * _SMALLEST_PIVOT, floor))
    e = (s[2][1] - d * b) * c
    f = 1 / math.sqrt(max(s[2][2] - d * d - e * e, s[2][2] * _SMALLEST_PIVOT, floor))
    return (a, 0.0, 0.0), (-a * b * c, c, 0.0), ((b * c * e - d) * a * f, -c * e * f, f)


@kernel
def inverse_covariance(s: Mat, floor: float = TINY) -> Mat:
    w = whitener(s, floor)
    return g.product(g.transposed(w), w)


@kernel
def project(wide: Array, thin: Array, n: int) -> Mat:
    """wide · thin, of a 3×n and an n×3 array."""
    total = (g.ZERO, g.ZERO, g.ZERO)
    for i in range(n):
        total = g.mat_add(total, g.outer(g.vec(wide[:, i]), g.vec(thin[i])))
    return total
