"""The Sun from its spot: a Gaussian fitted on top of whatever limb lies behind it."""

import math

from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import entry_point, kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared.limb import look
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS

UNKNOWNS = 6
_ROW, _COLUMN, _WIDTH, _PEAK, _FLOOR, _EARTH = range(UNKNOWNS)
_BRIGHT = 1.3  # radiance above the background, which no part of the Earth reaches
_NARROWEST, _WIDEST = 0.33, 1.3  # pixels; a hot pixel is narrower, and a warm object wider
_POOR_FIT = 0.08  # RMS residual over the peak
_LEAST_SIGMA = 0.02  # pixels
_REACH = 2


@kernel
def _is_peak(frame: Array, row: int, column: int) -> bool:
    for i in range(max(row - 1, 0), min(row + 2, ROWS)):
        for j in range(max(column - 1, 0), min(column + 2, COLUMNS)):
            if frame[i, j] > frame[row, column]:
                return False
    return True


@kernel
def _fit(
    frame: Array, directions: Array, row: int, column: int, nadir: Vec, limb: float, work: Array
) -> tuple[float, float, float]:
    """The spot's row, column and variance in pixels; the variance is infinite if it is no Sun."""
    normal = work[0]
    scratch = work[1]
    x = work[2, 0]
    slope = work[2, 1]
    pull = work[2, 2]
    pixel = g.angle_between(g.vec(directions[12, 15]), g.vec(directions[12, 16]))
    g.put(x, (float(row), float(column), 0.6, frame[row, column], 0.0, 0.0))
    squares, count = 0.0, 0
    for _ in range(10):
        algebra.fill(normal, UNKNOWNS, UNKNOWNS, 1e-4)  # damping, for an Earth that is not there
        g.put(pull, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
        squares, count = 0.0, 0
        for i in range(max(row - _REACH, 0), min(row + _REACH + 1, ROWS)):
            for j in range(max(column - _REACH, 0), min(column + _REACH + 1, COLUMNS)):
                if math.isnan(frame[i, j]):
                    continue
                down, right = (i - x[_ROW]) / x[_WIDTH], (j - x[_COLUMN]) / x[_WIDTH]
                spot, earth = math.exp(-(down**2 + right**2) / 2), 0.0
                if limb > 0:
                    depth = limb - g.angle_between(g.vec(directions[i, j]), nadir)
                    earth = (1 + math.erf(depth / (pixel * x[_WIDTH] * math.sqrt(2)))) / 2
                steep = x[_PEAK] * spot / x[_WIDTH]
                g.put(
                    slope,
                    (steep * down, steep * right, steep * (down**2 + right**2), spot, 1.0, earth),
                )
                miss = frame[i, j] - x[_PEAK] * spot - x[_FLOOR] - x[_EARTH] * earth
                squares, count = squares + miss**2, count + 1
                for a in range(UNKNOWNS):
                    pull[a] += slope[a] * miss
                    for b in range(UNKNOWNS):
                        normal[a, b] += slope[a] * slope[b]
        algebra.invert(normal, normal, UNKNOWNS, scratch)
        for a in range(UNKNOWNS):
            step = 0.0
            for b in range(UNKNOWNS):
                step += normal[a, b] * pull[b]
            limit = 0.1 if a == _WIDTH else 0.4 if a < _WIDTH else x[_PEAK] / 2
            x[a] += min(max(step, -limit), limit)
        x[_WIDTH] = max(x[_WIDTH], 0.2)
    noise = squares / max(count - UNKNOWNS, 1)
    sound = (
        count > UNKNOWNS + 1
        and _NARROWEST < x[_WIDTH] < _WIDEST
        and noise < (_POOR_FIT * x[_PEAK]) ** 2
    )
    sound = (
        sound
        and x[_PEAK] > _BRIGHT * 0.8
        and max(abs(x[_ROW] - row), abs(x[_COLUMN] - column)) < 1.1
    )
    variance = noise * (normal[_ROW, _ROW] + normal[_COLUMN, _COLUMN]) / 2 + _LEAST_SIGMA**2
    if count < 20:  # a cut spot hides its misfit, and is pulled aside by the sub-pages' lag
        variance *= 6
    return x[_ROW], x[_COLUMN], variance * pixel**2 if sound else math.inf


@entry_point
def find_sun(
    frames: Array, directions: Array, nadir: Vec, limb: float, work: Array
) -> tuple[Vec, float]:
    """The Sun and its variance about each axis, which is infinite unless there is just one Sun.

    Frames are radiance above the background, and `work` is scratch space, (3, 6, 6).
    """
    total, information = g.ZERO, 0.0
    for k in range(len(frames)):
        for row in range(ROWS):
            for column in range(COLUMNS):
                if frames[k, row, column] > _BRIGHT and _is_peak(frames[k], row, column):
                    i, j, variance = _fit(frames[k], directions[k], row, column, nadir, limb, work)
                    if variance < math.inf:
                        sun = look(directions[k], i, j)
                        if information > 0 and g.angle_between(sun, total) > 0.15:
                            return g.ZERO, math.inf
                        total = g.add(total, g.scale(sun, 1 / variance))
                        information = information + 1 / variance
    return g.unit(total), 1 / information if information > 0 else math.inf
