"""The true motion, as emulated sensors see it."""

from dataclasses import dataclass

from adcs_ros.geometry.quaternions import conjugate, rotate
from adcs_ros.samples import Array


@dataclass(frozen=True)
class Scene:
    t: Array
    q_body_to_ref: Array
    rate_body: Array
    cage_field: Array | None = None
    """The field in the cage at each stamp, if there is a cage."""

    def __getitem__(self, rows: Array) -> 'Scene':
        field = None if self.cage_field is None else self.cage_field[rows]
        return Scene(self.t[rows], self.q_body_to_ref[rows], self.rate_body[rows], field)

    def in_body_axes(self, vectors_ref: Array) -> Array:
        return rotate(conjugate(self.q_body_to_ref), vectors_ref)
