"""Which bag is being played, and how far it has come."""

import json
import os
from dataclasses import astuple, dataclass
from typing import Any

from adcs_ros.host.files import as_unicode
from adcs_ros.numerics.spool import span
from adcs_ros.recordings.log import Log

_VARIABLE = 'ADCS_CONSOLE_PLAYBACK'
_AT_THE_END = 0.5  # s; the last estimate may be for an earlier stamp than the last sample's


@dataclass(frozen=True)
class Playback:
    name: str
    start: float
    end: float
    """The sensors' first and last stamp."""
    rate: float

    @staticmethod
    def of(log: Log, rate: float) -> 'Playback':
        starts, ends = zip(*(span(samples.t) for samples in log.sensors.values()), strict=True)
        return Playback(as_unicode(log.name), min(starts), max(ends), rate)

    @staticmethod
    def given() -> 'Playback | None':
        """The playback that the parent process has put into this one's environment, if any."""
        text = os.environ.get(_VARIABLE)
        return Playback(*json.loads(text)) if text else None

    def environment(self) -> dict[str, str]:
        return {_VARIABLE: json.dumps(astuple(self))}

    def view(self, stamp: float | None) -> dict[str, Any]:
        """`stamp` is that of the latest estimate, if there has been one."""
        duration = self.end - self.start
        position = 0.0 if stamp is None else min(max(stamp - self.start, 0.0), duration)
        return {
            'name': self.name,
            'rate': self.rate,
            'duration': round(duration, 1),
            'position': round(position, 1),
            'is_through': stamp is not None and duration - position <= _AT_THE_END,
        }
