"""The folder of results: estimate.csv, summary.json, config.yaml and report.html."""

import contextlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson

from adcs_ros.analysis.accuracy import Accuracy, Scorer
from adcs_ros.analysis.cage_field import prove_field
from adcs_ros.analysis.candidates import score_candidates
from adcs_ros.analysis.references import known_world, lvlh_angles
from adcs_ros.analysis.sightings import Sightings, sightings, witnesses
from adcs_ros.configuration.candidates import SOFTWARE
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.errors import InputError
from adcs_ros.estimation.replay import Keep
from adcs_ros.estimation.results import Estimates, Result, Status
from adcs_ros.files import replacing
from adcs_ros.geometry.quaternions import ra_dec_roll, roll_pitch_yaw
from adcs_ros.recordings.candidates import Track
from adcs_ros.recordings.log import Log
from adcs_ros.reports.cage import cage_figures, cage_warnings
from adcs_ros.reports.charts import extremes
from adcs_ros.reports.findings import findings_summary
from adcs_ros.reports.phases import write_run_junit
from adcs_ros.reports.report import report
from adcs_ros.reports.requirements import judge_run, requirement_cases
from adcs_ros.world.surroundings import Space

_COLUMNS = (
    't,qx,qy,qz,qw,sigma_x,sigma_y,sigma_z,rate_x,rate_y,rate_z,bias_x,bias_y,bias_z,roll,pitch,yaw'
)
_ORBIT_COLUMNS = ',z_ra,z_dec,z_roll,lvlh_roll,lvlh_pitch,lvlh_yaw'
_RESOLVED = '# The configuration of this run, with every default filled in. Written by adcs.\n'
_ROWS_AT_A_TIME = 20_000
_KEPT_ROWS = 200_000  # about, of a longer log


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'{folder}: cannot be the output folder: {error.strerror}') from None


def prepare_folder(folder: Path, log: Path | None = None) -> None:
    """Make the folder, unless writing results there would destroy something of the user's."""
    make_folder(folder)
    config = folder / 'config.yaml'
    if config.exists() and not config.read_bytes().startswith(_RESOLVED.encode()):
        raise InputError(
            f'{config} would be overwritten, and adcs did not write it; choose another folder'
        )
    if log and log.resolve() == (folder / 'estimate.csv').resolve():
        raise InputError(f'{log} would be overwritten; choose another folder')


def write_config(folder: Path, config: Config, name: str = 'config') -> Path:
    with replacing(folder / f'{name}.yaml') as partial:
        partial.write_text(_RESOLVED + config.to_yaml(), 'utf-8')
    return folder / f'{name}.yaml'


def write_json(path: Path, data: dict[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps({'format': FORMAT} | data, indent=2) + '\n', 'utf-8')


class Digest:
    """Writes and scores estimates as they come, so that a long log's are never all in memory."""

    def __init__(self, log: Log, file: BinaryIO) -> None:
        self._log = log
        self._file = file
        self.scorer = Scorer(log.truth)
        self.count = 0
        world = known_world(log)
        self._space = world if isinstance(world, Space) else None
        self._bucket = 20 * max(map(len, log.sensors.values()), default=0) // _KEPT_ROWS
        self.sightings: dict[str, list[Sightings]] = {name: [] for name in witnesses(log)}
        file.write(f'{_COLUMNS}{_ORBIT_COLUMNS if self._space else ""}\n'.encode())

    def take(self, estimates: Estimates) -> Estimates:
        """Returns the rows that the plots need: the ends, and each plotted figure's extremes."""
        kept = [estimates.rows[:0]]
        for start in range(0, len(estimates), _ROWS_AT_A_TIME):
            part = Estimates(estimates.rows[start : start + _ROWS_AT_A_TIME])
            angles = roll_pitch_yaw(part.q)
            celestial = [ra_dec_roll(part.q)] if self._space else []
            local = [lvlh_angles(self._space, part.t, part.q)] if self._space else []
            table = np.column_stack(
                [part.t, part.q, part.sigma, part.rate, part.bias, angles, *celestial, *local]
            )
            # orjson prints the shortest digits that read back exactly, far faster than NumPy.
            text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)
            text = text if np.isfinite(table).all() else text.replace(b'null', b'nan')
            self._file.write(text[2:-2].replace(b'],[', b'\n') + b'\n')
            self.scorer.add(part)
            self.count += len(part)
            for name, found in self.sightings.items():
                found.append(sightings(self._log, name, part))
            plotted = [*np.hstack([angles, *local]).T, *part.bias.T, *part.sigma.T]
            rows = [np.array([0, len(part) - 1]), *(extremes(y, self._bucket) for y in plotted)]
            kept.append(part.rows[np.unique(np.concatenate(rows))])
        return Estimates(np.concatenate(kept))


Replay = Callable[[Keep], Result]
"""Passes all its rows through a function, and keeps what that returns."""


def write_results(
    folder: Path,
    log: Log,
    replay: Replay,
    candidates: Mapping[str, Track] | None = None,
    **extra: Any,
) -> tuple[dict[str, Any], Result, Accuracy | None]:
    """Returns the summary, which `extra` adds to, and what was plotted."""
    with contextlib.ExitStack() as stack:
        partial = stack.enter_context(replacing(folder / 'estimate.csv'))
        digest = Digest(log, stack.enter_context(partial.open('wb')))
        result = replay(digest.take)
    scored = digest.scorer.result()
    summary = _summarise(log, result, digest.count, scored) | extra
    if (proof := prove_field(log)) or log.config.cage:
        summary['cage'] = cage_figures(log, proof)
        summary['warnings'] += cage_warnings(log, proof)
    for name, sensor in witnesses(log).items():
        figures = Sightings.join(digest.sightings[name]).figures((sensor.fov_deg or 0.0) / 2)
        summary.setdefault('sightings', {})[name] = figures
    if others := score_candidates(log, candidates or {}):
        summary['candidates'] = {name: one.figures for name, one in others.items()}
    summary |= judge_run(log, scored, others.get(SOFTWARE), summary['start'])
    write_run_junit(folder, summary, requirement_cases(summary))
    write_config(folder, log.config)
    write_json(folder / 'summary.json', summary)
    report(log, result, scored, summary, others, proof).write(folder / 'report.html')
    return summary, result, scored


def _summarise(log: Log, result: Result, count: int, scored: Accuracy | None) -> dict[str, Any]:
    summary: dict[str, Any] = {
        'outcome': 'complete',
        'log': log.name,
        'start': result.t[0],
        'duration_s': result.t[-1] - result.t[0],
        'estimates': count,
        'status': Status(result.status[-1]).name.lower(),
        'sigma_deg': np.degrees(np.linalg.norm(result.sigma[-1])),
    }
    if scored:
        summary |= scored.figures()
    summary['sensors'] = {
        health.name: {
            **health.counts,
            'rate_hz': health.rate,
            'condition': health.condition.name.lower(),
            'noise_factor': health.noise_factor,
        }
        for health in result.health
    }
    summary['events'] = [
        {
            't': e.t,
            'sensor': e.sensor,
            'condition': e.condition.name.lower(),
            'isolated': e.isolated,
            'reason': e.reason,
        }
        for e in result.events
        if e.reason
    ]
    return summary | {
        **findings_summary(result),
        'learnt': result.learnt,
        'notes': log.notes,
        'warnings': list(result.warnings),
    }
