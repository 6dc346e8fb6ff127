"""What changed between runs: their configurations, figures, verdicts and calibrations."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.configuration.loading import load_config
from adcs_ros.configuration.schema import Config
from adcs_ros.reports.findings_section import in_handy_unit
from adcs_ros.reports.outputs import make_folder, write_json
from adcs_ros.reports.page import Page
from adcs_ros.validation.errors import InputError

_DRIFTED = 3.0  # standard deviations, which chance gives to one value in 370
_ABSENT = '–'
_FIGURES = {
    'outcome': 'Outcome',
    'duration_s': 'Duration (s)',
    'rms_deg': 'Error, RMS (°)',
    'max_deg': 'Error, worst (°)',
    'within_3_sigma': 'Share of the error inside 3σ',
    'sigma_deg': 'Uncertainty at the end (°)',
    'candidates.software.rms_deg': "The flight software's error, RMS (°)",
    'link.missed_steps': 'Steps that the flight computer missed',
    'cage.rms_ut': "The cage's error, RMS (µT)",
    'cage.max_ut': "The cage's error, worst (µT)",
    'cage.lag_s': "The cage's lag (s)",
}


@dataclass(frozen=True)
class _StoredRun:
    folder: Path
    summary: dict[str, Any]
    config: Config

    def settings(self) -> dict[str, Any]:
        """A live run's offset to its orbit only says when it began."""
        stored = self.config.stored()
        del stored['calibrations']
        stored['procedure'] = {phase.pop('name'): phase for phase in stored.get('procedure', [])}
        if 'live' in self.summary:
            stored['environment'].get('orbit', {}).pop('time_offset', None)
        return dict(_flat(stored)) | {'--smooth': self.summary.get('smoothed', False)}

    def figures(self) -> dict[str, Any]:
        flat = dict(_flat(self.summary))
        found = {title: flat.get(key) for key, title in _FIGURES.items()}
        for name, sensor in self.summary.get('sensors', {}).items():
            found[f'{name}, at the end'] = sensor['condition']
        found |= _verdicts('Requirement', self.summary)
        for phase in self.summary.get('phases', []):
            title = f'Phase {phase["name"]}'
            found[title] = 'passed' if phase['passed'] else 'FAILED'
            if phase['start'] is not None:
                found[f'Length of {phase["name"]} (s)'] = round(phase['end'] - phase['start'], 1)
            found[f'Error in {phase["name"]}, RMS (°)'] = phase['rms_deg']
            found |= _verdicts(f'Requirement in {phase["name"]}', phase)
        return found

    def calibrations(self) -> dict[str, dict[str, Any]]:
        """Those that it was configured with, and the errors that it found beyond them."""
        found = {name: one.model_dump() for name, one in self.config.calibrations.items()}
        for one in self.summary.get('findings', []):
            found[f'{one["sensor"]}.{one["kind"]} ({one["unit"]}), as the run found it'] = one
        return found


def is_run(path: Path) -> bool:
    return (path / 'summary.json').is_file() and (path / 'config.yaml').is_file()


