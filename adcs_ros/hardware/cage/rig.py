"""What the safety rules need of the equipment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from adcs_ros.hardware.cage.controller import Controller


class Supply(Protocol):
    """One channel, in constant current. Each method may raise DeviceError."""

    def prepare(self) -> None:
        """Set the channel up, with its output off."""

    def set_current(self, amps: float) -> None: ...
    def switch_on(self) -> None: ...
    def switch_off(self) -> None:
        """Set the current to zero, then switch the output off."""

    def measure(self) -> float: ...
    def close(self) -> None: ...


class Switch(Protocol):
    """Reverses unipolar supplies. Each method may raise DeviceError."""

    def connect(self) -> None:
        """This may move the contacts, so no current must flow."""

    def set_polarity(self, axis: str, sign: int) -> None: ...
    def verify(self) -> None:
        """Check that the switch still answers, and is as it was set."""

    def release(self) -> None:
        """Break the circuits, if it can do so without reversing any."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Rig:
    supplies: Mapping[str, Supply]
    """By axis."""
    switch: Switch | None = None
    controller: Controller | None = None
    """Is sent the field that the supplies' currents would make. The supplies are then emulated."""
