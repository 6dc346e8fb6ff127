"""Space for a simulation that asks about one stamp at a time."""

from collections.abc import Callable

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.world.surroundings import Space

_BLOCK = 500  # stamps that are worked out together, for little more than the cost of one
_KEPT_BLOCKS = 32


class TabulatedSpace(Space):
    """Gives the same answers. Those for stamps on the simulation's grid are looked up."""

    def __init__(self, space: Space, start: float, rate: float) -> None:
        vars(self).update(vars(space))
        self._start, self._rate = start, rate
        self._blocks: dict[tuple[str, int], Array] = {}

    def position(self, t: Array) -> Array:
        return self._look_up(super().position, t)

    def sun(self, t: Array) -> Array:
        return self._look_up(super().sun, t)

    def sunlit(self, t: Array) -> Array:
        return self._look_up(super().sunlit, t)

    def field(self, t: Array) -> Array:
        return self._look_up(super().field, t)

    def to_itrs(self, t: Array) -> Array:
        return self._look_up(super().to_itrs, t)

    def _look_up(self, work_out: Callable[[Array], Array], t: Array) -> Array:
        if len(t) != 1:
            return work_out(t)
        index = round((t.item() - self._start) * self._rate)
        if self._start + index / self._rate != t.item():
            return work_out(t)
        block, row = divmod(index, _BLOCK)
        if (key := (work_out.__name__, block)) not in self._blocks:
            if len(self._blocks) >= _KEPT_BLOCKS:
                del self._blocks[next(iter(self._blocks))]
            rows = block * _BLOCK + np.arange(_BLOCK)
            self._blocks[key] = work_out(self._start + rows / self._rate)
        return self._blocks[key][row : row + 1].copy()
