"""Noticing sensors whose stamps are not on this host's clock."""

import math
from collections.abc import Mapping

_WINDOW = 3.0  # s
_AHEAD, _BEHIND = 0.05, 0.25  # s of skew that are tolerated; a slow link makes stamps seem behind
_LINK_JITTER = 0.1
"""[s, and a share of the skew] A skew that seems to grow by less is taken for a slower link."""


class ClockWatch:
    """The youngest sample of each window counts, since a slow link only makes samples older."""

    def __init__(self, expected_ages: Mapping[str, float]) -> None:
        self._expected = expected_ages
        self._youngest: dict[str, float] = {}
        self._skews: dict[str, float] = {}
        self._window_end = -math.inf

    def note(self, name: str, age: float) -> None:
        if age < self._youngest.get(name, math.inf):
            self._youngest[name] = age

    def warnings(self, now: float) -> list[str]:
        """`now` is from a steady clock."""
        if now > self._window_end and self._youngest:
            for name, age in self._youngest.items():
                skew = age - self._expected.get(name, 0.0)
                before = self._skews.pop(name, math.inf)
                if not -_AHEAD < skew < _BEHIND:
                    is_delayed = 0 < skew - before < _LINK_JITTER * (abs(skew) + 1)
                    self._skews[name] = before if is_delayed else skew
            self._youngest, self._window_end = {}, now + _WINDOW
        sides: dict[str, list[str]] = {}
        for name, skew in sorted(self._skews.items()):
            sides.setdefault(
                f'{abs(skew):.2g} s {"behind" if skew > 0 else "ahead of"}', []
            ).append(name)
        return [
            f"Clock skew: the stamps of {', '.join(names)} are {side} this host's clock. "
            'Synchronise the hosts, or set use_sim_time for a bag.'
            for side, names in sides.items()
        ]
