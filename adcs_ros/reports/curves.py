"""What a chart gets of a curve: every sample, or the envelope of one that is too long."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt, stretches

Convert = Callable[[Array], Array]
"""From some rows of a long array to the values that are drawn."""

MOST_SAMPLES = 400_000
"""Of one curve: an hour at 100 Hz, and a little more."""
_BUCKETS = 20_000  # of an envelope, which may then be zoomed twentyfold
_GAP_STEPS = 10  # usual steps without a value, over which no line is drawn
_NO_BUCKET = np.array([1, 1, np.nan, np.nan])  # times a stamp: a bucket that stands for a gap


def samples(x: Array, y: Array, convert: Convert, origin: float, broken: bool) -> dict[str, Any]:
    """If `broken`, a gap in x gets a value that is no number, at which a line stops."""
    x, y = np.subtract(x, origin, dtype=float), _drawable(convert(y))
    if broken and len(cuts := _after_gaps(x)):
        x, y = np.insert(x, cuts, (x[cuts - 1] + x[cuts]) / 2), np.insert(y, cuts, np.nan)
    return {'x': x, 'y': y}


def envelope(
    x: Array, y: Array, convert: Convert = np.asarray, origin: float = 0.0
) -> dict[str, Any]:
    """Each bucket reaches from `x` to `until`, and its values from `low` to `y`. x must rise."""
    size, gap, found = -(-len(x) // _BUCKETS), _gap(x), []
    for rows in stretches(len(x)):
        t, values = x[rows] - origin, _drawable(convert(y[rows]))
        before = x[max(rows.start - 1, 0)] - origin
        after_gap = np.diff(t, prepend=before) > max(gap, size * gap / _GAP_STEPS)
        firsts = np.flatnonzero(after_gap | (np.arange(len(t)) % size == 0))
        lasts = np.append(firsts[1:], len(t)) - 1
        low, high = (extreme.reduceat(values, firsts) for extreme in (np.fmin, np.fmax))
        buckets = np.column_stack([t[firsts], t[lasts], low, high])
        cuts = np.flatnonzero(after_gap[firsts])
        found.append(np.insert(buckets, cuts, buckets[cuts, :1] * _NO_BUCKET, axis=0))
    return dict(zip(('x', 'until', 'low', 'y'), np.concatenate(found).T.copy(), strict=True))


def sprinkled(
    x: Array, y: Array, convert: Convert = np.asarray, origin: float = 0.0
) -> dict[str, Any]:
    """Of too many points: evenly spaced ones, to keep their spread, and each bucket's largest."""
    size, found = -(-len(x) // _BUCKETS), []
    for rows in stretches(len(x)):
        values = _drawable(convert(y[rows]))
        buckets = np.pad(np.nan_to_num(np.abs(values)), (0, -len(values) % size)).reshape(-1, size)
        firsts = np.arange(len(buckets)) * size
        kept = np.union1d(firsts, firsts + buckets.argmax(axis=1))
        found.append(np.column_stack([x[rows][kept] - origin, values[kept]]))
    t, values = np.concatenate(found).T.copy()
    return {'x': t, 'y': values, 'sprinkled': True}


def _after_gaps(x: Array) -> Array:
    steps = np.diff(x)
    if not len(steps) or 0 < steps.max() <= _GAP_STEPS * steps.min():  # and so no need to sort
        return np.empty(0, int)
    return np.flatnonzero(steps > _gap(x)) + 1


def _gap(x: Array) -> float:
    """By the longer steps, since samples that are stamped on arrival come in bursts."""
    return _GAP_STEPS * float(np.percentile(np.diff(excerpt(x)), 90)) if len(x) > 1 else np.inf


def _drawable(values: Array) -> Array:
    drawn = np.array(values, float)
    drawn[np.isinf(drawn)] = np.nan
    return drawn
