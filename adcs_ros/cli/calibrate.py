from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adcs_ros.cli.console import say, warn
from adcs_ros.cli.options import LogPaths, OptionalConfigs, Overrides
from adcs_ros.errors import InputError

if TYPE_CHECKING:
    from adcs_ros.configuration.loading import Layer
    from adcs_ros.recordings.log import Log


class Kind(str, Enum):
    ALL = 'all'
    MAG = 'mag'
    GYRO = 'gyro'
    IR = 'ir'
    CAGE = 'cage'
    BALANCE = 'balance'
    CLOCK = 'clock'
    MOCAP = 'mocap'


def calibrate(
    kind: Kind,
    log: LogPaths,
    out: Annotated[
        Path, typer.Option(metavar='FILE.yaml', help='The overlay; its plots go beside it.')
    ],
    config: OptionalConfigs = None,
    overrides: Overrides = None,
) -> None:
    """Fit a recording, and write an overlay for a later --config."""
    from adcs_ros.calibration import FITS
    from adcs_ros.calibration.outcome import protect
    from adcs_ros.configuration.loading import read_layers

    protect(out, kind.value)
    recording = _read(kind, log, read_layers(config or [], overrides or []))
    outcome = FITS[kind.value](recording)
    plots = outcome.write(out, kind.value, recording.name)
    for name, value, sigma in [] if outcome.details else outcome.rows():
        say(f'{name:<30} {value}{"  ± " * bool(sigma)}{sigma}')
    say('\n'.join([*outcome.remarks(), f'Overlay: {out}', f'Plots: {plots}']))


def _read(kind: Kind, paths: list[Path], layers: 'list[Layer]') -> 'Log':
    from adcs_ros.recordings.reading import read_layered, read_truth

    try:
        log = read_layered(paths, layers, whole=kind is Kind.ALL)
    except InputError as refusal:
        if kind is not Kind.BALANCE or len(paths) > 1:
            raise
        try:
            log = read_truth(paths[0], layers)
        except InputError:
            raise refusal from None
        say('Chose the truth alone, since the log gives no sensors')
    for note in log.notes:
        say(f'Chose {note}')
    for text in log.warnings:
        warn(text)
    return log
