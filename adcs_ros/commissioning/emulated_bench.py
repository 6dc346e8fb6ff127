"""A rehearsal: the table is emulated, and so is the operator, who does as the requests say."""

import contextlib
import functools
import math
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from adcs_ros.balancing.emulated_table import EmulatedTable
from adcs_ros.checks.missing_keys import mistaken_sections
from adcs_ros.checks.setting_sizes import mistaken_units
from adcs_ros.commissioning.lab_folder import Folder
from adcs_ros.commissioning.steps import CHECK, CommissioningStep
from adcs_ros.commissioning.takes import ROCKING, TURNING
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.uncalibrated import errors_seed, keys_to_keep
from adcs_ros.geometry.quaternions import difference_body, from_rotation_vector, multiply
from adcs_ros.numerics.samples import Array
from adcs_ros.reports.outputs import write_config
from adcs_ros.simulation import Stage, write_bag
from adcs_ros.validation.errors import RunError

_REACH = 0.8  # of the tilt at which the table meets its stop
_WIDEST = math.radians(40)  # the furthest that an operator would tilt a table
_INSTANT = 1e-3  # s; the step for differentiating the attitude


def hand(take: str, t: Array, tilt_limit: float) -> Array:
    """The attitudes that the operator gives the table. The periods differ, so nothing repeats."""

    def wave(period: float) -> Array:
        return np.sin(2 * np.pi * t / period)

    about = np.eye(3)
    if take == TURNING.name:
        angles = [t * 2 * np.pi / period for period in (11.0, 17.0, 29.0)]
        return functools.reduce(
            multiply,
            (from_rotation_vector(np.outer(*pair)) for pair in zip(angles, about, strict=True)),
        )
    if take == ROCKING.name:
        lean = np.column_stack([wave(6.1), wave(4.7), 0 * t])
        lean /= np.sqrt(0.3 + np.square(lean).sum(axis=1, keepdims=True))
        heading = np.outer(2 * np.pi * wave(110.0) + 0.3 * wave(9.0), about[2])
        tilt = min(_REACH * tilt_limit, _WIDEST) * lean
        return multiply(from_rotation_vector(tilt), from_rotation_vector(heading))
    return from_rotation_vector(np.zeros((len(t), 3)))


class EmulatedBench:
    """A bench with no devices. The fits see only its recordings, each with noise of its own."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def check(self, folder: Folder) -> None:
        config = folder.equipment
        if mistakes := [*mistaken_sections(config, folder.removed()), *mistaken_units(config)]:
            raise RunError('; '.join(mistakes))

    def ask(self, request: str) -> None:
        self._say(f'At a real table: {request}')

    def after_failure(self, step: CommissioningStep) -> Literal['go on', 'stop']:
        return 'stop' if step.name == CHECK else 'go on'

    @contextlib.contextmanager
    def recording(
        self, take: str, config: Config, place: Path, longest: float
    ) -> Iterator[Callable[[float], None]]:
        assert config.truth
        truth, count = config.truth, len(list(place.parent.iterdir()))
        errors = truth.errors.model_copy(update={'seed': errors_seed(config)})
        seed = int(np.random.default_rng([truth.seed, count]).integers(2**31))
        truth = truth.model_copy(update={'errors': errors, 'seed': seed})
        yield functools.partial(_simulate, take, config.model_copy(update={'truth': truth}), place)

    def table(self, config: Config, place: Path, seconds: float) -> EmulatedTable:
        return EmulatedTable(config, seconds)

    def world_keys(self, config: Config, overlay: dict[str, Any]) -> dict[str, Any]:
        return keys_to_keep(config, overlay)


def _simulate(take: str, config: Config, place: Path, seconds: float) -> None:
    """A longer recording replaces the shorter one."""
    stage = Stage(config, seconds)
    at = functools.partial(hand, take, tilt_limit=math.radians(config.table.tilt_limit_deg))
    t, states = stage.t - stage.t[0], stage.course.states
    states[:] = 0
    states[:, :4] = at(t)
    states[:, 4:7] = difference_body(at(t - _INSTANT), at(t + _INSTANT)) / (2 * _INSTANT)
    for rows in stage.legs():
        stage.end_leg(rows.stop, {})
    shutil.rmtree(place / 'bag', ignore_errors=True)
    write_config(place, config)
    write_bag(stage.result({}), place / 'bag')
