"""The folder of `adcs commission` as a configuration: its equipment, then each step's overlay."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.host.command_line import typed
from adcs_ros.host.files import shared_folder
from adcs_ros.validation.errors import InputError

EQUIPMENT, RECORD = 'equipment.yaml', 'commission.json'
SETTLED = 'done', 'skipped'
"""The states of a step that needs no more work."""


def with_folders_opened(
    sources: Iterable[str | os.PathLike[str]],
) -> Iterator[str | os.PathLike[str]]:
    """Replaces each commissioned folder by its files. Other sources pass unchanged."""
    for source in sources:
        folder = Path(source)
        if (folder / RECORD).is_file():
            yield from _files_in(folder)
        elif folder.is_dir() and not (shared_folder('config') / f'{source}.yaml').is_file():
            raise InputError(
                f'{source}: is a folder, and not one that adcs commission has made; name the YAML '
                'file in it'
            )
        else:
            yield source


def read_record(folder: Path) -> dict[str, Any]:
    """Reads commission.json. Each of its `steps` has a `state`, and an `overlay` if one holds."""
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        if record['format'] != FORMAT:
            raise InputError(f'{path}: format {record["format"]} is not known to this release')
        for step in record['steps'].values():
            if not isinstance(step['state'], str) or not isinstance(step.get('overlay', ''), str):
                raise TypeError('a step has no state, or no path to its overlay')
    except (ValueError, TypeError, KeyError, AttributeError) as problem:
        raise InputError(
            f'{path}: is damaged ({problem}). The overlays in {folder / "steps"} still work as '
            f'files, after {EQUIPMENT}.'
        ) from None
    return record


def _files_in(folder: Path) -> list[Path]:
    steps = read_record(folder)['steps']
    if owed := [name for name, step in steps.items() if step['state'] not in SETTLED]:
        print(
            f'Warning: {folder} is not fully calibrated, since these steps are not done: '
            f'{", ".join(owed)}. To finish them: {typed("commission", "--out", folder)}',
            file=sys.stderr,
        )
    return [folder / EQUIPMENT, *(folder / s['overlay'] for s in steps.values() if 'overlay' in s)]