def compare_runs(folders: Sequence[Path], out: Path, say: Callable[[str], None]) -> str:
    """Each later run against the first. Returns the verdict."""
    if (out / 'summary.json').exists() and 'runs' not in _summary(out):
        raise InputError(f'{out} holds other results; choose another folder')
    runs = [_StoredRun(one, _summary(one), load_config(one / 'config.yaml')) for one in folders]
    settings = {
        k: row for k, row in _side_by_side([r.settings() for r in runs]).items() if _differ(row)
    }
    figures = _side_by_side([run.figures() for run in runs])
    calibrations = _side_by_side([run.calibrations() for run in runs])
    drifts = {name: [_drift(row[0], one) for one in row[1:]] for name, row in calibrations.items()}
    verdicts = [
        title
        for title, row in figures.items()
        if title.startswith(('Requirement', 'Phase', 'Outcome'))
        and _differ([one.partition(',')[0] for one in row if one])
    ]
    drifted = [name for name, row in drifts.items() if any((one or 0) > _DRIFTED for one in row)]
    page = Page(
        f'Settings that changed: {len(settings)}. Verdicts that changed: {len(verdicts)}. '
        f'Calibrations that drifted by over {_DRIFTED:g}σ: {len(drifted)}',
        f'Each later run is compared with the first, {folders[0]}.',
    )
    changes = [f'{title}: {_then(figures[title])}' for title in verdicts]
    changes += [f'{name} drifted by {max(filter(None, drifts[name])):.1f}σ' for name in drifted]
    page.warnings(changes)
    names = list(map(str, folders))
    page.heading('Figures and verdicts')
    page.table(['', *names], [[title, *map(_cell, row)] for title, row in figures.items()])
    page.heading('Settings that differ')
    page.table(['key', *names], [[key, *map(_cell, row)] for key, row in settings.items()])
    if calibrations:
        _add_calibrations(page, names, calibrations, drifts)
    make_folder(out)
    data = {'runs': names, 'settings': settings, 'figures': figures, 'drift_sigmas': drifts}
    write_json(out / 'summary.json', data)
    page.write(out / 'report.html')
    for title, row in (settings | figures).items():
        if _differ(row):
            say(f'{title}: {_then(row)}')
    for text in changes[len(verdicts) :]:
        say(text)
    return page.verdict


def _add_calibrations(
    page: Page,
    names: list[str],
    calibrations: Mapping[str, list[Any]],
    drifts: Mapping[str, list[float | None]],
) -> None:
    page.heading('Calibrations')
    page.note(
        'The drift is the largest change of any component, over the uncertainty of that change. '
        'A finding is on top of what its run was configured with.'
    )
    rows = [
        [
            name,
            *(in_handy_unit(one['value'], one['unit'], 3) if one else _ABSENT for one in row),
            ', '.join(_ABSENT if one is None else f'{one:.1f}σ' for one in drifts[name]),
        ]
        for name, row in calibrations.items()
    ]
    page.table(['', *names, 'drift'], rows)


def _verdicts(title: str, judged: Mapping[str, Any]) -> dict[str, str]:
    found = {}
    for name, one in judged.get('requirements', {}).items():
        amount = '' if one['value'] is None else f', with {one["value"]:.3g} {one["unit"]}'
        found[f'{title}: {name}'] = f'{"met" if one["passed"] else "NOT MET"}{amount}'
    return found


def _summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / 'summary.json').read_bytes())
    except ValueError as problem:
        raise InputError(f'{folder / "summary.json"}: is damaged: {problem}') from None
    if not isinstance(summary, dict):
        raise InputError(f'{folder / "summary.json"}: was not written by adcs')
    return summary


def _flat(data: Mapping[str, Any], path: str = '') -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flat(value, f'{path}{key}.')
        else:
            yield f'{path}{key}', value


def _side_by_side(tables: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for table in tables for key in table if table[key] is not None)
    return {key: [table.get(key) for table in tables] for key in keys}


def _differ(row: Sequence[Any]) -> bool:
    return any(one != row[0] for one in row)


def _drift(first: Mapping[str, Any] | None, later: Mapping[str, Any] | None) -> float | None:
    """None unless both runs have the value, and its uncertainty."""
    if not (first and later and first['sigma'] and later['sigma']):
        return None
    if np.shape(first['value']) != np.shape(later['value']):
        return None
    change = np.abs(np.subtract(later['value'], first['value']))
    sigma = np.broadcast_to(np.hypot(first['sigma'], later['sigma']), change.shape)
    return float(np.max(change[sigma > 0] / sigma[sigma > 0], initial=0.0))


def _cell(value: Any) -> str:
    if isinstance(value, list) and value:
        return ('; ' if isinstance(value[0], list) else ', ').join(map(_cell, value))
    return _ABSENT if value is None else f'{value:.4g}' if isinstance(value, float) else str(value)


def _then(row: Sequence[Any]) -> str:
    return ' → '.join(map(_cell, row))
