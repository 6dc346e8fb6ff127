"""A run's journal: what went wrong and what people did, as lines of JSON in the run's folder.

Every process of the run appends to it, so an entry outlives the process that wrote it, and needs
no working ROS. `ros2 launch` loads this file by its path, so it imports only the standard library.
"""

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Any, Literal

FILE_NAME = 'journal.jsonl'
VARIABLE = 'ADCS_JOURNAL'
"""Gives a node the journal's path. It is not set for a node that was started by hand."""
BY_HAND = 'SWITCH IT OFF BY HAND'
UNCONFIRMED = f'Nothing has confirmed that the cage is off: {BY_HAND}.'

Kind = Literal[
    'start',
    'error',  # why a node's process ends
    'incident',  # the run goes on
    'failure',  # the run is over
    'cage_on',  # real coils may carry current from now on
    'cage_off',
    'order',  # somebody must switch the coils off by hand
    'note',
    'injected',
]
Entry = dict[str, Any]


class Journal:
    def __init__(self, path: str | Path | None = None) -> None:
        path = path or os.environ.get(VARIABLE)
        self._path = Path(path) if path else None
        self._entries: list[Entry] = []
        self._read = 0

    def start(self) -> None:
        """For a new run. The first line also claims room, in case the disk fills up later."""
        assert self._path
        self._path.write_bytes(b'')
        self.write('start', '')

    def write(self, kind: Kind, text: str, **more: Any) -> None:
        """Never raises, since it is called while the coils are being switched off."""
        entry = {'t': time.time(), 'kind': kind, 'text': text, **more}
        with contextlib.suppress(OSError):
            if self._path:
                with self._path.open('ab', buffering=0) as file:
                    file.write(json.dumps(entry).encode() + b'\n')
                return
        self._entries.append(entry)

    def entries(self, *kinds: Kind) -> list[Entry]:
        """The entries of these kinds, from all processes, in order."""
        with contextlib.suppress(OSError), (self._path or Path(os.devnull)).open('rb') as file:
            file.seek(self._read)
            for line in file.read().split(b'\n')[:-1]:
                self._read += len(line) + 1
                with contextlib.suppress(ValueError):  # a full disk cut the line short
                    self._entries.append(json.loads(line))
        return [entry for entry in self._entries if entry['kind'] in kinds]

    def texts(self, *kinds: Kind) -> list[str]:
        return list(dict.fromkeys(entry['text'] for entry in self.entries(*kinds)))

    def fate(self, name: str, pid: int, code: int) -> str:
        """A clause on how a node's process ended, with the cause if it gave one."""
        causes = [entry['text'] for entry in self.entries('error') if entry['pid'] == pid]
        how = f'was killed by signal {-code}' if code < 0 else f'ended with code {code}'
        return f'{name} node {how}' + (f' ({causes[-1].rstrip(".")})' if causes else '')

    def is_cage_unaccounted(self) -> bool:
        """Whether the last entry about real coils says that they may carry current."""
        latest = self.entries('cage_on', 'cage_off', 'order')[-1:]
        return bool(latest) and latest[0]['kind'] == 'cage_on'

    def standing_order(self) -> str | None:
        """Once the nodes have ended: what somebody must do, if the coils may still be on."""
        latest = self.entries('cage_on', 'cage_off', 'order')[-1:]
        if not latest or latest[0]['kind'] == 'cage_off':
            return None
        return UNCONFIRMED if self.is_cage_unaccounted() else str(latest[0]['text'])
