"""What a calibration found, and its two files: the overlay and the plots."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from adcs_ros.configuration.file_sections import StoredFinding
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.host.files import replacing
from adcs_ros.reports.charts import Figure
from adcs_ros.reports.findings_section import in_handy_unit
from adcs_ros.reports.page import Page
from adcs_ros.validation.errors import InputError

_MARK = '# Written by adcs calibrate'


class Undetermined(InputError):
    """The recording cannot give the answer. The message says what to record instead."""


def late_or_early(time_offset: float) -> str:
    """How a sensor with this `time_offset` is stamped, as in "30.0 ms late"."""
    return f'{abs(time_offset) * 1e3:.1f} ms {"late" if time_offset < 0 else "early"}'


def _plain(values: ArrayLike, digits: int) -> Any:
    rounded = np.vectorize(lambda value: float(f'{value:.{digits}g}') + 0.0, otypes=[float])
    return rounded(values).tolist()


def _rounded(layer: Any) -> Any:
    if isinstance(layer, dict):
        return {key: _rounded(value) for key, value in layer.items()}
    return layer if isinstance(layer, str | bool) else _plain(layer, 7)


@dataclass
class Outcome:
    overlay: dict[str, Any] = field(default_factory=dict)
    findings: dict[str, StoredFinding] = field(default_factory=dict)
    verdicts: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    """The findings as sentences. If there are any, the terminal shows them in place of `rows`."""
    advice: list[str] = field(default_factory=list)
    figures: list[tuple[str, str, Figure]] = field(default_factory=list)

    def set(self, key: str, value: Any) -> None:
        *sections, last = key.split('.')
        section = self.overlay
        for name in sections:
            section = section.setdefault(name, {})
        section[last] = _rounded(value)

    def merge(self, layer: dict[str, Any]) -> None:
        """Adds a layer to the overlay. Each of its sections replaces any of the same name."""
        self.overlay |= _rounded(layer)

    def note(self, name: str, value: ArrayLike, sigma: ArrayLike | None, unit: str) -> None:
        def flat(numbers: ArrayLike, digits: int) -> Any:
            return _plain(np.ravel(numbers) if np.ndim(numbers) else numbers, digits)

        spread = None if sigma is None else flat(sigma, 2)
        self.findings[name] = StoredFinding(value=flat(value, 7), sigma=spread, unit=unit)

    def fitted(self, key: str, value: ArrayLike, sigma: ArrayLike, unit: str) -> None:
        self.set(key, value)
        self.note(key, value, sigma, unit)

    def try_each(self, names: Iterable[str], fit: Callable[[str], None]) -> 'Outcome':
        """Fits each sensor. A refusal becomes advice, unless every sensor is refused."""
        refusals = []
        for name in names:
            try:
                fit(name)
            except Undetermined as refusal:
                refusals.append(f'{name}: {refusal}')
        if not self.verdicts:
            raise Undetermined('\n'.join(refusals))
        self.advice += refusals
        return self

    def remarks(self) -> list[str]:
        return [*self.verdicts, *self.details, *self.advice]

    def rows(self) -> list[tuple[str, str, str]]:
        """Name, value and uncertainty, in handy units."""
        return [
            (name, in_handy_unit(f.value, f.unit, 4), in_handy_unit(f.sigma, f.unit, 2))
            for name, f in self.findings.items()
        ]

    def as_layer(self) -> dict[str, Any]:
        """The overlay as it is saved, with the findings under `calibrations`."""
        findings = {
            name: f.model_dump(mode='json', exclude_defaults=True)
            for name, f in self.findings.items()
        }
        return {'format': FORMAT, **self.overlay, 'calibrations': findings}

    def write_overlay(self, path: Path, kind: str, heading: str = '') -> None:
        text = yaml.safe_dump(
            self.as_layer(), sort_keys=False, default_flow_style=None, width=100, allow_unicode=True
        )
        comments = [f'# {heading}' if heading else f'{_MARK} {kind}. Give it as a later --config.']
        comments += [f'# {line}' for line in self.remarks()]
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            partial.write_text('\n'.join([*comments, text]), 'utf-8')

    def write(self, path: Path, kind: str, log_name: str) -> Path:
        """Writes the overlay and its plots, and returns the path of the plots."""
        self.write_overlay(path, kind)
        page = Page(' '.join(self.verdicts), f'adcs calibrate {kind}, on {log_name}.')
        page.items(self.details)
        page.warnings(self.advice)
        page.table(['', 'value', 'standard uncertainty'], self.rows())
        for figure in self.figures:
            page.figure(*figure)
        page.write(path.with_suffix('.html'))
        return path.with_suffix('.html')


def protect(path: Path, kind: str) -> None:
    """Refuses to overwrite any file but an earlier overlay of the same kind."""
    if path.suffix.lower() not in ('.yaml', '.yml'):
        raise InputError(f'{path}: the overlay must be a .yaml file')
    if path.exists() and not path.read_bytes().startswith(f'{_MARK} {kind}.'.encode()):
        raise InputError(
            f'{path} would be overwritten, and calibrate {kind} did not write it; choose another '
            'name'
        )
    if not path.exists() and path.with_suffix('.html').exists():
        raise InputError(f'{path.with_suffix(".html")} would be overwritten; choose another name')
