"""The folder's page: each step's result and its date."""

import contextlib
from typing import Any

import orjson

from adcs_ros.commissioning.lab_folder import Folder
from adcs_ros.host.command_line import typed
from adcs_ros.reports.page import Page

DETAILS = 'details.json'
"""The file beside each overlay that has the step's advice, table and plots for the page."""


def verdict(folder: Folder) -> str:
    lab = 'The emulated lab' if folder.is_emulated else 'The lab'
    if owed := [step.name for step in folder.owed()]:
        return f'{lab} is NOT fully calibrated. Still to do: {", ".join(owed)}'
    skipped = [name for name, entry in folder.entries.items() if entry['state'] == 'skipped']
    return f'{lab} is calibrated' + f', but for what was skipped: {", ".join(skipped)}' * bool(
        skipped
    )


def write_overview(folder: Folder) -> None:
    about = (
        f'Run it with --config {folder.path}. To do a step again: '
        f'{typed("commission", "--out", folder.path, "--redo", "STEP")}'
    )
    page, entries = Page(verdict(folder), about, bool(folder.owed())), folder.entries
    page.table(
        ['step', 'of what', 'state', 'date'],
        [[s.name, s.title, entries[s.name]['state'], _date(entries[s.name])] for s in folder.steps],
    )
    for step in folder.steps:
        entry = entries[step.name]
        if not entry.get('remarks'):
            continue
        page.section(f'{step.name}: {step.title}')
        files = [f'{key}: {entry[key]}' for key in ('overlay', 'recording') if key in entry]
        page.note('; '.join(filter(None, [_date(entry), *files])))
        (page.items if entry['state'] == 'done' else page.warnings)(entry['remarks'])
        with contextlib.suppress(KeyError, OSError, ValueError):  # the overlay is what matters
            details = orjson.loads((folder.path / entry['overlay']).with_name(DETAILS).read_bytes())
            page.warnings(details['advice'])
            if details['rows']:
                page.table(['', 'value', 'standard uncertainty'], details['rows'])
            for figure in details['figures']:
                page.figure(*figure)
    page.write(folder.path / 'report.html')


def _date(entry: dict[str, Any]) -> str:
    return str(entry.get('date', ''))[:16].replace('T', ' ')
