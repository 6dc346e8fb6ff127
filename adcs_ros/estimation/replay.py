"""Running the estimator over whole recordings."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.results import ROW_WIDTH, Estimates, Innovations, Result
from adcs_ros.estimation.settings import Setup
from adcs_ros.numerics.samples import Samples
from adcs_ros.numerics.spool import Spool, in_stamp_order, release, shifted

BATCH_SAMPLES = 30_000
"""[samples] At a time in a replay: enough to amortise Python, few enough to stay in the cache."""

Keep = Callable[[Estimates], Estimates]
"""Sees every row, a batch at a time and in order, and returns those that the result is to have."""


def replay(
    streams: Mapping[str, Samples],
    setup: Setup,
    smooth: bool = False,
    keep: Keep | None = None,
    calibrate: bool = False,
) -> Result:
    """With `calibrate`, the findings are from a fit of the whole log, whatever asked for one."""
    estimator = EstimatorCore(setup, smooth, keeps_all=calibrate)
    result = _run(estimator, streams, setup, None if smooth else keep)
    if calibrate or (smooth and estimator.has_fitted):
        estimator.fit_calibration()
    body_axes, calibration = estimator.calibration()
    found: dict[str, Any] = {'findings': estimator.findings(), 'learnt': estimator.learnt()}
    if smooth and (known := estimator.smoother_prior()):  # again, with all that from the first row
        estimator = EstimatorCore(setup, smooth, known)
        result = _run(estimator, streams, setup, None)
    if smooth:
        estimator.smooth(result)
        found['rows'] = keep(result).rows if keep else result.rows
    return dataclasses.replace(result, body_axes=body_axes, calibration=calibration, **found)


def _run(
    estimator: EstimatorCore, streams: Mapping[str, Samples], setup: Setup, keep: Keep | None
) -> Result:
    ordered = in_order(streams, setup)
    for name, samples in streams.items():
        estimator.log.skip(name, 'invalid', len(samples) - len(ordered[name]))
    busiest = max(ordered.values(), key=len).t
    stride = max(BATCH_SAMPLES // len(ordered), 1)
    rows = np.empty((0 if keep else len(busiest), ROW_WIDTH))
    count = 0
    innovations, start = {name: (Spool(), Spool(), Spool()) for name in estimator.names}, -math.inf
    detections: dict[str, list[Samples]] = {}
    for end in itertools.chain(busiest[stride::stride], [math.inf]):
        estimator.add({
            name: samples[slice(*np.searchsorted(samples.t, (start, end), 'right'))]
            for name, samples in ordered.items()
        })  # fmt: skip
        settled = keep(estimator.settle(end)) if keep else estimator.settle(end)
        if count + len(settled) > len(rows):
            rows = np.concatenate([rows[:count], np.empty((count + len(settled), ROW_WIDTH))])
        rows[count : count + len(settled)] = settled.rows
        count, start = count + len(settled), end
        for name, samples in estimator.detections.items():
            detections.setdefault(name, []).append(samples)
        for name, new in estimator.innovations().items():
            for spool, column in zip(innovations[name], (new.t, new.nis, new.fused), strict=True):
                spool.append(column)
        release()
    return Result(
        rows[:count],
        estimator.health(),
        estimator.log.take_events(),
        {
            name: Innovations(*(spool.array() for spool in spools))
            for name, spools in innovations.items()
        },
        estimator.warnings(),
        estimator.learnt(),
        {name: Samples.join(parts) for name, parts in detections.items()},
    )


def in_order(streams: Mapping[str, Samples], setup: Setup) -> dict[str, Samples]:
    """On the gyro's clock, and without those that have no stamp."""
    offsets = {name: sensor.time_offset for name, sensor in setup.sensors.items()}
    return {
        name: in_stamp_order(shifted(samples, offsets.get(name, 0.0)))
        for name, samples in streams.items()
    }
