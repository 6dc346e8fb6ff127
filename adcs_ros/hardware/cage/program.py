"""What the cage is asked for, and whether it can give it."""

from dataclasses import dataclass

import numpy as np

from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.settings import CageSettings
from adcs_ros.samples import Array
from adcs_ros.world.surroundings import Space

_CHECKED_STAMPS = 3000


@dataclass(frozen=True)
class Program:
    settings: CageSettings
    coils: Coils
    orbit: Space | None
    """None for a sweep."""

    def commands(self, t: Array) -> Array:
        return self.orbit.field(t + self.settings.lag) if self.orbit else self.coils.sweep(t)

    def warnings(self, start: float, duration: float) -> list[str]:
        found = self.coils.shortfalls(
            self.commands(start + np.linspace(0, duration, _CHECKED_STAMPS))
        )
        if self.orbit and self.settings.backend == 'scpi' and not self.coils.room_field.any():
            found.append(
                "The room's field is unknown, so it is not cancelled: run adcs calibrate cage, or "
                'give environment.lab.field.'
            )
        return found
