"""Running the estimator over whole recordings."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from adcs_ros.estimation.audit import audit
from adcs_ros.estimation.estimator import Estimator
from adcs_ros.estimation.results import Estimates, Innovations, Result
from adcs_ros.estimation.settings import Setup
from adcs_ros.samples import Samples

_BATCH = 30_000  # samples at a time: enough to amortise Python, few enough to stay in the cache


def replay(
    streams: Mapping[str, Samples],
    setup: Setup,
    smooth: bool = False,
    keep: Callable[[Estimates], Estimates] = lambda estimates: estimates,
) -> Result:
    """Every row passes through `keep` in order, and the result has those that it returns."""
    estimator = Estimator(setup, smooth)
    ordered = {}
    for name, samples in streams.items():
        if name in setup.sensors and setup.sensors[name].time_offset:
            samples = Samples(samples.t + setup.sensors[name].time_offset, samples.values)
        if not (np.diff(samples.t) >= 0).all() or not np.isfinite(samples.t).all():
            stamped = np.flatnonzero(np.isfinite(samples.t))
            estimator.chronicle.skip(name, 'invalid', len(samples) - len(stamped))
            samples = samples[stamped[np.argsort(samples.t[stamped], kind='stable')]]
        ordered[name] = samples

    busiest = max(ordered.values(), key=len).t
    stride = max(_BATCH // len(ordered), 1)
    batches, innovations, start = [], [], -math.inf
    detections: dict[str, list[Samples]] = {}
    for end in [*busiest[stride::stride], math.inf]:
        estimator.add({
            name: samples[slice(*np.searchsorted(samples.t, (start, end), 'right'))]
            for name, samples in ordered.items()
        })  # fmt: skip
        settled = estimator.settle(end)
        batches.append((settled if smooth else keep(settled)).rows)
        for name, samples in estimator.detections.items():
            detections.setdefault(name, []).append(samples)
        innovations.append(estimator.innovations())
        start = end
    rows = np.concatenate(batches)
    if smooth:
        estimator.smooth(rows)
        rows = keep(Estimates(rows)).rows

    chronicle, core = estimator.chronicle, estimator.core
    return Result(
        rows,
        estimator.health(),
        chronicle.take_events(),
        {
            name: Innovations.join([batch.pop(name) for batch in innovations])
            for name in estimator.names
        },
        chronicle.warnings(core) + audit(ordered, setup),
        chronicle.learnt(core),
        {name: Samples.join(parts) for name, parts in detections.items()},
    )
