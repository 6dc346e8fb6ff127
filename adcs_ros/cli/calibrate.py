from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.console import say, warn
from adcs_ros.cli.options import LogPaths, OptionalConfigs, Overrides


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
    from adcs_ros.recordings.reading import read_layered

    protect(out, kind.value)
    recording = read_layered(
        log, read_layers(config or [], overrides or []), whole=kind is Kind.ALL
    )
    for note in recording.notes:
        say(f'Chose {note}')
    for text in recording.warnings:
        warn(text)
    outcome = FITS[kind.value](recording)
    plots = outcome.write(out, kind.value, recording.name)
    for name, value, sigma in [] if outcome.details else outcome.rows():
        say(f'{name:<30} {value}{"  ± " * bool(sigma)}{sigma}')
    say('\n'.join([*outcome.remarks(), f'Overlay: {out}', f'Plots: {plots}']))
