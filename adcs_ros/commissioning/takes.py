"""The recordings that the steps need: what the operator does, and how the testbed is set for it."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from adcs_ros.balancing.rounds import left_alone
from adcs_ros.configuration.loading import Layer, load_config, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_layered

_FIELD = 3e-5  # T on each axis: that of an orbit, so that the fit is best where runs will be
_FIELD_PERIODS = np.array([50.0, 70.0, 110.0])  # s; unrelated, and slow against any cage's lag
_FIELD_STEP = 0.5  # s between the rows of its table


@dataclass(frozen=True)
class Take:
    name: str
    request: str
    cage: Literal['off', 'sweep', 'wander']
    seconds: float
    shortest: float
    """The fewest seconds that a fit needs. `--scale` shortens no recording below this."""
    stretches: tuple[float, ...] = (1.0, 1.5, 2.0, 3.0)
    """The fit is tried at each of these multiples of `seconds`, until it succeeds."""


STILL = Take(
    'still',
    'Turn the air off, so that the table rests, and leave it alone.',
    'off',
    seconds=120,
    shortest=35,
    stretches=(1.0,),  # a longer recording would still hold the bump that spoilt it
)
TURNING = Take(
    'turning',
    'Lift the platform off its bearing, away from steel. Until the recording ends, turn it slowly '
    'so that each of its sides points up in turn.',
    'off',
    seconds=90,
    shortest=10,
)
SWEEP = Take(
    'sweep',
    'Put the platform on its bearing with the air off, level and square to the coils, and stand '
    'back. The coils will be driven.',
    'sweep',
    seconds=60,
    shortest=14,
    stretches=(1.0, 2.0),
)
ROCKING = Take(
    'rocking',
    'Turn the air on, and the lamp if you have one. Until the recording ends, rock the table '
    'nearly to its stop in all directions, a swing every few seconds. Meanwhile turn it twice '
    'round, then twice back, and so on. Keep your shadow, watch and phone away from the sensors.',
    'wander',
    seconds=600,
    shortest=30,
)


def set_for(take: Take, config: Config) -> Config:
    """The configuration for a recording: no faults, no procedure, and the take's cage program."""
    free = left_alone(config).stored()
    keys: dict[str, Any] = {}
    if take.cage != 'wander' and not config.is_simulated():
        keys['truth'] = None
    if take.cage == 'off':
        keys['sensors'] = {name: {'fuse': False} for name in free['sensors']}
    elif config.cage:
        stored, program = config.stored(), 'sweep' if take.cage == 'sweep' else 'none'
        keys['cage'] = stored['cage'] | {'program': program, 'speed': 1}
        if fixed := config.cage.reference:
            keys['sensors'] = {fixed: stored['sensors'][fixed] | {'faults': []}}
    return resolve([Layer('the configuration', free), Layer(take.name, keys)])


def with_field_program(
    take: Take, config: Config, folder: Path, least: float, longest: float
) -> Config:
    """For `wander`: has the cage play a field of every direction, which is saved as field.csv."""
    if take.cage != 'wander' or not config.guards_cage():
        return config
    assert config.cage
    coils, t = config.coils(), np.arange(0, longest + _FIELD_STEP, _FIELD_STEP)
    periods = _FIELD_PERIODS * min(least / _FIELD_PERIODS.max(), 1)
    # Swing about zero field, or as near to zero as each coil's range of current allows.
    swing = np.minimum(
        _FIELD / np.linalg.norm(coils.matrix, axis=0), (coils.highest - coils.lowest) / 2
    )
    middle = np.clip(coils.currents(np.zeros(3)), coils.lowest + swing, coils.highest - swing)
    currents = middle + swing * np.cos(2 * np.pi * t[:, None] / periods)
    path = (folder / 'field.csv').absolute()
    table = np.column_stack([t, coils.field(currents)])
    np.savetxt(path, table, '%.7g', ',', header='t,x,y,z', comments='')
    return config.model_copy(update={'cage': config.cage.model_copy(update={'program': str(path)})})


def read_take(folder: Path, config: Config) -> Log:
    """Reads a recording with the present calibration, which may be newer than its own."""
    log = read_layered(folder / 'bag', [Layer('the configuration', config.stored())], whole=False)
    if log.cage_field and config.sets_currents():
        currents = load_config(folder / 'config.yaml').coils().currents(log.cage_field.values)
        made = Samples(log.cage_field.t, config.coils().field(currents))
        log = dataclasses.replace(log, cage_field=made)
    return log
