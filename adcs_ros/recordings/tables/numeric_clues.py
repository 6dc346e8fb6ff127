"""What the numbers themselves show, where no header says it: a unit, or which way is up."""

import math
from collections.abc import Sequence

import numpy as np

from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.numerics import spool
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.world.world_settings import STANDARD_GRAVITY

_GRAVITY_IN = {'m/s^2': STANDARD_GRAVITY, 'g': 1.0, 'mg': 1000.0}
_AROUND_GRAVITY = (0.7, 1.6)  # g: the middle half of the samples, even of a sensor that is waved
_WEIGHTLESS = 0.5  # g, in most samples
_FIELD_UNITS = {'T': 1.0, 'mT': 1e-3, 'G': 1e-4, 'uT': 1e-6, 'mG': 1e-7, 'nT': 1e-9}
_EARTH_FIELD = 4e-5  # T
_FIELD_SPREAD = 2.5  # from a high orbit to some hard iron; the units are ten times apart
_RATE_UNITS = {'rad/s': 1.0, 'deg/s': math.pi / 180, 'mdps': math.pi / 180e3}
_SPANS = (0.1, 0.4, 1.6, 6.4)  # s, over which a turn is compared: fast ones and slow ones
_PAIRS = (10, 2000)  # of samples, the fewest and the most for one span
_EXPLAINED = 0.6  # the share of a direction's movement that the gyro's turn may leave unexplained
_STILL = math.radians(3)  # how far a direction strays in a log that is at rest
_BIAS = (0.05, 0.15)  # rad/s at rest: a gyro may read the first, and none reads the second
_CLEARLY = 0.5  # the misfit with z up must be below this share of the misfit with y up


def _lengths(values: Array) -> Array:
    with np.errstate(all='ignore'):
        lengths = np.linalg.norm(values, axis=1)
    return lengths[np.isfinite(lengths) & (lengths > 0)]


def typical_size(values: Array) -> float:
    return float(np.median(lengths)) if len(lengths := _lengths(values)) else 0.0


def acceleration_unit(values: Array) -> str | None:
    """The unit in which these samples have the size of gravity."""
    if not len(lengths := _lengths(values)):
        return None
    low, middle, high = np.percentile(lengths, [25, 50, 75])
    fits = (
        n for n, g in _GRAVITY_IN.items() if _AROUND_GRAVITY[0] < middle / g < _AROUND_GRAVITY[1]
    )
    return next(fits, None) if high < 2 * low else None


def shows_gravity(values: Array, to_si: float | None) -> bool | None:
    """False if the samples are too small for gravity; None if their unit cannot be told."""
    size = typical_size(values)
    if to_si:
        return size * to_si > _WEIGHTLESS * STANDARD_GRAVITY
    return bool(acceleration_unit(values)) or (None if size > _WEIGHTLESS else False)


def field_unit(values: Array, roughly: bool) -> str | None:
    """The unit in which the samples are the Earth's field; with `roughly`, the nearest unit."""
    if not (size := typical_size(values)):
        return None
    misses = {
        n: abs(math.log(size / _EARTH_FIELD) + math.log(si)) for n, si in _FIELD_UNITS.items()
    }
    best = min(misses, key=misses.__getitem__)
    return best if roughly or misses[best] < math.log(_FIELD_SPREAD) else None


@np.errstate(all='ignore')
def rate_unit(gyro: Samples, directions: Sequence[Samples]) -> str | None:
    """The unit in which the gyro agrees with how gravity or the field turns, or stays still."""
    if len(next(spool.parts(gyro))) < len(gyro):  # of a long log, the liveliest part
        gyro = max(spool.parts(gyro), key=lambda part: np.nan_to_num(part.values).var(axis=0).sum())
        directions = [during(one, gyro) for one in directions]
    gyro, directions = _usable(gyro), [_usable(one, nonzero=True) for one in directions]
    directions = [one for one in directions if min(len(one), len(gyro)) > _PAIRS[0]]
    if not directions:
        return None
    steps = np.diff(gyro.t, prepend=gyro.t[0])[:, None]
    angle = Samples(gyro.t, np.cumsum(gyro.values * steps, axis=0))
    left, name = min(
        (_unexplained(angle, direction, span, to_si), name)
        for direction in directions
        for span in _SPANS
        for name, to_si in _RATE_UNITS.items()
    )
    return name if left < _EXPLAINED else _unit_at_rest(gyro, directions)


