"""What the cage is asked for, and whether it can give it."""

from dataclasses import dataclass

import numpy as np

from adcs_ros.geometry.time import DAY
from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.world.surroundings import Space

_CHECKED_STAMPS = 3000
_SUSTAINED = 95  # the percentile of a rate that lasts, as opposed to a table's steps
_DELAY_PERIODS = 1.5  # a command waits half a period for a step, and is measured at the next


@dataclass(frozen=True)
class FieldProgram:
    settings: CageSettings
    coils: Coils
    source: Space | Samples | None
    """An orbit, a table of fields, or None for a sweep."""

    def commands(self, t: Array, began: float, gained: Array | float = 0.0) -> Array:
        """`began` is when the coils came on: a table starts then, and `speed` counts from then.

        `gained` is how many seconds further the program has got in phases with other speeds.
        """
        if self.source is None:
            return self.coils.sweep(t)
        played = self.settings.speed * (t + self.settings.lag - began) + gained
        if isinstance(self.source, Space):
            return self.source.field(began + played)
        return np.column_stack([np.interp(played, self.source.t, v) for v in self.source.values.T])

    def shortfalls(self, start: float, duration: float | None) -> list[str]:
        fields = self.commands(self._stamps(start, duration), start)
        if isinstance(self.source, Samples):  # a short peak may lie between the stamps
            played = self.source.t <= self.settings.speed * (duration or np.inf)
            fields = np.vstack([fields, self.source.values[played]])
        return self.coils.shortfalls(fields)

    def too_fast(self, start: float, duration: float | None, tolerance: float) -> list[str]:
        """Why the cage cannot keep within `tolerance` tesla of the program, if it cannot."""
        if self.source is None:
            return []
        settings, period, t = self.settings, 1 / self.settings.rate, self._stamps(start, duration)
        now, then = self.commands(t, start), self.commands(t + period, start)
        amps = np.abs(self.coils.currents(then) - self.coils.currents(now))
        slews = np.percentile(amps, _SUSTAINED, axis=0) / period
        opening = (
            f'The cage cannot follow its program at speed {settings.speed:g}, which is too fast'
        )
        for (name, axis), slew in zip(settings.by_axis.items(), slews, strict=True):
            if slew > axis.max_slew:
                return [
                    f'{opening}: {name} needs {slew:.2g} A/s, and its max_slew is '
                    f'{axis.max_slew:g}. Lower cage.speed.'
                ]
        steps = np.linalg.norm(then - now, axis=1)
        steps = np.minimum(steps, np.percentile(steps, _SUSTAINED))
        error = np.sqrt(np.mean(steps**2)) * max(_DELAY_PERIODS - settings.lag / period, 0.5)
        if error <= tolerance:
            return []
        return [
            f'{opening}: with {settings.rate:g} commands a second, the field would trail by about '
            f'{error * 1e6:.2g} µT RMS, against a limit of {tolerance * 1e6:g} µT. Lower '
            'cage.speed, or raise cage.rate.'
        ]

    def _stamps(self, start: float, duration: float | None) -> Array:
        whole = self.source.t[-1] if isinstance(self.source, Samples) else DAY
        span = min(duration or np.inf, whole / self.settings.speed)
        return start + np.linspace(0, span, _CHECKED_STAMPS)
