"""Nadir from the limb: find its edge in every frame, and fit one cone to all the points."""

import math

from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import entry_point, kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS

# Radiances above the background: under half the coldest cloud's, and over the hottest desert's.
WARM, _TOO_HOT = 0.12, 1.3
_FEWEST_POINTS = 8
_RADIUS_SIGMA = math.radians(0.4)  # the air's height, and where in the blur the edge is put
_LEAST_SCATTER = math.radians(0.1)
_NEIGHBOURS = 12.0  # points that share one cloud's error
_WORST_VARIANCE = math.radians(5) ** 2


@kernel
def look(directions: Array, row: float, column: float) -> Vec:
    """Interpolates between the pixels' directions, which are (ROWS, COLUMNS, 3)."""
    i = min(max(int(row), 0), ROWS - 2)
    j = min(max(int(column), 0), COLUMNS - 2)
    upper = g.between(g.vec(directions[i, j]), g.vec(directions[i, j + 1]), column - j)
    lower = g.between(g.vec(directions[i + 1, j]), g.vec(directions[i + 1, j + 1]), column - j)
    return g.unit(g.between(upper, lower, row - i))


@kernel
def _at(frame: Array, row: int, column: int) -> float:
    """A pixel's radiance: 0 if it is dead or too cold to read, and NaN outside the frame."""
    if not (0 <= row < ROWS and 0 <= column < COLUMNS):
        return math.nan
    return frame[row, column] if frame[row, column] > 0 else 0.0


@kernel
def _logit(share: float) -> float:
    share = min(max(share, 0.03), 0.97)
    return math.log(share / (1 - share))


@kernel
def _edge(frame: Array, row: int, column: int, down: int, right: int) -> float:
    """How far past a cold pixel the radiance reaches half its level inside, or NaN."""
    if _at(frame, row - down, column - right) > WARM:
        return math.nan
    for k in range(-1, 2):
        before = _at(frame, row + k * down, column + k * right)
        after = _at(frame, row + (k + 1) * down, column + (k + 1) * right)
        inside = _at(frame, row + (k + 2) * down, column + (k + 2) * right)
        level = max(inside, after)
        if before < level / 2 <= after and inside > 1.5 * WARM and level < _TOO_HOT:
            low, high = _logit(before / level), _logit(after / level)
            return k + low / (low - high)
    return math.nan


@kernel
def _find_points(frame: Array, directions: Array, points: Array, count: int) -> int:
    """Add rows of a point's direction, and the direction from it into the Earth."""
    for row in range(ROWS):
        for column in range(COLUMNS):
            if _at(frame, row, column) > WARM:
                continue
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if not _at(frame, row + down, column + right) > WARM:
                    continue
                along = _at(frame, row + down, column + right) - _at(frame, row, column)
                across = 0.0
                for k in range(2):
                    i, j = row + k * down, column + k * right
                    across += (
                        _at(frame, i + right, j + down) - _at(frame, i - right, j - down)
                    ) / 4
                offset = _edge(frame, row, column, down, right)
                # A scan that grazes the limb is left to the one that crosses it.
                if abs(across) < along and offset == offset and count < len(points):
                    i_edge, j_edge = row + offset * down, column + offset * right
                    point = look(directions, i_edge, j_edge)
                    slant = across / along
                    inward = look(
                        directions, i_edge + down + slant * right, j_edge + right + slant * down
                    )
                    g.put(points[count], point)
                    g.put(points[count], g.unit(g.sub(inward, point)), 3)
                    count += 1
    return count


@kernel
def _fit_cone(points: Array, expected: float) -> tuple[Vec, float, Mat, int]:
    """The axis, the half-angle, the axis's covariance, and how many points agree."""
    axis, radius = g.ZERO, expected
    for point in points:
        guess = g.add(
            g.scale(g.vec(point), math.cos(radius)), g.scale(g.vec(point, 3), math.sin(radius))
        )
        axis = g.add(axis, guess)
    axis, scatter, agreeing = g.unit(axis), 0.01, 0.0
    first = second = g.ZERO
    covariance = g.IDENTITY
    # A point is ignored if it misses the cone by more than `reach`, in radians.
    for reach in (1.0, 0.5, 0.25, 0.12, 0.06, 0.04, 0.03, 0.03):
        first = g.perpendicular(axis)
        second = g.cross(axis, first)
        prior = _NEIGHBOURS * (scatter / _RADIUS_SIGMA) ** 2
        information = g.mat_add(g.mat_scale(g.IDENTITY, 1e-6), g.outer(g.UP, g.UP), prior)
        pull = (0.0, 0.0, prior * (expected - radius))
        squares = 0.0
        agreeing = 0.0
        for point in points:
            cosine = min(max(g.dot(g.vec(point), axis), -0.999999), 0.999999)
            miss, sine = math.acos(cosine) - radius, math.sqrt(1 - cosine**2)
            weight = max(1 - (miss / reach) ** 2, 0.0) ** 2
            slope = g.dot(g.vec(point), first) / sine, g.dot(g.vec(point), second) / sine, 1.0
            information = g.mat_add(information, g.outer(slope, slope), weight)
            pull = g.add(pull, g.scale(slope, weight * miss))
            squares, agreeing = squares + weight * miss**2, agreeing + weight
        covariance = algebra.inverse_covariance(information)
        step = g.apply(covariance, pull)
        axis = g.unit(g.add(axis, g.add(g.scale(first, step[0]), g.scale(second, step[1]))))
        radius += step[2]
        scatter = min(max(math.sqrt(squares / max(agreeing - 3, 1.0)), _LEAST_SCATTER), 0.02)
    spread = g.sandwich(g.transposed((first, second, g.ZERO)), covariance)
    return axis, radius, g.mat_scale(spread, _NEIGHBOURS * scatter**2), int(agreeing + 0.5)


@kernel
def _explains(frames: Array, directions: Array, axis: Vec, radius: float) -> bool:
    """Whether it is warm inside the cone and cold outside, as only the Earth would make it."""
    inner = math.cos(max(radius - 0.05, 0.0))
    outer = math.cos(radius + 0.12)
    inside = cold_inside = outside = warm_outside = 0
    for k in range(len(frames)):
        for row in range(ROWS):
            for column in range(COLUMNS):
                cosine = g.dot(g.vec(directions[k, row, column]), axis)
                warm = frames[k, row, column] > WARM
                inside = inside + (cosine > inner)
                cold_inside = cold_inside + (cosine > inner and not warm)
                outside = outside + (cosine < outer)
                warm_outside = warm_outside + (cosine < outer and warm)
    return inside > 3 and cold_inside <= 0.1 * inside + 1 and warm_outside <= 0.03 * outside + 25


@entry_point
def find_nadir(
    frames: Array, directions: Array, expected_radius: float, points: Array
) -> tuple[Vec, float, Mat]:
    """Nadir, the limb's angle from it, and nadir's covariance. The angle is 0 if none is seen.

    Frames are radiance above the background, and `points` is scratch space, six wide.
    """
    count = 0
    for k in range(len(frames)):
        count = _find_points(frames[k], directions[k], points, count)
    if count < _FEWEST_POINTS:
        return g.ZERO, 0.0, g.IDENTITY
    axis, radius, covariance, agreeing = _fit_cone(points[:count], expected_radius)
    sound = agreeing >= max(_FEWEST_POINTS, count // 2) and g.trace(covariance) < _WORST_VARIANCE
    sound = sound and abs(radius - expected_radius) < 6 * _RADIUS_SIGMA
    return (
        axis,
        radius if sound and _explains(frames, directions, axis, radius) else 0.0,
        covariance,
    )
