"""Rotations between GCRS, the Earth-fixed frame, SGP4's TEME and the local orbital frame.

UT1 is taken as UTC and polar motion as zero, which costs under 0.004°.
"""

import erfa
import numpy as np

from adcs_ros.geometry.quaternions import unit
from adcs_ros.geometry.time import DAY, UNIX_EPOCH_JD, SlowlyVarying
from adcs_ros.numerics.samples import Array

# TT − UTC since 2017. A few leap seconds more or less move the Sun by under a second of arc.
_TT_AHEAD = 69.184


def terrestrial_time(t: float) -> tuple[float, float]:
    """A two-part Julian date for ERFA."""
    return UNIX_EPOCH_JD, (t + _TT_AHEAD) / DAY


def _gcrs_to_cirs(t: float) -> Array:
    return np.asarray(erfa.c2i06a(*terrestrial_time(t)))


def _teme_to_gcrs(t: float) -> Array:
    lead = erfa.era00(UNIX_EPOCH_JD, t / DAY) - erfa.gmst82(UNIX_EPOCH_JD, t / DAY)
    return np.asarray(erfa.rz(lead, _gcrs_to_cirs(t)).T)


_precession_nutation = SlowlyVarying(_gcrs_to_cirs, 6 * 3600)
teme_to_gcrs = SlowlyVarying(_teme_to_gcrs, 6 * 3600)


def gcrs_to_itrs(t: Array) -> Array:
    """(n, 3, 3) matrices."""
    return np.asarray(erfa.rz(erfa.era00(UNIX_EPOCH_JD, t / DAY), _precession_nutation(t)))


def lvlh_to_gcrs(position: Array, normal: Array) -> Array:
    """(n, 3, 3) matrices whose columns are the axes of the local orbital frame.

    z = −r / |r| is nadir, y = −h / |h| is against the orbit's normal h = r × v, and x = y × z is
    ahead.
    """
    y, z = -unit(normal), -unit(position)
    return np.stack([np.cross(y, z), y, z], axis=2)


def transform(matrices: Array, vectors: Array) -> Array:
    """Apply each of n matrices to its own vector."""
    return np.asarray(
        matrices[..., 0] * vectors[:, 0:1]
        + matrices[..., 1] * vectors[:, 1:2]
        + matrices[..., 2] * vectors[:, 2:3]
    )
