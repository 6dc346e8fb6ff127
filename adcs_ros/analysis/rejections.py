"""When samples were rejected before the filter had made any prediction for them.

They have no innovation, and the filter only counts them. Too little light on the photodiodes is
one cause, and a room's field that is known to be disturbed is another.
"""

import math

import numpy as np

from adcs_ros.analysis import moments
from adcs_ros.analysis.expected_vectors import known_world
from adcs_ros.estimation.results import Condition, Result
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt, in_stamp_order, spooled, stretches
from adcs_ros.recordings.log import Log

_SCREENED = (Condition.STUCK, Condition.SATURATED, Condition.SILENT)
_ONE_EACH = 0.9  # innovations for each fused sample; fewer mean that samples were pooled
_ROW_BYTES = 200  # of memory that reading one sample needs
_SAME_COUNT = 0.1  # the share by which the samples found here may differ from the filter's count


def unpredicted(log: Log, result: Result, name: str) -> Array:
    """The stamps of a sensor's samples that were so rejected. Empty if the log cannot tell."""
    counts = next(health.counts for health in result.health if health.name == name)
    found, nothing = result.innovations[name], np.empty(0)
    fused = sum(int(found.fused[rows].sum()) for rows in stretches(len(found.t)))
    count = counts['rejected'] - (len(found.t) - fused)
    if count <= 0 or len(log.sensors.get(name, ())) < 2:
        return nothing
    sensor, world = log.config.sensors[name], known_world(log)
    samples, offset = in_stamp_order(log.sensors[name]), sensor.time_offset
    spans = [one for one in moments.conditions(result.events, math.inf) if one[0].sensor == name]
    reach = float(np.median(np.diff(excerpt(samples.t)))) / 2

    def among(rows: slice) -> Array:
        part = sensor.read(samples[max(rows.start - 1, 0) : rows.stop], world)
        t, values = part.t[1:] + offset, part.values[1:]
        is_new = np.diff(part.values, axis=0).any(axis=1) & np.nan_to_num(values).any(axis=1)
        if fused < _ONE_EACH * counts['fused']:
            during = [(t > event.t) & (t <= end) for event, end in spans if event.isolated]
            return t[is_new & np.logical_or.reduce([t < -math.inf, *during])]
        for event, end in spans:
            is_new &= (event.condition not in _SCREENED) | (t < event.t) | (t >= end)
        return t[
            is_new & (np.diff(np.searchsorted(found.t, [t - reach, t + reach]), axis=0)[0] == 0)
        ]

    with np.errstate(invalid='ignore'):
        stamps = spooled(map(among, stretches(len(samples), _ROW_BYTES)))
    return stamps if abs(len(stamps) - count) <= max(_SAME_COUNT * count, 1) else nothing
