"""Stand-ins for the equipment: emulated coils, and the currents that another controller makes."""

import math
import time
from collections.abc import Callable

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.controller import Controller
from adcs_ros.hardware.cage.rig import Rig


class EmulatedSupply:
    """A current source with a coil on it, which follows with its L/R."""

    def __init__(self, time_constant: float, clock: Callable[[], float]) -> None:
        self._time_constant, self._clock = time_constant, clock
        self.on, self.setpoint = False, 0.0
        self._current, self._t = 0.0, clock()

    def prepare(self) -> None:
        self.switch_off()

    def set_current(self, amps: float) -> None:
        self.measure()
        self.setpoint = amps

    def switch_on(self) -> None:
        self.measure()
        self.on = True

    def switch_off(self) -> None:
        self.set_current(0.0)
        self.on = False

    def measure(self) -> float:
        before = self._t
        self._t = self._clock()
        goal = self.setpoint if self.on else 0.0
        left = math.exp((before - self._t) / self._time_constant) if self._time_constant else 0.0
        self._current = goal + (self._current - goal) * left
        return self._current

    def close(self) -> None:
        pass


class EmulatedSwitch:
    """It always obeys, so there is nothing to model: the guard knows the polarity that it set."""

    def connect(self) -> None: ...
    def set_polarity(self, axis: str, sign: int) -> None: ...
    def verify(self) -> None: ...
    def release(self) -> None: ...
    def close(self) -> None: ...


def emulated_rig(settings: CageSettings, clock: Callable[[], float]) -> Rig:
    time_constant = settings.time_constant if settings.backend == 'emulated' else 0.0
    supplies = {name: EmulatedSupply(time_constant, clock) for name in settings.by_axis}
    return Rig(supplies, EmulatedSwitch() if settings.polarity else None)


def controlled_rig(controller: Controller) -> Rig:
    """The limits act on a model of the currents, which follow at once."""
    return Rig({name: EmulatedSupply(0.0, time.monotonic) for name in 'xyz'}, None, controller)
