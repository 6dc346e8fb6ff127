"""Opening any recording with the configuration that fits it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.configuration.loading import Layer, lists_sensors, merge, parse_layer, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.time import DAY
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import parts, shifted, transformed
from adcs_ros.procedures.conductor import laid_over
from adcs_ros.recordings.attitudes import BagAttitudes, CsvAttitudes
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.clock_steps import kept_apart
from adcs_ros.recordings.csv_log import CsvLog, NoSensors
from adcs_ros.recordings.fix_heights import with_heights
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.tables.dataframes import dataframe_source, is_dataframe
from adcs_ros.recordings.tables.opening import holds_bag
from adcs_ros.recordings.tables.sources import Source
from adcs_ros.sensors.gps import Gps
from adcs_ros.validation import limits
from adcs_ros.validation.arguments import expect
from adcs_ros.validation.errors import InputError
from adcs_ros.world.mocap import Mocap
from adcs_ros.world.surroundings import Space

_OTHERS = ('truth', 'cage_field', 'cage_current', 'cage_wanted', 'cage_answer')


def read_log(path: Any, config: Config | None = None) -> Log:
    """Read a bag, or tables: files, a folder or DataFrames, one or a list of them.

    What `config` leaves out comes from the log.
    """
    return read_for_calibration(path, config, whole=True)


def read_for_calibration(path: Any, config: Config | None, whole: bool) -> Log:
    """The same. Unless `whole`, it may lack what the estimator needs."""
    expect(config, Config | None, 'config', 'come from load_config')
    is_several = isinstance(path, Iterable) and not isinstance(path, str | bytes | Mapping)
    several = list(path) if is_several and not hasattr(path, 'shape') else [path]
    paths = [
        _as_source(one, f'DataFrame {number}' if len(several) > 1 else 'the DataFrame')
        for number, one in enumerate(several, 1)
    ]
    given = [] if config is None else [Layer('config', config.model_dump(exclude_unset=True))]
    try:
        return read_layered(paths, given, whole)
    except NoSensors:
        if len(paths) == 1:
            with contextlib.suppress(InputError):  # a truth alone is a log to score against
                return read_truth(paths[0], given, taken='qw')
        raise


def _as_source(given: Any, name: str) -> Path | Source:
    if is_dataframe(given):
        return dataframe_source(given, name)
    expect(given, str | os.PathLike, 'a log', 'be a path or a pandas DataFrame, or a list of them')
    return Path(given)


def read_layered(
    log: Path | Sequence[Path | Source], layers: Sequence[Layer], whole: bool = True
) -> Log:
    """The layers go on top of the configuration that a bag carries, or of the sensors found.

    If `whole`, a log that lacks what the estimator needs is refused.
    """
    if not (paths := [log] if isinstance(log, Path) else log):
        raise InputError('a log needs at least one file')
    if not (bags := [one for one in paths if isinstance(one, Path) and holds_bag(one)]):
        tables = CsvLog(paths, _without_sensors(layers).csv)
        return _read(tables, tables.name, layers, whole)
    if len(paths) > 1:
        raise InputError(f'{bags[0]}: a bag is read by itself; if it is split, give its folder')
    with Bag(bags[0]) as bag:
        return _read(BagLog(bag), str(bags[0]), _on_carried(bag, layers), whole)


def read_truth(
    path: Path | Source,
    layers: Sequence[Layer] = (),
    topic: str | None = None,
    taken: str | None = None,
) -> Log:
    """A log with its truth alone, whatever else it holds or lacks.

    `taken` is the topic, or the column of w, that is being scored and so is no truth.
    """
    source: BagAttitudes | CsvAttitudes
    name = path.name if isinstance(path, Source) else str(path)
    if isinstance(path, Path) and holds_bag(path):
        with Bag(path) as bag:
            config = _without_sensors(_on_carried(bag, layers))
            source = BagAttitudes(bag)
            poses = source.truth(config, topic, taken)
    elif topic:
        raise InputError(f'{name}: is not a bag, so it has no topic "{topic}"')
    else:
        config = _without_sensors(layers)
        source = CsvAttitudes([path], config.csv)
        poses, config = source.truth(config, taken)
    notes, warnings = source.remarks()
    streams, steps = kept_apart({'the truth': poses}, config.log, name)
    poses = _aligned(streams['the truth'], config)
    return Log(name, config, {}, poses, notes=notes, warnings=steps + warnings)


def csv_settings(layers: Sequence[Layer]) -> CsvSettings:
    """By themselves, since the other sections may need what a bag carries."""
    own = [Layer(one.origin, {'csv': one.data['csv']}) for one in layers if 'csv' in one.data]
    return resolve(own).csv


def _on_carried(bag: Bag, layers: Sequence[Layer]) -> Sequence[Layer]:
    """The layers, on top of any configuration that the bag was recorded with."""
    if not (text := bag.carried_config()):
        return layers
    carried = parse_layer(text, f'the configuration in {bag.path}')
    if lists_sensors(layers):
        carried.data.pop('sensors', None)
        if isinstance(cage := carried.data.get('cage'), dict):
            cage.pop('reference', None)
    return [carried, *layers]


def _aligned(poses: Samples, config: Config) -> Samples:
    """A recorded truth as body to reference, on the gyro's clock."""
    if not config.truth:
        return poses
    if not config.is_simulated():
        return transformed(poses, Mocap(config.truth).attitudes)
    return shifted(poses, config.truth.time_offset)


