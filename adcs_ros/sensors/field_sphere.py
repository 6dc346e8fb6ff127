"""The sphere on which a turning magnetometer's samples lie.

Its radius is the field's strength, which shows the unit, and its centre is the hard iron:

    |b − d|² = r²,  that is  2 b·d + (r² − |d|²) = |b|²,  which is linear.
"""

from dataclasses import dataclass

import numpy as np

from adcs_ros.numerics.samples import Array

_FITTED, _FEWEST_PLACES = 1000, 30  # samples; a resting chip's last bits take only a few values
_CELLS = 20  # of a grid; one sample counts in each, so that a long rest cannot outweigh a turn
_WILD = 4.0  # times the distance from the middle within which nine in ten samples lie
_ROUND = 2.0  # least ratio of spread to scatter, in the flattest direction; pure noise has 1.5


@dataclass(frozen=True)
class Sphere:
    centre: Array
    radius: float
    scatter: float
    """RMS distance of the samples from the sphere."""


@np.errstate(all='ignore')
def field_sphere(values: Array) -> Sphere | None:
    """None unless the sensor has turned about more than one axis. In the unit of the values."""
    # With the axes first, since NumPy is slow along rows of three.
    axes = np.ascontiguousarray(values[:: len(values) // (20 * _FITTED) + 1].T)
    axes = axes.compress(np.isfinite(axes).all(axis=0) & axes.any(axis=0), axis=1)
    if axes.shape[1] < _FEWEST_PLACES:
        return None
    middle = np.median(axes, axis=1)
    distance = np.linalg.norm(axes := axes - middle[:, None], axis=0)
    if not 0 < (reach := _WILD * np.percentile(distance, 90)) < np.inf:
        return None
    b = axes.compress(distance <= reach, axis=1) / reach
    most = _CELLS * _WILD
    cells = (2 * most + 1) ** np.array([2, 1, 0]) @ np.round(b * most)  # rows sort far more slowly
    b = b.T[np.unique(cells, return_index=True)[1]]
    if len(b := b[:: len(b) // _FITTED + 1]) < _FEWEST_PLACES:
        return None
    design = np.column_stack([2 * b, np.ones(len(b))])
    centre = np.linalg.lstsq(design, np.square(b).sum(axis=1), rcond=None)[0][:3]
    radii = np.linalg.norm(b - centre, axis=1)
    thinnest = np.sqrt(np.linalg.eigvalsh(np.cov(b.T))[0])
    if not thinnest > _ROUND * radii.std():
        return None
    return Sphere(middle + centre * reach, float(radii.mean() * reach), float(radii.std() * reach))
