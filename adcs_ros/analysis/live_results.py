"""The results of a live run: the estimates that the node settled on, checked against a replay."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros import topics
from adcs_ros.analysis.estimates import estimate
from adcs_ros.errors import InputError
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_writer import typestore
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_log


class NothingRecorded(Exception):
    pass


def live_results(path: Path) -> tuple[Log, Result, dict[str, Any]]:
    """The replay supplies the innovations and events, which the node does not publish."""
    try:
        with Bag(path) as bag:
            live = BagLog(bag).settled_estimates()
            reports = [data for _, _, data in bag.messages([f'/{topics.HEALTH}'])]
        log = read_log(path)
    except InputError:
        live = None
    if not live:
        raise NothingRecorded('No estimate was made, so there is no report.')
    replayed = estimate(log)

    final: Any = typestore().deserialize_cdr(reports[-1], wire.HEALTH) if reports else None
    late = {sensor.name: sensor.late for sensor in final.sensors} if final else {}
    health = [
        dataclasses.replace(h, counts=h.counts | {'late': late.get(h.name, 0)})
        for h in replayed.health
    ]
    warnings = list(replayed.warnings)
    if any(late.values()):
        warnings.append(
            f'{sum(late.values())} samples came too late for the live estimator, though a replay '
            'fuses them; raise estimator.max_delay.'
        )
    _, ours, theirs = np.intersect1d(live.t, replayed.t, return_indices=True)
    difference = np.linalg.norm(difference_body(live.q[ours], replayed.q[theirs]), axis=1).max(
        initial=0
    )
    result = dataclasses.replace(replayed, rows=live.rows, health=health, warnings=warnings)
    return log, result, {'replay_difference_rad': float(difference)}