def _without_sensors(layers: Sequence[Layer]) -> Config:
    cage = {'cage': {'reference': None}} if merge(layers).get('cage') else {}
    return resolve([*layers, Layer('', {'sensors': None, **cage})])


def _read(source: BagLog | CsvLog, path: str, layers: Sequence[Layer], whole: bool) -> Log:
    if not lists_sensors(layers):
        setting = _without_sensors(layers)
        in_laboratory = not isinstance(setting.world(), Space)
        has_references = bool(setting.environment.orbit or setting.environment.lab)
        try:
            found_sensors = source.find_sensors(in_laboratory, has_references)
        except InputError:
            if whole or not setting.cage:  # a cage can be run, and calibrated, by itself
                raise
            found_sensors = {}
        layers = [Layer(path, {'sensors': found_sensors}), *layers]
    log = source.read(resolve(layers))

    config = log.config
    for name, samples in log.sensors.items():
        found, expected = samples.values.shape[1], config.sensors[name].channels
        if found != expected:
            raise InputError(f'{path}: {name} has {found} values, but is configured for {expected}')
    log = _with_phases(_with_heights(_on_one_clock(log)))
    if log.truth:
        log = dataclasses.replace(log, truth=_aligned(log.truth, config))
    unusable = [
        name
        for name in config.sensors
        if name not in log.sensors
        or not any(np.isfinite(part).any() for part in parts(log.sensors[name].values))
    ]
    gyros = [name for name in unusable if config.sensors[name].type == 'gyro']
    if (whole and gyros) or (
        len(unusable) == len(config.sensors) and (whole or not log.cage_current)
    ):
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


def _on_one_clock(log: Log) -> Log:
    others = {name: samples for name in _OTHERS if (samples := getattr(log, name))}
    titles = {name: f'the {name.replace("_", " ")}' for name in others}  # no sensor's name
    streams, warnings = kept_apart(
        log.sensors | {titles[name]: samples for name, samples in others.items()},
        log.config.log,
        log.name,
        needs_date=isinstance(log.config.world(), Space),
        followers=[titles.get('cage_wanted', '')],  # it is stamped ahead, by a lead that varies
    )
    moved: dict[str, Any] = {name: streams.pop(title) for name, title in titles.items()}
    return dataclasses.replace(log, sensors=streams, warnings=warnings + log.warnings, **moved)


def _with_phases(log: Log) -> Log:
    """A procedure of only times, faults and requirements can be laid over any log."""
    config, stamps = log.config, [one.t for one in log.sensors.values() if len(one)]
    fits = config.procedure and all(phase.needs_no_testbed for phase in config.procedure)
    if not fits or config.timeline.marks or not stamps:
        return log
    timeline = laid_over(config, min(map(np.nanmin, stamps)), max(map(np.nanmax, stamps)))
    timeline.lamp = config.timeline.lamp
    notes = [*log.notes, 'procedure: the log has no phases, so they count from its first sample']
    return dataclasses.replace(log, config=config.with_timeline(timeline), notes=notes)


def _with_heights(log: Log) -> Log:
    sensors, notes = dict(log.sensors), [*log.notes]
    orbit = log.config.environment.orbit
    if orbit and orbit.gps in sensors and isinstance(gps := log.config.sensors[orbit.gps], Gps):
        sensors[orbit.gps], note = with_heights(orbit.gps, gps, sensors[orbit.gps])
        notes += filter(None, [note])
    return dataclasses.replace(log, sensors=sensors, notes=notes)


def _ends_of_days(t: Array) -> Array:
    """The first and the last stamp of each day, which are all that a longer gap can lie between."""
    t = np.sort(t[np.isfinite(t)])
    day = np.floor(t / DAY)
    return t[(np.diff(day, prepend=-np.inf) > 0) | (np.diff(day, append=np.inf) > 0)]


@np.errstate(all='ignore')
def _refuse_long_gaps(log: Log, path: str) -> None:
    """Within a sensor's stamps, or from one sensor's to another's."""
    longest, spans = limits.GAP_DAYS * DAY, []
    for name, samples in log.sensors.items():
        t = np.sort(np.concatenate([_ends_of_days(part) for part in parts(samples.t)]))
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
