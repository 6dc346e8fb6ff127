"""Whole commands, as the user who is reading them would type them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from adcs_ros.host.command_line import typed


def option_words(configs: Sequence[str] | None, overrides: Sequence[str] | None) -> list[str]:
    pairs = [
        *(('--config', one) for one in configs or ()),
        *(('--set', s) for s in overrides or ()),
    ]
    return [word for pair in pairs for word in pair]


def setting(key: str, value: object) -> str:
    """As it follows --set."""
    return f'{key}={json.dumps(value, default=str, separators=(",", ": "))}'


class Speller(Protocol):
    """Spells what to do next with a log."""

    def calibrate(self, kind: str) -> list[str]:
        """Fit an overlay, and estimate with it."""

    def estimate(self, name: str, settings: Sequence[str] = (), smooth: bool = False) -> list[str]:
        """Estimate again, with results of that name."""


@dataclass(frozen=True)
class Shell:
    log: Sequence[object]
    out: Path
    options: Sequence[str] = ()
    """The --config and --set words that it was read with."""

    def calibrate(self, kind: str) -> list[str]:
        overlay, given = self.out / f'{kind}.yaml', [*self.log, *self.options]
        return [
            typed('calibrate', kind, *given, '--out', overlay),
            typed('estimate', *given, '--config', overlay, '--out', self.out / 'calibrated'),
        ]

    def estimate(self, name: str, settings: Sequence[str] = (), smooth: bool = False) -> list[str]:
        keys = tuple(f'{one.partition("=")[0]}=' for one in settings)
        pairs = zip(self.options[::2], self.options[1::2], strict=True)
        words = [word for pair in pairs if not pair[1].startswith(keys) for word in pair]
        words += [*option_words((), settings), *['--smooth'] * smooth]
        return [typed('estimate', *self.log, *words, '--out', self.out / name)]


class Python:
    """For a notebook, with the names that the manual's examples have."""

    def calibrate(self, kind: str) -> list[str]:
        return [
            f'overlay = adcs_ros.calibrate({kind!r}, result.log)',
            'calibrated = adcs_ros.estimate(result.log, adcs_ros.load_config(overlay))',
        ]

    def estimate(self, name: str, settings: Sequence[str] = (), smooth: bool = False) -> list[str]:
        config = f', adcs_ros.load_config(result.log.config, overrides={list(settings)!r})'
        more = config * bool(settings) + ', smooth=True' * smooth
        return [f'{name} = adcs_ros.estimate(result.log{more})']
