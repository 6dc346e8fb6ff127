"""The true motion, as emulated sensors see it."""

from dataclasses import dataclass
from typing import Any

from adcs_ros.geometry.quaternions import conjugate, rotate
from adcs_ros.numerics.samples import Array


@dataclass(frozen=True)
class Scene:
    t: Array
    q_body_to_ref: Array
    rate_body: Array
    cage_field: Array | None = None
    """The field in the cage at each stamp, if there is a cage."""
    momentum_body: Array | None = None
    """Stored in the wheels of `truth.pointing`."""
    dipole_body: Array | None = None
    """What a controller has asked for on `dipole/command`."""
    onboard: Array | None = None
    """The rows of `Onboard.readings`, for a sensor that reports or feels them."""
    actuators: Array | None = None
    """The command that each rod and wheel had up to the stamp, and then the momentum of each."""

    def __getitem__(self, rows: Array | slice) -> 'Scene':
        columns: list[Any] = [
            None if column is None else column[rows] for column in vars(self).values()
        ]
        return Scene(*columns)

    def in_body_axes(self, vectors_ref: Array) -> Array:
        return rotate(conjugate(self.q_body_to_ref), vectors_ref)
