"""A log in, a result out."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from adcs_ros.checks.audit import audit
from adcs_ros.configuration.pending_faults import injectors
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.replay import Keep, in_order, replay
from adcs_ros.estimation.results import Result
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.numerics.spool import release
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.tf_mounts import keeping_tf_mounts
from adcs_ros.validation.errors import InputError

CAGE_LEAD = 0.4
"""Seconds for which `cage/field` counts after the last sensor: too few for one to seem silent."""
_AUDITED_SAMPLES = 200_000  # of the fastest sensor at a time, which bounds the audit's memory


@dataclasses.dataclass(frozen=True)
class Replayed(Result):
    """With those of its warnings that bear on whether to trust it."""

    cautions: Sequence[str] = ()
    """The estimator's own."""
    mistakes: Sequence[str] = ()
    """From the checks of axes and units."""


def estimate(log: Log, config: Config | None = None, *, smooth: bool = False) -> Replayed:
    """Run the estimator over a log. With `smooth`, each row also uses the samples after it."""
    return replay_log(log, config, smooth, None)


def replay_log(
    log: Log, config: Config | None, smooth: bool, keep: Keep | None, calibrate: bool = False
) -> Replayed:
    config = reconfigured(log, config).config.for_estimator()
    if smooth and (config.estimator.filter.endswith('triad') or config.estimator.layout != 'joint'):
        raise InputError('Smoothing needs the mekf or usque filter, and the joint layout.')
    streams = {name: log.sensors[name] for name in config.sensors if name in log.sensors}
    for name, injector in injectors(config, log.faults).items():
        if name in streams and not calibrate:
            streams[name] = injector.spoil(streams[name])
    if config.cage and log.cage_field:
        # A controller goes on reporting after the run's sensors have stopped. They are not silent.
        end = max((np.nanmax(one.t) for one in streams.values() if len(one)), default=np.inf)
        streams[topics.CAGE_FIELD] = log.cage_field[~(log.cage_field.t > end + CAGE_LEAD)]
    result = replay(streams, config, smooth, keep, calibrate)
    if not len(result):
        raise InputError(f'{log.name}: no sample has a usable stamp.')
    mistakes = _first_mistakes(in_order(streams, config), config)
    own = {one.name: getattr(result, one.name) for one in dataclasses.fields(result)}
    own['warnings'] = [*log.warnings, *result.warnings, *mistakes]
    return Replayed(**own, cautions=result.warnings, mistakes=mistakes)


def reconfigured(log: Log, config: Config | None) -> Log:
    """The same samples under another configuration, if that has any sensors."""
    if config is None or not config.sensors:
        return log
    config = _like(log.config, config)
    if unread := [name for name in config.fused().sensors if name not in log.config.sensors]:
        raise InputError(
            f'{log.name} was read without {unread[0]}; give read_log the same configuration.'
        )
    return dataclasses.replace(log, config=config)


def _first_mistakes(streams: Mapping[str, Samples], config: Config) -> list[str]:
    """Of the first stretch of the log that shows any."""
    busiest = max(streams.values(), key=len).t
    count = math.ceil(len(busiest) / _AUDITED_SAMPLES)
    cuts = (busiest[len(busiest) * number // count] for number in range(1, count))
    for ends in itertools.pairwise(itertools.chain([-math.inf], cuts, [math.inf])):
        stretch = {name: one[slice(*np.searchsorted(one.t, ends))] for name, one in streams.items()}
        if mistakes := audit(stretch, config):
            return mistakes
        release()
    return []


def _like(recorded: Config, config: Config) -> Config:
    """A header's units, and the offset from a live run's stamps to its orbit, go with the log."""
    stated = {
        name: sensor.model_copy(update={'unit': unit})
        for name, sensor in config.sensors.items()
        if 'unit' not in sensor.model_fields_set
        and (unit := getattr(recorded.sensors.get(name), 'unit', None)) in sensor.units
    }
    config = config.model_copy(update={'sensors': config.sensors | stated})
    config = keeping_tf_mounts(config, recorded).with_timeline(recorded.timeline)
    ours, theirs = config.environment.orbit, recorded.environment.orbit
    if ours and theirs and theirs.time_offset and not ours.time_offset:
        return config.with_time_offset(theirs.time_offset)
    return config
