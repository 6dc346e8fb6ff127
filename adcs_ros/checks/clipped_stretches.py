"""Where a gyro was clipped or had a gap. The checks of axes leave those stretches out."""

import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gyro import Gyro

_NARROWEST_RANGE = 2.0  # rad/s; no chip's full scale is under 125 °/s
# Several samples within this share of the extreme reading show the chip's full scale.
_PLATEAU, _HELD = 2e-3, 3
_NEAR_CEILING = 0.98  # a chip's own filter rounds the edges of a clipped stretch
_GAP = 5.0  # usual intervals


@np.errstate(all='ignore')
def is_unsure(rates: Samples, gyro: Gyro) -> Array:
    """For each raw sample: whether it is at full scale, configured or not, or follows a gap."""
    both_ways = np.nan_to_num(np.hstack([rates.values, -rates.values]) * gyro.to_si, posinf=0)
    extremes = both_ways.max(axis=0)
    held = (both_ways > extremes * (1 - _PLATEAU)).sum(axis=0) >= _HELD
    ceilings = np.where(held & (extremes > _NARROWEST_RANGE), extremes, np.inf)
    clipped = both_ways > _NEAR_CEILING * np.minimum(ceilings, gyro.range or np.inf)
    intervals = np.diff(rates.t, prepend=rates.t[0])
    # Samples that come in bursts have a small median interval, but an ordinary mean.
    return clipped.any(axis=1) | (intervals > _GAP * max(np.median(intervals), intervals.mean()))
