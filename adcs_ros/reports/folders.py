"""What kind of results a folder holds, so that no command replaces another's."""

import contextlib
import itertools
import json
from pathlib import Path
from typing import Any

from adcs_ros.reports.junit import is_of_suite
from adcs_ros.validation.errors import InputError

RUN, VERIFICATION, CAMPAIGN = 'a run', 'adcs verify', 'adcs montecarlo'
COMPARISON, CHANGES, SCORE = 'adcs compare --variant', 'adcs compare', 'adcs score'
_BY_KEY = {
    'estimates': RUN,
    'attitudes': SCORE,
    'variants': COMPARISON,
    'drift_sigmas': CHANGES,
}
"""A key that its summary.json has. A later one wins."""
_UNKNOWN = 'another command'


def summary_in(folder: Path) -> dict[str, Any]:
    """It is empty if there is none that can be read."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(found := json.loads((folder / 'summary.json').read_bytes()), dict):
            return found
    return {}


def kind_in(folder: Path) -> str | None:
    """None if it has no results."""
    if (folder / 'campaign.json').exists():  # from before its first run has ended
        return CAMPAIGN
    if is_of_suite(folder / 'junit.xml', VERIFICATION):
        return VERIFICATION
    summary = summary_in(folder)
    if kinds := [kind for key, kind in _BY_KEY.items() if key in summary]:
        return RUN if 'sensors' in summary else kinds[-1]
    if (folder / 'estimate.csv').exists() and (folder / 'config.yaml').exists():
        return RUN
    names = ('summary.json', 'report.html', 'junit.xml')
    return _UNKNOWN if any((folder / name).exists() for name in names) else None


def refuse_other_results(folder: Path, kind: str, strictly: bool = True) -> None:
    """Unless `strictly`, results of an unknown kind are taken to be the caller's own."""
    if (found := kind_in(folder)) not in (None, kind) and (strictly or found != _UNKNOWN):
        raise InputError(
            f'{folder} holds other results, of {found}, which would be overwritten; choose another '
            'folder'
        )


def move_aside(folder: Path, entries: list[Path]) -> Path:
    """Into a new folder inside it, since they may hold a bag or somebody's own files."""
    names = (folder / f'earlier_{number}' for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    aside.mkdir()
    for entry in entries:
        entry.rename(aside / entry.name)
    return aside
