"""The folder of results: estimate.csv, summary.json, config.yaml and report.html."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from adcs_ros.analysis.accuracy import Accuracy, accuracy
from adcs_ros.analysis.report import report
from adcs_ros.configuration.schema import FORMAT, Config
from adcs_ros.errors import InputError
from adcs_ros.estimation.results import Estimates, Result, Status
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.recordings.log import Log

COLUMNS = (
    't,qx,qy,qz,qw,sigma_x,sigma_y,sigma_z,rate_x,rate_y,rate_z,bias_x,bias_y,bias_z,roll,pitch,yaw'
)
_RESOLVED = '# The configuration of this run, with every default filled in. Written by adcs.\n'
_ROWS_AT_A_TIME = 100_000


def prepare_folder(folder: Path, log: Path | None = None) -> None:
    """Make the folder, unless writing results there would destroy something of the user's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'{folder}: cannot be the output folder: {error.strerror}') from None
    config = folder / 'config.yaml'
    if config.exists() and not config.read_bytes().startswith(_RESOLVED.encode()):
        raise InputError(
            f'{config} would be overwritten, and adcs did not write it; choose another folder'
        )
    if log and log.resolve() == (folder / 'estimate.csv').resolve():
        raise InputError(f'{log} would be overwritten; choose another folder')


def write_config(folder: Path, config: Config) -> Path:
    (folder / 'config.yaml').write_text(_RESOLVED + config.to_yaml(), 'utf-8')
    return folder / 'config.yaml'


def write_results(folder: Path, log: Log, result: Result, **extra: Any) -> dict[str, Any]:
    """Returns the summary, which `extra` adds to."""
    scored = accuracy(result, log.truth)
    summary = summarise(log, result, scored) | extra
    write_config(folder, log.config)
    _write_csv(folder / 'estimate.csv', result)
    (folder / 'summary.json').write_text(json.dumps(summary, indent=2) + '\n', 'utf-8')
    report(log, result, scored, summary).write(folder / 'report.html')
    return summary


def summarise(log: Log, result: Result, scored: Accuracy | None) -> dict[str, Any]:
    summary: dict[str, Any] = {
        'format': FORMAT,
        'log': log.name,
        'start': result.t[0],
        'duration_s': result.t[-1] - result.t[0],
        'estimates': len(result),
        'status': Status(result.status[-1]).name.lower(),
        'sigma_deg': np.degrees(np.linalg.norm(result.sigma[-1])),
    }
    if scored:
        summary['rms_deg'], summary['max_deg'] = scored.rms_deg, scored.max_deg
        summary['within_3_sigma'], summary['nees'] = scored.within_3_sigma, scored.nees
        summary['settled_from'] = scored.t[scored.settled][0]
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
        'learnt': result.learnt,
        'notes': log.notes,
        'warnings': list(result.warnings),
    }


def _write_csv(path: Path, estimates: Estimates) -> None:
    with path.open('wb') as file:
        file.write(COLUMNS.encode() + b'\n')
        for start in range(0, len(estimates), _ROWS_AT_A_TIME):
            part = Estimates(estimates.rows[start : start + _ROWS_AT_A_TIME])
            table = np.column_stack(
                [part.t, part.q, part.sigma, part.rate, part.bias, roll_pitch_yaw(part.q)]
            )
            # orjson prints the shortest digits that read back exactly, far faster than NumPy.
            text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)
            file.write(text[2:-2].replace(b'],[', b'\n') + b'\n')
