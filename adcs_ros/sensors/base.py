"""What every type of sensor has."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from adcs_ros.geometry.quaternions import conjugate, rotate, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.faults import Fault
from adcs_ros.sensors.model import Model, Payload
from adcs_ros.settings import Quaternion, Settings
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Surroundings


class Sensor(Settings):
    payload: ClassVar[Payload]
    units: ClassVar[dict[str, float]] = {}
    """The SI value of each choice of the `unit` key, in types that have one."""

    type: str
    topic: str | None = None
    """By default, the sensor's name."""
    source: Literal['emulated', 'topic'] | None = None
    """By default `emulated` when the truth is simulated, and `topic` otherwise."""
    mount: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns sensor axes into body axes."""
    range: PositiveFloat | None = None
    """Full scale of each axis, in SI units. A sample that reaches it is saturated."""
    rate: PositiveFloat = 10.0
    """Hz, when emulated."""
    faults: tuple[Fault, ...] = ()
    """Scheduled faults, when emulated."""

    @property
    def to_si(self) -> float:
        return self.units.get(getattr(self, 'unit', ''), 1.0)

    def model(self, world: Surroundings) -> Model:
        """What the samples mean. Raises ValueError where they can mean nothing."""
        raise TypeError(f'{self.type} sensors give no observations of their own')

    def reference(self, t: Array, world: Surroundings) -> Array | None:
        """For a direction: what the sensor would read in reference axes."""
        return None

    def in_shadow(self, t: Array, world: Surroundings) -> Array:
        """Where an eclipse explains the lack of a sample."""
        return np.zeros(len(t), bool)

    def unit_warning(self, magnitude: float) -> str | None:
        """Say so if samples of this typical size, taken as SI, cannot be in the configured unit."""
        return None

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> 'Instrument':
        raise ValueError(f'a {self.type} cannot be emulated; give it "source: topic"')

    def in_sensor_axes(self, vectors_body: Array) -> Array:
        return rotate(conjugate(unit(self.mount)), vectors_body)


class Instrument:
    """The physics of an emulated sensor, in its own axes and SI units.

    This one reads the sensor's reference vector with white noise; other types override the steps.
    """

    def __init__(self, sensor: Sensor, world: Surroundings, rng: np.random.Generator) -> None:
        self.sensor, self.world, self.rng = sensor, world, rng

    def ideal(self, scene: Scene) -> Array:
        """The reading without white noise; NaN where the sensor sees nothing."""
        reference = self.sensor.reference(scene.t, self.world)
        assert reference is not None
        values = self.sensor.in_sensor_axes(scene.in_body_axes(reference))
        values[self.sensor.in_shadow(scene.t, self.world)] = np.nan
        return values

    def noise(self, count: int) -> Array:
        return self.rng.normal(size=(count, 3)) * self.sensor.model(self.world).sigma

    def disturbed(self, ideal: Array, error: Array) -> Array:
        return np.asarray(ideal + error)
