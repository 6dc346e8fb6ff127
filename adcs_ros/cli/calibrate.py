"""`adcs calibrate` makes one fit of a log, and writes its overlay."""

import math
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adcs_ros.cli.options import LogPaths, OptionalConfigs, Overrides, above_zero
from adcs_ros.cli.printing import Heartbeat, say, warn
from adcs_ros.validation.errors import InputError

if TYPE_CHECKING:
    from adcs_ros.configuration.loading import Layer
    from adcs_ros.recordings.log import Log


class CalibrationKind(str, Enum):
    ALL = 'all'
    MAG = 'mag'
    GYRO = 'gyro'
    IR = 'ir'
    CAGE = 'cage'
    BALANCE = 'balance'
    CLOCK = 'clock'
    MOCAP = 'mocap'
    INERTIA = 'inertia'
    DIPOLE = 'dipole'
    DIODES = 'diodes'


_OF_MOTION = (CalibrationKind.BALANCE, CalibrationKind.INERTIA, CalibrationKind.DIPOLE)
_FARTHEST_MASS = 2.0  # m from the pivot; more is a place in mm or cm


def calibrate(
    kind: CalibrationKind,
    log: LogPaths,
    out: Annotated[
        Path, typer.Option(metavar='FILE.yaml', help='The overlay; its plots go beside it.')
    ],
    config: OptionalConfigs = None,
    overrides: Overrides = None,
    added_mass: Annotated[
        float | None,
        typer.Option(
            metavar='KG', callback=above_zero, help='For inertia: a mass that the table carries.'
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar='X,Y,Z', help='Its centre, in metres from the pivot, in body axes.'),
    ] = None,
    without: Annotated[
        Path | None, typer.Option(metavar='LOG', help='Free swings without that mass.')
    ] = None,
) -> None:
    """Fit a recording, and write an overlay for a later --config."""
    from adcs_ros.calibration import FITS, inertia
    from adcs_ros.calibration.outcome import protect
    from adcs_ros.configuration.loading import read_layers

    protect(out, kind.value)
    layers = read_layers(config or [], overrides or [])
    if added_mass or at or without:
        if not (kind is CalibrationKind.INERTIA and added_mass and at):
            raise InputError(
                'an added mass is for calibrate inertia, and needs --added-mass and --at'
            )
        place, recording = _place(at), _read(kind, log, layers)
        if added_mass > recording.config.table.mass:
            raise InputError(f'--added-mass is in kg, and {added_mass:g} is more than table.mass')
        bare = _read(kind, [without], layers) if without else None
        outcome = inertia.calibrate(recording, inertia.AddedMass(added_mass, place, bare))
    else:
        with Heartbeat():
            outcome = FITS[kind.value](recording := _read(kind, log, layers))
    plots = outcome.write(out, kind.value, recording.name)
    rows = [] if outcome.details else outcome.rows()
    width = max([30, *(len(row[0]) for row in rows)])
    for name, value, sigma in rows:
        say(f'{name:<{width}} {value}{"  ± " * bool(sigma)}{sigma}')
    say('\n'.join([*outcome.remarks(), f'Overlay: {out}', f'Plots: {plots}']))


def _read(kind: CalibrationKind, paths: list[Path], layers: 'list[Layer]') -> 'Log':
    from adcs_ros.recordings.reading import read_layered, read_truth

    try:
        log = read_layered(paths, layers, whole=kind is CalibrationKind.ALL)
    except InputError as refusal:
        if kind not in _OF_MOTION or len(paths) > 1:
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


def _place(text: str) -> tuple[float, float, float]:
    try:
        x, y, z = map(float, text.strip('[]() ').split(','))
    except ValueError:
        raise InputError(f'--at {text}: expected three numbers, as in --at 0,0,-0.15') from None
    if not 0 < math.hypot(x, y, z) < _FARTHEST_MASS:
        raise InputError(f'--at {text}: must be in metres from the pivot, and not the pivot itself')
    return x, y, z
