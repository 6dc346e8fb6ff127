"""What the world adds to rows of the sample table: references, and the surroundings."""

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.parameters.calibrated_models import TERMINATOR_MARGIN
from adcs_ros.estimation.parameters.calibration import REFERENCE_GRID
from adcs_ros.estimation.plan import Plan
from adcs_ros.estimation.sensor_status import NOBODY
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.world.surroundings import Space

# Row k has the coefficient of uᵏ, in the cubic through the values at u = −1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3), increasing=True))


class References:
    def __init__(self, setup: FilterSetup, plan: Plan) -> None:
        self._setup, self._world, self._clock = setup, setup.world, plan.clock
        self._dynamics, self._by_diodes = plan.structure.dynamics, plan.by_diodes
        self._with_rates = ('clock', NOBODY) in [*plan.learnt, *plan.held]
        self.width = columns.WIDE if self._dynamics else columns.NARROW
        """The least that a table must have."""
        if self._with_rates:
            self.width = columns.NADIR

    def add(self, rows: Array, name: str) -> None:
        """To rows that are all of one sensor."""
        sensor, model = self._setup.sensors.get(name), self._setup.models[name]
        t = rows[:, columns.T] + self._clock
        if sensor and model.kind.is_vector and not model.caged:
            if self._with_rates:
                value, rate, acceleration = self._with_derivatives(sensor, t)
                rows[:, columns.REFERENCE : columns.NARROW] = value
                rows[:, columns.REFERENCE_RATE : columns.NADIR] = np.hstack([rate, acceleration])
            else:
                rows[:, columns.REFERENCE : columns.NARROW] = sensor.reference(t, self._world)
        if isinstance(sensor, Photodiodes) and self._by_diodes and isinstance(self._world, Space):
            self._add_earth(rows, t, self._world)
        self.add_surroundings(rows)

    def renewed(self, table: Array) -> Array:
        """A copy of a table that was made for another plan."""
        table = widened(table, self.width, copy=True)
        for index, name in enumerate(self._setup.models):
            own = np.flatnonzero(table[:, columns.SENSOR] == index)
            if len(own):
                rows = table[own]
                self.add(rows, name)
                # Old GPS fixes are forgotten, and the references from them cannot be made again.
                rows[:, : columns.NARROW] = np.where(
                    np.isnan(rows[:, : columns.NARROW]),
                    table[own, : columns.NARROW],
                    rows[:, : columns.NARROW],
                )
                table[own] = rows
        return table

    def add_surroundings(self, rows: Array) -> None:
        """The position and the field that the dynamics need. They are zero while unknown."""
        t, craft = rows[:, columns.T] + self._clock, self._setup.spacecraft
        if not self._dynamics or not len(t):
            return
        if isinstance(self._world, Space):
            rows[:, columns.POSITION : columns.FIELD] = np.nan_to_num(self._world.position(t))
        if craft.dipole_sigma or any(craft.dipole) or Kind.DIPOLE in self._setup.kinds:
            rows[:, columns.FIELD : columns.NOISE] = np.nan_to_num(self._world.field(t))

    def _with_derivatives(self, sensor: Sensor, t: Array) -> tuple[Array, Array, Array]:
        """From cubics on a grid of whole dates, which is the same however the stamps are cut."""
        cell, u = np.divmod(t / REFERENCE_GRID, 1)
        nodes = np.unique(np.unique(cell)[:, None] + np.arange(-1, 3))
        values = sensor.reference(nodes * REFERENCE_GRID, self._world)
        assert values is not None
        first = np.searchsorted(nodes, cell - 1)
        a, b, c, d = (sum(w * values[first + k] for k, w in enumerate(row)) for row in _CUBIC)
        u = u[:, None]
        rate, acceleration = b + u * (2 * c + 3 * d * u), 2 * c + 6 * d * u
        return (
            a + u * (b + u * (c + u * d)),
            rate / REFERENCE_GRID,
            acceleration / REFERENCE_GRID**2,
        )

    def _add_earth(self, rows: Array, t: Array, world: Space) -> None:
        nadir, limb = world.nadir(t), world.limb_angle(t)
        cosine = (rows[:, columns.REFERENCE : columns.NARROW] * nadir).sum(axis=1)
        setting = np.arccos(np.clip(cosine, -1, 1)) < limb + TERMINATOR_MARGIN
        rows[:, columns.NADIR : columns.EARTHSHINE] = nadir
        rows[:, columns.EARTHSHINE] = np.where(setting, np.nan, np.maximum(-cosine, 0))
        rows[:, columns.LIMB_ANGLE] = limb


def widened(table: Array, width: int, copy: bool = False) -> Array:
    if table.shape[1] >= width:
        return table.copy() if copy else table
    wider = np.zeros((len(table), width))
    wider[:, : table.shape[1]] = table
    return wider
