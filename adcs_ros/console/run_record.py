"""What the console knows from the run's journal, which outlasts the console's own process."""

from typing import Any

from adcs_ros.console.board import Board
from adcs_ros.host.journal import Journal

_EVENT_KINDS = {'note': 'note', 'incident': 'fault', 'failure': 'fault', 'order': 'fault'}


class RunRecord:
    def __init__(self, journal: Journal, board: Board) -> None:
        self.journal, self._board = journal, board
        self._shown = 0
        self.injected: dict[str, list[str]] = {}
        """By sensor, the kinds of fault that were given from the console."""
        self._failure: str | None = None
        self._orders: list[str] = []

    def view(self) -> dict[str, Any]:
        """Also puts each new entry among the events."""
        entries = self.journal.entries('note', 'incident', 'failure', 'order', 'injected')
        for entry in entries[self._shown :]:
            self._take(entry)
        self._shown = len(entries)
        return {'failure': self._failure, 'orders': self._orders, 'injected': self.injected}

    def _take(self, entry: dict[str, Any]) -> None:
        kind, text, node = entry['kind'], entry['text'], entry.get('node')
        if kind in _EVENT_KINDS:
            self._board.add_event(entry.get('stamp', entry['t']), text, _EVENT_KINDS[kind])
        if kind == 'failure':
            self._failure = text
        elif kind == 'order':
            self._orders = [*self._orders, text]
        elif node:  # a sensor that is healed or restarted has no fault left
            kinds = {*self.injected.get(node, []), text}
            self.injected = {name: one for name, one in self.injected.items() if name != node}
            if kind == 'injected' and text != 'none':
                self.injected[node] = sorted(kinds)
