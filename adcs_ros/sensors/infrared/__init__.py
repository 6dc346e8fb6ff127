"""MLX90640 thermal arrays. Together they give two directions: to the Sun, and to nadir.

A frame is 24 × 32 temperatures in °C, kept flat. Axes are optical: z along the boresight, x along
increasing columns, y along increasing rows.
"""

import contextlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from adcs_ros.sensors.directions import NadirSensor, SunSensor
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS, Optics
from adcs_ros.sensors.infrared.rendering import ArrayInstrument
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.world.surroundings import Surroundings

SUN, NADIR = 'ir_sun', 'ir_nadir'
_CLOUD_TIME = 100.0  # s in which the weather along the limb changes
_SPOT_TIME = 4.0  # s for which the Sun stays by one edge or dead pixel, on a tumbling body
_CLOCK_SPREAD = 0.03  # of the rate: each chip has an RC oscillator of its own
_CHIP_DEFAULTS = (4.0, 8.0, 16.0)  # sub-pages a second; a 100 kHz bus carries only the first
_Angle = Annotated[float, Field(gt=0, le=180)]


class InfraredArray(Sensor):
    """An MLX90640 thermal array; see [Thermal arrays](infrared.md)."""

    payload = Payload.FRAME

    type: Literal['infrared']
    rate: PositiveFloat = 1.0
    """Hz, when emulated or read from a chip."""
    fov_deg: tuple[_Angle, _Angle] = (110.0, 75.0)
    """The field of view across the columns, and across the rows."""
    centre: tuple[float, float] = (15.5, 11.5)
    """The column and row of the boresight."""
    distortion: float = Field(default=0.0, gt=-0.1, lt=0.5)
    """k, where a pixel that would look a radians from the boresight looks a·(1 + k·a²)."""
    refresh_rate: float = Field(default=16.0, ge=0.5, le=64)
    """Sub-pages a second. Noise grows with its square root. For a real chip the default is 4,
    or 8 or 16 if `rate` needs that."""
    blur: PositiveFloat = 0.55
    """Standard deviation of the point spread, in pixels, when emulated."""
    free_running: bool = False
    """When emulated: whether it runs on a clock of its own, as a real one does."""
    dead_pixels: int = Field(default=2, ge=0, le=100)
    """How many pixels give no reading, when emulated."""

    @model_validator(mode='before')
    @classmethod
    def _spares_the_bus(cls, keys: Any) -> Any:
        """A real chip refreshes no faster than its `rate` needs, unless it is told to."""
        if isinstance(keys, dict) and keys.get('source') == 'mlx90640':
            with contextlib.suppress(TypeError, ValueError):  # `rate` has a message of its own
                needed = 2 * float(keys.get('rate', cls.model_fields['rate'].default))
                enough = (rate for rate in _CHIP_DEFAULTS if rate >= needed)
                return {'refresh_rate': next(enough, _CHIP_DEFAULTS[-1]), **keys}
        return keys

    @property
    def optics(self) -> Optics:
        return Optics.of(self.fov_deg, self.centre, self.distortion)

    @property
    def channels(self) -> int:
        return ROWS * COLUMNS

    def model(self, world: Surroundings) -> Model:
        return Model(Kind.FRAME)

    def clock(self, rng: np.random.Generator) -> tuple[float, float]:
        if not self.free_running:
            return super().clock(rng)
        return self.rate * (1 - rng.uniform(0, _CLOCK_SPREAD)), rng.uniform()

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return ArrayInstrument(
            self, world, rng, self.optics, self.refresh_rate, self.blur, self.dead_pixels
        )


class _ArraySun(SunSensor):
    def model(self, world: Surroundings) -> Model:
        return Model(Kind.DIRECTION, (self.sigma,) * 3, correlation_time=_SPOT_TIME)

    def excuse_for_silence(self, t: float, world: Surroundings) -> str | None:
        return super().excuse_for_silence(t, world) or 'no array shows the Sun'


class _ArrayNadir(NadirSensor):
    def model(self, world: Surroundings) -> Model:
        return Model(Kind.DIRECTION, (self.sigma,) * 3, correlation_time=_CLOUD_TIME)

    def excuse_for_silence(self, t: float, world: Surroundings) -> str | None:
        return 'no array shows enough of the limb'


def arrays_among(sensors: Mapping[str, Sensor]) -> dict[str, InfraredArray]:
    return {name: sensor for name, sensor in sensors.items() if isinstance(sensor, InfraredArray)}


def observers(sensors: Mapping[str, Sensor], world: Surroundings) -> dict[str, Sensor]:
    """The sensors that a filter sees: the arrays are replaced by the directions that they give."""
    arrays = arrays_among(sensors)
    found = {name: sensor for name, sensor in sensors.items() if name not in arrays}
    if arrays:
        found[SUN] = _ArraySun(type='sun', sigma=0.003)
        if world.shows_limb:
            found[NADIR] = _ArrayNadir(type='nadir', sigma=0.005)
    return found
