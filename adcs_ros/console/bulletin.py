"""All that a page can be told, as JSON, in a bounded amount of memory."""

from collections import deque
from itertools import islice
from typing import Any

import orjson

TICK = 0.1
"""Seconds from one look at the run to the next."""
SPAN = 60.0
"""Seconds that the plots show."""
MOST_EVENTS = 200


def _encoded(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)  # NaN becomes null


class Roll:
    """The latest entries of a list that only grows."""

    def __init__(self, length: int) -> None:
        self._entries: deque[bytes] = deque(maxlen=length)
        self.count = 0

    def append(self, entry: Any) -> None:
        # orjson's own bytes hold on to the whole buffer that they were written in.
        self._entries.append(bytes(memoryview(_encoded(entry))))
        self.count += 1

    def after(self, count: int) -> list[bytes]:
        return list(islice(reversed(self._entries), self.count - count))[::-1]


class Bulletin:
    def __init__(self) -> None:
        self.sections: dict[str, bytes] = {}
        self.rows, self.events = Roll(round(SPAN / TICK)), Roll(MOST_EVENTS)

    def post(self, **sections: Any) -> None:
        """Each section replaces the last of its name. None means that nothing recent is known."""
        self.sections |= {name: _encoded(value) for name, value in sections.items()}


class Reader:
    """Remembers what one page has been told."""

    def __init__(self, bulletin: Bulletin) -> None:
        self._bulletin = bulletin
        self._sections: dict[str, bytes] = {}
        self._rows = self._events = 0

    def news(self) -> dict[str, Any]:
        now = self._bulletin
        changed = {k: v for k, v in now.sections.items() if self._sections.get(k) != v}
        rows, events = now.rows.after(self._rows), now.events.after(self._events)
        self._sections |= changed
        self._rows, self._events = now.rows.count, now.events.count
        return {
            'sections': {name: orjson.Fragment(text) for name, text in changed.items()},
            'rows': list(map(orjson.Fragment, rows)),
            'events': list(map(orjson.Fragment, events)),
        }
