"""Housekeeping: numbers on which another sensor's offset may depend."""

from typing import Literal

from pydantic import Field

from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import MOST_CHANNELS, Kind, Model, Payload
from adcs_ros.world.surroundings import Surroundings


class Housekeeping(Sensor):
    """Any numbers, such as temperatures, currents or commands, for `varies_with` to name.

    Each sample holds from its stamp until the next.
    """

    payload = Payload.CHANNELS

    type: Literal['housekeeping']
    columns: tuple[str, ...] = Field(min_length=1, max_length=MOST_CHANNELS)
    """A name for each of its numbers. In a CSV log, these are its columns."""

    @property
    def channels(self) -> int:
        return len(self.columns)

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.HOUSEKEEPING)
