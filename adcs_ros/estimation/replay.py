"""Running the estimator over whole recordings."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from adcs_ros.estimation.estimator import Estimator
from adcs_ros.estimation.parameters.timing import BATCH_SAMPLES
from adcs_ros.estimation.results import ROW_WIDTH, Estimates, Innovations, Result
from adcs_ros.estimation.settings import Setup
from adcs_ros.samples import Samples

Keep = Callable[[Estimates], Estimates]
"""Sees every row, a batch at a time and in order, and returns those that the result is to have."""


def replay(
    streams: Mapping[str, Samples], setup: Setup, smooth: bool = False, keep: Keep | None = None
) -> Result:
    estimator = Estimator(setup, smooth)
    ordered = in_order(streams, setup)
    for name, samples in streams.items():
        estimator.log.skip(name, 'invalid', len(samples) - len(ordered[name]))
    busiest = max(ordered.values(), key=len).t
    stride = max(BATCH_SAMPLES // len(ordered), 1)
    thinning = keep if keep and not smooth else None
    rows = np.empty((0 if thinning else len(busiest), ROW_WIDTH))
    count = 0
    innovations, start = [], -math.inf
    detections: dict[str, list[Samples]] = {}
    for end in [*busiest[stride::stride], math.inf]:
        estimator.add({
            name: samples[slice(*np.searchsorted(samples.t, (start, end), 'right'))]
            for name, samples in ordered.items()
        })  # fmt: skip
        settled = thinning(estimator.settle(end)) if thinning else estimator.settle(end)
        if count + len(settled) > len(rows):
            rows = np.concatenate([rows[:count], np.empty((count + len(settled), ROW_WIDTH))])
        rows[count : count + len(settled)] = settled.rows
        count, start = count + len(settled), end
        for name, samples in estimator.detections.items():
            detections.setdefault(name, []).append(samples)
        innovations.append(estimator.innovations())
    rows = rows[:count]
    if smooth:
        estimator.smooth(Estimates(rows))
        rows = keep(Estimates(rows)).rows if keep else rows

    return Result(
        rows,
        estimator.health(),
        estimator.log.take_events(),
        {
            name: Innovations.join([batch.pop(name) for batch in innovations])
            for name in estimator.names
        },
        estimator.warnings(),
        estimator.learnt(),
        {name: Samples.join(parts) for name, parts in detections.items()},
    )


def in_order(streams: Mapping[str, Samples], setup: Setup) -> dict[str, Samples]:
    """On the gyro's clock, and without those that have no stamp."""
    ordered = {}
    for name, samples in streams.items():
        if name in setup.sensors and setup.sensors[name].time_offset:
            samples = Samples(samples.t + setup.sensors[name].time_offset, samples.values)
        if not ((samples.t[1:] >= samples.t[:-1]).all() and np.isfinite(samples.t).all()):
            stamped = np.flatnonzero(np.isfinite(samples.t))
            samples = samples[stamped[np.argsort(samples.t[stamped], kind='stable')]]
        ordered[name] = samples
    return ordered