def during(samples: Samples, other: Samples) -> Samples:
    """The samples that are stamped within the span of `other`."""
    start, end = spool.span(other.t)
    return Samples.join([one[(one.t >= start) & (one.t <= end)] for one in spool.parts(samples)])


def _usable(samples: Samples, nonzero: bool = False) -> Samples:
    lengths = np.linalg.norm(samples.values, axis=1)
    kept = samples[np.isfinite(samples.t + lengths) & ((lengths > 0) | (not nonzero))]
    return kept[np.argsort(kept.t, kind='stable')]


def _at(samples: Samples, t: Array) -> Array:
    return np.column_stack([np.interp(t, samples.t, column) for column in samples.values.T])


def _unexplained(angle: Samples, direction: Samples, span: float, to_si: float) -> float:
    """Σ|u₁ − exp(−θ×)·u₀| / Σ|u₁ − u₀|, over the pairs of samples with the larger turns θ."""
    first = np.unique(np.linspace(0, len(direction) - 1, _PAIRS[1]).astype(int))
    second = np.searchsorted(direction.t, direction.t[first] + span)
    kept = second < len(direction)
    before, after = direction[first[kept]], direction[second[kept]]
    if len(before) < _PAIRS[0] or before.t[-1] - before.t[0] < 2 * span:
        return math.inf
    turn = (_at(angle, after.t) - _at(angle, before.t)) * to_si
    size = np.linalg.norm(turn, axis=1, keepdims=True)
    back = np.hstack([-turn * np.sinc(size / (2 * np.pi)) / 2, np.cos(size / 2)])
    u0, u1 = unit(before.values), unit(after.values)
    larger = size[:, 0] >= np.percentile(size, 75)
    moved, left = (np.linalg.norm(u1 - u, axis=1)[larger].sum() for u in (u0, rotate(back, u0)))
    return float(left / moved) if moved > 0 and np.isfinite(left) else math.inf


def _unit_at_rest(gyro: Samples, directions: Sequence[Samples]) -> str | None:
    """The first unit in which the gyro reads a plausible bias, if earlier units are ruled out."""
    across = 0.0  # only the rate across a direction would move that direction
    for direction in directions:
        u = unit(direction.values)
        mean = unit(u.mean(axis=0))
        if not np.percentile(np.linalg.norm(u - mean, axis=1), 90) < _STILL:
            return None
        across = max(across, typical_size(np.cross(gyro.values, mean)))
    whole = np.percentile(np.linalg.norm(gyro.values, axis=1), 90)
    for name, to_si in _RATE_UNITS.items():
        if whole * to_si < _BIAS[0]:
            return name
        if across * to_si < _BIAS[1]:
            break
    return None


@np.errstate(all='ignore')
def is_z_up(poses: Samples, force_body: Samples) -> bool:
    """Whether poses make an accelerometer point up far better with z as the vertical than y."""
    poses, force_body = _usable(poses, nonzero=True), _usable(force_body, nonzero=True)
    if not force_body:
        return False
    poses = poses[(poses.t >= force_body.t[0]) & (poses.t <= force_body.t[-1])]
    if len(poses) < _PAIRS[0]:
        return False
    q, up_body = unit(poses.values), unit(_at(force_body, poses.t))
    with_y_up = q[:, [0, 2, 1, 3]] * (1, -1, 1, 1)  # as world.mocap turns both frames
    z, y = (
        np.linalg.norm(rotate(one, up_body) - (0, 0, 1), axis=1).mean() for one in (q, with_y_up)
    )
    return bool(z < _CLEARLY * y)
