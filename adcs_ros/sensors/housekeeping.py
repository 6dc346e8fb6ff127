"""Housekeeping: numbers on which another sensor's offset may depend."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS, Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.validation.section import ColumnName
from adcs_ros.world.onboard import COLUMNS, Quantity
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings


class Housekeeping(Sensor):
    """Any numbers, such as temperatures, currents or commands, for `varies_with` to name."""

    payload = Payload.CHANNELS

    type: Literal['housekeeping']
    columns: tuple[ColumnName, ...] = Field(min_length=1, max_length=MOST_CHANNELS)
    """A name for each of its numbers. In a CSV log, these are its columns."""
    holds: bool = True
    """Whether a sample holds until the next, as a command does. If not, its trend is followed."""
    measures: Quantity | None = None
    """When emulated: one temperature in °C, six currents in A, or three dipoles in A·m²."""

    @model_validator(mode='after')
    def _a_column_for_each(self) -> 'Housekeeping':
        if self.measures and (count := len(COLUMNS[self.measures])) != self.channels:
            raise ValueError(
                f'to measure {self.measures}, columns needs {count} entries, not {self.channels}'
            )
        return self

    @property
    def channels(self) -> int:
        return len(self.columns)

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.HOUSEKEEPING)

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        if not self.measures:
            raise ValueError(
                f'to be emulated, it must say what it "measures" ({", ".join(COLUMNS)}); or give '
                'it "source: topic"'
            )
        return _HousekeepingInstrument(self, world, rng)


class _HousekeepingInstrument(Instrument):
    sensor: Housekeeping

    def ideal(self, scene: Scene) -> Array:
        assert scene.onboard is not None and self.sensor.measures
        return scene.onboard[:, COLUMNS[self.sensor.measures]]

    def noise(self, count: int) -> Array:
        return np.zeros((count, self.sensor.channels))
