"""What varies from run to run. A run depends only on the campaign's seed and its own number."""

import itertools
import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.configuration.loading import Layer, layer_at, merge, parse_value, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.flight.lockstep import Software
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.host.command_line import typed
from adcs_ros.reports.invocation import option_words, setting
from adcs_ros.validation.errors import InputError

_DISTRIBUTION = re.compile(r'\s*(uniform|normal|loguniform)\s*\((.*)\)\s*')
_MOST_CASES = 1000


@dataclass(frozen=True)
class Draw:
    shape: str
    first: Any
    second: Any
    """Numbers, or lists of them for a vector."""

    def sample(self, rng: np.random.Generator) -> Any:
        first, second = np.broadcast_arrays(
            np.array(self.first, float), np.array(self.second, float)
        )
        if self.shape == 'loguniform':
            return np.exp(rng.uniform(np.log(first), np.log(second))).tolist()
        return np.asarray(getattr(rng, self.shape)(first, second)).tolist()


@dataclass(frozen=True)
class CampaignPlan:
    base: dict[str, Any]
    """The configuration's layers, merged."""
    duration: float
    seed: int
    fixed_start: bool
    grid: dict[str, list[Any]]
    draws: dict[str, Draw]

    @staticmethod
    def of(
        base: dict[str, Any], duration: float, seed: int, fixed_start: bool, varied: Sequence[str]
    ) -> 'CampaignPlan':
        plan = CampaignPlan(_with_omm_fields(base), duration, seed, fixed_start, {}, {})
        for text in varied:
            key, _, values = text.partition('=')
            if found := _DISTRIBUTION.fullmatch(values):
                plan.draws[key.strip()] = _draw(
                    text, found[1], parse_value(f'[{found[2]}]', f'--vary {text}')
                )
            elif isinstance(listed := parse_value(values, f'--vary {text}'), list) and listed:
                plan.grid[key.strip()] = listed
            else:
                raise InputError(
                    f'--vary {text}: expected KEY=[one, another], or KEY=uniform(low, high), '
                    'loguniform(low, high) or normal(mean, sigma)'
                )
        if math.prod(map(len, plan.grid.values())) > _MOST_CASES:
            raise InputError(f'--vary: the lists make more than {_MOST_CASES} combinations')
        return plan

    def cases(self) -> list[dict[str, Any]]:
        """Every combination of the listed values."""
        return [
            dict(zip(self.grid, values, strict=True))
            for values in itertools.product(*self.grid.values())
        ]

    def number(self, case: int, run: int) -> int:
        """A run's number, from 1: every case's first run, then every second one, as in `verify`."""
        return run * math.prod(map(len, self.grid.values())) + case + 1

    def values(self, case: dict[str, Any], run: int) -> dict[str, Any]:
        """All that makes a run differ from the base. Cases share their draws, to compare fairly."""

        def rng(name: str) -> np.random.Generator:
            return np.random.default_rng([self.seed, run, zlib.crc32(name.encode())])

        values: dict[str, Any] = {'truth.seed': int(rng('noise').integers(2**31))}
        if not self.fixed_start:
            values |= random_start(resolve([Layer('the configuration', self.base)]), rng('start'))
        return values | case | {key: draw.sample(rng(key)) for key, draw in self.draws.items()}

    def varied(self, values: dict[str, Any], with_case: bool = True) -> str:
        """Those of a run's values that --vary gave it, for a sentence."""
        listed = [f'{key}={values[key]}' for key in self.grid if with_case]
        return ', '.join(listed + [f'{key}={_rounded(values[key])}' for key in self.draws])

    def command(
        self,
        options: Sequence[str],
        values: dict[str, Any],
        out: Path,
        software: Software | None = None,
    ) -> str:
        """The command that repeats a run. `options` are the campaign's --config and --set words."""
        settings = option_words((), [setting(key, value) for key, value in values.items()])
        words = [
            'simulate',
            *options,
            *settings,
            '--duration',
            f'{self.duration:.15g}',
            '--out',
            out,
        ]
        if not software:
            return f'{typed(*words)} && {typed("estimate", out / "bag", "--out", out)}'
        if software.timeout != Software.timeout:
            words += ['--timeout', f'{software.timeout:g}']
        return typed(*words, '--software', software.command)

    def config(self, values: dict[str, Any]) -> Config:
        layers = [layer_at(key, value, f'--vary {key}') for key, value in values.items()]
        return resolve([Layer('the configuration', self.base), *layers])


def _rounded(drawn: Any) -> str:
    if isinstance(drawn, list):
        return f'[{", ".join(map(_rounded, drawn))}]'
    return readable.number(drawn)


def random_start(config: Config, rng: np.random.Generator) -> dict[str, Any]:
    """Any attitude and axis of spin; but a table keeps its tilt, and only its heading varies."""
    assert config.truth
    if config.truth.mode == 'table':
        heading = from_rotation_vector((0, 0, rng.uniform(-np.pi, np.pi)))
        return {'truth.attitude': multiply(heading, unit(config.truth.attitude)).tolist()}
    spin = unit(rng.normal(size=3)) * np.linalg.norm(config.truth.angular_velocity)
    return {
        'truth.attitude': unit(rng.normal(size=4)).tolist(),
        'truth.angular_velocity': spin.tolist(),
    }


def _draw(text: str, shape: str, arguments: list[Any]) -> Draw:
    try:
        draw = Draw(shape, *arguments)
        with np.errstate(all='raise'):
            draw.sample(np.random.default_rng(0))
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            f'--vary {text}: {shape} needs two fitting numbers, or two lists of them'
        ) from None
    return draw


def _with_omm_fields(base: dict[str, Any]) -> dict[str, Any]:
    """Puts an OMM file's fields in place of its path: it may change, and workers may lack it."""
    if not isinstance(base.get('environment', {}).get('orbit', {}).get('omm'), str):
        return base
    environment = resolve([Layer('the configuration', base)]).environment
    fields = environment.model_dump(mode='json', include={'orbit': {'omm'}})
    return merge([Layer('', base), Layer('', {'environment': fields})])
