"""Opening any recording with the configuration that fits it."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from adcs_ros import limits
from adcs_ros.configuration.loading import Layer, merge, parse_layer, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import InputError
from adcs_ros.geometry.time import DAY
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag, is_bag
from adcs_ros.recordings.csv_log import CsvLog
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Samples
from adcs_ros.world.mocap import Mocap
from adcs_ros.world.surroundings import Space


def read_log(path: str | os.PathLike[str], config: Config | None = None) -> Log:
    """Read a bag or a CSV log. What `config` leaves out comes from the log."""
    given = [] if config is None else [Layer('config', config.model_dump(exclude_unset=True))]
    return read_layered(Path(path), given)


def read_layered(path: Path, layers: Sequence[Layer], whole: bool = True) -> Log:
    """The layers go on top of the configuration that a bag carries, or of the sensors found.

    If `whole`, a log that lacks what the estimator needs is refused.
    """
    if not is_bag(path):
        return _read(CsvLog(path, _without_sensors(layers).csv), path, layers, whole)
    with Bag(path) as bag:
        if text := bag.carried_config():
            carried = parse_layer(text, f'the configuration in {path}')
            if _lists_sensors(layers):
                carried.data.pop('sensors', None)
                if isinstance(cage := carried.data.get('cage'), dict):
                    cage.pop('reference', None)
            layers = [carried, *layers]
        return _read(BagLog(bag), path, layers, whole)


def _without_sensors(layers: Sequence[Layer]) -> Config:
    cage = {'cage': {'reference': None}} if merge(layers).get('cage') else {}
    return resolve([*layers, Layer('', {'sensors': None, **cage})])


def _lists_sensors(layers: Sequence[Layer]) -> bool:
    """As opposed to adjusting sensors that are listed elsewhere."""
    sensors = merge(layers).get('sensors') or {}
    return not isinstance(sensors, dict) or any(
        isinstance(s, dict) and 'type' in s for s in sensors.values()
    )


def _read(source: BagLog | CsvLog, path: Path, layers: Sequence[Layer], whole: bool) -> Log:
    if not _lists_sensors(layers):
        setting = _without_sensors(layers)
        in_laboratory = not isinstance(setting.world(), Space)
        has_references = bool(setting.environment.orbit or setting.environment.lab)
        layers = [
            Layer(str(path), {'sensors': source.find_sensors(in_laboratory, has_references)}),
            *layers,
        ]
    log = source.read(resolve(layers))

    config = log.config
    for name, samples in log.sensors.items():
        found, expected = samples.values.shape[1], config.sensors[name].channels
        if found != expected:
            raise InputError(f'{path}: {name} has {found} values, but is configured for {expected}')
    if log.truth and config.truth:
        shifted = Samples(log.truth.t + config.truth.time_offset, log.truth.values)
        truth = shifted if config.is_simulated() else Mocap(config.truth).attitudes(log.truth)
        log = dataclasses.replace(log, truth=truth)
    unusable = [
        name
        for name in config.sensors
        if name not in log.sensors or not np.isfinite(log.sensors[name].values).any()
    ]
    gyros = [name for name in unusable if config.sensors[name].type == 'gyro']
    if (whole and gyros) or len(unusable) == len(config.sensors):
        raise InputError(
            f'{path}: has no usable samples of {", ".join(gyros or unusable)}. {source.listing()}'
        )
    if whole:
        _refuse_long_gaps(log, path)
    if whole and config.cage and not log.cage_field:
        raise InputError(
            f'{path}: has no cage/field, which the configured cage needs. {source.listing()}'
        )
    log.warnings.extend(f'{name} has no usable sample in this log.' for name in unusable)
    return log


@np.errstate(all='ignore')
def _refuse_long_gaps(log: Log, path: Path) -> None:
    """Within a sensor's stamps, or from one sensor's to another's."""
    longest, spans = limits.GAP_DAYS * DAY, []
    for name, samples in log.sensors.items():
        t = np.sort(samples.t[np.isfinite(samples.t)])
        cuts = np.flatnonzero(~(np.diff(t) <= longest))[:1] + 1
        spans += [(part[0], part[-1], name) for part in np.split(t, cuts) if len(part)]
        if len(cuts):
            spans = spans[-2:]
            break
    spans.sort()
    for count, (start, _, name) in enumerate(spans[1:], 1):
        _, end, other = max(spans[:count], key=lambda span: span[1])
        if not start - end <= longest:
            raise InputError(
                f'{path}: {(start - end) / DAY:.6g} days pass between the stamps {end:.13g} of '
                f'{other} and {start:.13g} of {name}, and the limit is {limits.GAP_DAYS}. Check '
                'their clocks, or split the log.'
            )
