"""A recorded log, fed to flight software step by step. Its commands can change nothing."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.configuration.pending_faults import injectors
from adcs_ros.flight import records
from adcs_ros.flight.protocol import (
    Attitude,
    Comment,
    LineEncoder,
    Nonsense,
    Parser,
    line_format,
    step_line,
)
from adcs_ros.flight.software_process import Broken, SoftwareProcess
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import in_stamp_order
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.recordings.log import Log
from adcs_ros.validation.errors import InputError, RunError

_STEPS_AT_A_TIME = 2000
_SAME_STAMP = 1e-6  # s, the resolution of a line's stamp
_SILENT_PERIODS = 4  # of the gyro, after which the other sensors' samples make the steps
_LONGEST_DELAY = 2.0  # s; stamps that are later than their samples by more are on another clock


def play_to(command: str, timeout: float, log: Log, folder: Path) -> dict[str, Track]:
    """Returns the software's attitudes. Its other output is saved in `folder`, even on failure."""
    config = log.config
    parser = Parser({name: one.channels for name, one in config.actuators.items()})
    said: list[tuple[float, Attitude | Comment]] = []
    steps = recorded_steps(log)
    first = next(steps, None)  # before the program's time for its first step begins to run
    if not first:
        raise InputError(f'{log.name}: has no sample to give to the software.')
    t = start = first[0]
    seed = config.truth.seed if config.truth else 0
    with SoftwareProcess(command, timeout, seed) as program:
        try:
            for t, lines in itertools.chain([first], steps):
                program.send(lines)
                answer = program.answer(parser)
                said += [(t, line) for line in answer if isinstance(line, Attitude | Comment)]
            for comment in program.finish(parser):
                said.append((t, comment))
        except (Broken, Nonsense) as problem:
            deed = program.explain(problem, at_first_step=t == start)
            raise RunError(f'At {t - start:g} s of the log the software {deed}') from None
        finally:
            texts = (
                f'{at - start:.3f} {one.text}\n' for at, one in said if isinstance(one, Comment)
            )
            _keep(folder / 'software_log.txt', ''.join(texts).encode())
            _keep(folder / 'software_stderr.txt', bytes(program.stderr))
    attitudes = [(at, one) for at, one in said if isinstance(one, Attitude)]
    track = records.as_track([one for _, one in attitudes], [at for at, _ in attitudes])
    ignored = [f'Its lines named {name} were ignored.' for name in sorted(parser.unknown)]
    return {SOFTWARE: Track(track.samples, track.delays, tuple(ignored))}


def _keep(path: Path, data: bytes) -> None:
    if data or path.exists():  # an earlier run's output must not be left there
        path.write_bytes(data)


def recorded_steps(log: Log) -> Iterator[tuple[float, bytes]]:
    """Each step's time and its lines, with the references of the log's configuration.

    The actuators' recorded commands are sent too, since this software did not give them.
    """
    config, encoder = log.config, LineEncoder(log.config)
    spoilers = injectors(config, log.faults)
    streams = {
        name: in_stamp_order(spoilers[name].spoil(samples) if name in spoilers else samples)
        for name in config.sensors
        if (samples := log.sensors.get(name)) and name in [*encoder.sensors, *config.actuators]
    }
    # A sample comes neither before its stamp, nor before it was taken.
    offsets = {name: config.sensors[name].time_offset for name in streams}
    arrivals = {
        name: streams[name].t + (offset + min(max(-offset, 0.0), _LONGEST_DELAY))
        for name, offset in offsets.items()
    }
    gyro = next((name for name in streams if config.sensors[name].type == 'gyro'), None)
    steps, sent = _step_times(arrivals, gyro), dict.fromkeys(streams, 0)
    cage = in_stamp_order(log.cage_field) if log.cage_field else None
    for first in range(0, len(steps), _STEPS_AT_A_TIME):
        times, pending = steps[first : first + _STEPS_AT_A_TIME], list[tuple[float, int, bytes]]()
        # Fixes go first, since the references may come from them.
        for name in sorted(streams, key=lambda name: config.sensors[name].type != 'gps'):
            rows = slice(sent[name], np.searchsorted(arrivals[name], times[-1] + _SAME_STAMP))
            sent[name], place = rows.stop, list(streams).index(name)
            lines = _lines(log, encoder, name, streams[name][rows], cage)
            pending += zip(arrivals[name][rows].tolist(), itertools.repeat(place), lines)
        pending.sort(key=lambda entry: entry[:2])
        ends = np.searchsorted([entry[0] for entry in pending], times + _SAME_STAMP).tolist()
        for t, (begin, end) in zip(times.tolist(), itertools.pairwise([0, *ends]), strict=True):
            yield t, b''.join(entry[2] for entry in pending[begin:end]) + step_line(t)


def _step_times(arrivals: Mapping[str, Array], gyro: str | None) -> Array:
    """The gyro's stamps; and where the gyro is silent, those of the other sensors."""
    beats = np.unique(arrivals[gyro]) if gyro else np.empty(0)
    silence = _SILENT_PERIODS * np.median(np.diff(beats)) if len(beats) > 1 else 0.0
    latest = np.concatenate([[-np.inf], beats])
    alone = [t[t - latest[np.searchsorted(beats, t, 'right')] > silence] for t in arrivals.values()]
    return np.unique(np.concatenate([beats, *alone]))


def _lines(
    log: Log, encoder: LineEncoder, name: str, raw: Samples, cage: Samples | None
) -> list[bytes]:
    sensor, field = log.config.sensors[name], None
    if name not in encoder.sensors:
        form, values = line_format(name, sensor.channels), sensor.in_effect(raw.values).tolist()
        return [form % (t, *row) for t, row in zip(raw.t.tolist(), values, strict=True)]
    if cage and name in encoder.caged:
        latest = np.searchsorted(cage.t, raw.t + sensor.time_offset + _SAME_STAMP) - 1
        field = np.where(latest[:, None] < 0, np.nan, cage.values[latest])
    return encoder.lines(name, raw, field)
