"""What the world adds to rows of the sample table: references, and the surroundings."""

from collections.abc import Callable

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.runtime.interpolation import Cubics
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.surroundings import Space

TERMINATOR_MARGIN = 0.08
"""[rad] Diodes are not used with the Sun this near to the limb: a minute's error of the clock."""


class References:
    def __init__(self, setup: FilterSetup, plan: Plan) -> None:
        self._setup, self._world, self._clock = setup, setup.world, plan.clock
        self._dynamics, self._by_diodes = plan.structure.dynamics, plan.by_diodes
        self._with_rates = ('clock', NOBODY) in [*plan.learnt, *plan.held]
        self.recipe = self._clock, self._dynamics, self._by_diodes, self._with_rates
        """All that it takes from the plan."""
        self.width = columns.WIDE if self._dynamics else columns.NARROW
        """The least that a table must have."""
        if self._with_rates:
            self.width = columns.NADIR

    def add(self, rows: Array, name: str) -> None:
        """To rows that are all of one sensor."""
        sensor, model = self._setup.sensors.get(name), self._setup.models[name]
        t = rows[:, columns.T] + self._clock
        if sensor and model.kind.is_vector and not model.caged:
            self._add_reference(rows, t, sensor)
        if isinstance(sensor, Photodiodes) and self._by_diodes and isinstance(self._world, Space):
            self._add_earth(rows, t, self._world)
        self.add_surroundings(rows)

    def renewed(self, table: Array) -> Array:
        """A copy of a table that was made for another plan."""
        table = widened(table, self.width, copy=True)
        for index, (name, model) in enumerate(self._setup.models.items()):
            own = np.flatnonzero(table[:, columns.SENSOR] == index)
            if len(own) and (model.kind.is_vector or self._dynamics):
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
        if not self._dynamics or not len(rows):
            return
        t, craft, world = rows[:, columns.T] + self._clock, self._setup.spacecraft, self._world
        if isinstance(world, Space):
            rows[:, columns.POSITION : columns.FIELD] = np.nan_to_num(self._at(t, world.position))
        if craft.dipole_sigma or any(craft.dipole) or Kind.DIPOLE in self._setup.kinds:
            rows[:, columns.FIELD : columns.NOISE] = np.nan_to_num(self._at(t, world.field))

    def _at(self, t: Array, function: Callable[[Array], Array]) -> Array:
        """An orbit from GPS is not interpolated, since it jumps at each fix."""
        smooth = isinstance(self._world, Space) and not self._world.gps
        return Cubics(function, t).value() if smooth else function(t)

    def _add_reference(self, rows: Array, t: Array, sensor: Sensor) -> None:
        def reference(stamps: Array) -> Array:
            return np.asarray(sensor.reference(stamps, self._world))

        if self._with_rates:
            cubics = Cubics(reference, t)
            rows[:, columns.REFERENCE : columns.NARROW] = cubics.value()
            rows[:, columns.REFERENCE_RATE : columns.REFERENCE_ACCELERATION] = cubics.rate()
            rows[:, columns.REFERENCE_ACCELERATION : columns.NADIR] = cubics.acceleration()
        else:
            rows[:, columns.REFERENCE : columns.NARROW] = self._at(t, reference)

    def _add_earth(self, rows: Array, t: Array, world: Space) -> None:
        nadir = self._at(t, world.nadir)
        limb = self._at(t, lambda stamps: world.limb_angle(stamps)[:, None])[:, 0]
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
