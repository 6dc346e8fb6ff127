"""What every type of sensor has."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from adcs_ros.geometry.quaternions import conjugate, rotate, to_matrix, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.device import CHIP_READS, DeviceSettings, Source
from adcs_ros.sensors.faults import Fault
from adcs_ros.sensors.model import Model, Payload
from adcs_ros.validation.section import ColumnName, Quaternion, Settings, Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Laboratory, Surroundings

Axis = Literal['x', 'y', 'z', '-x', '-y', '-z']
Rows = tuple[Vector, Vector, Vector]
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

_MAY_BE_SMOOTHED = 'accelerometer', 'magnetometer', 'nadir', 'sun'


class Sensor(Settings):
    payload: ClassVar[Payload]
    units: ClassVar[dict[str, float]] = {}
    """The SI value of each choice of the `unit` key, in types that have one."""

    type: str
    topic: str | None = None
    """The topic of its samples. By default, the sensor's name."""
    field: str | None = None
    """In a bag: the field of a vendor's message that holds the standard one, such as `imu`."""
    columns: tuple[ColumnName, ...] | None = None
    """In a CSV log: its columns, by title or by number from 0. By default `<name>_x` and so on."""
    source: Source | None = None
    """Where the samples come from. By default `emulated` with a simulated truth, else `topic`."""
    device: DeviceSettings | None = None
    fuse: bool = True
    """If false, it is recorded and can be calibrated, but the estimator does not use it."""
    time_offset: float = Field(default=0.0, ge=-300, le=300)
    """Seconds to add to its stamps, to put them on the gyro's clock."""
    smoothing_time: float = Field(default=0.0, ge=0, le=300)
    """Seconds by which a running mean in its firmware makes a vector lag; this is undone."""
    mount: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """Turns sensor axes into body axes."""
    range: PositiveFloat | None = None
    """Full scale of each axis, in SI units. A sample that reaches it is saturated."""
    rate: PositiveFloat = 10.0
    """Hz, when emulated or read from a chip."""
    latency: NonNegativeFloat = 0.0
    """Seconds from a sample's stamp to its publication, when emulated."""
    jitter: NonNegativeFloat = 0.0
    """Standard deviation of the stamps' error, s, when emulated."""
    resolution: PositiveFloat | None = None
    """The step to which samples are rounded, in SI units, when emulated."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """The share of samples that are lost, when emulated."""
    faults: tuple[Fault, ...] = ()
    """Scheduled faults. Real or recorded samples get them on their way to the estimator."""

    @property
    def to_si(self) -> float:
        return self.units.get(getattr(self, 'unit', ''), 1.0)

    @property
    def relabelling(self) -> Array:
        """The matrix from its raw axes to its own."""
        return np.eye(3)

    @property
    def to_body(self) -> Array:
        """The matrix from the vectors that `read` gives to body axes and SI units."""
        return to_matrix(unit(self.mount)) @ self.relabelling * self.to_si

    @property
    def channels(self) -> int:
        """How many numbers a sample has."""
        return 4 if self.payload is Payload.QUATERNION else 3

    @property
    def column_counts(self) -> tuple[int, ...]:
        """How many columns it may have in a table."""
        return (self.channels,)

    @field_validator('faults')
    @classmethod
    def _offsets_have_axes(cls, faults: tuple[Fault, ...]) -> tuple[Fault, ...]:
        if not cls.payload.has_axes and any(f.kind == 'biased' for f in faults):
            raise ValueError('this type of sensor has no three axes to bias')
        return faults

    @model_validator(mode='after')
    def _fits_its_source(self) -> 'Sensor':
        device = self.device or DeviceSettings()
        if self.type not in CHIP_READS.get(self.source or '', [self.type]):
            raise ValueError(f'a {self.source} cannot be a sensor of type {self.type}')
        if self.source == 'serial' and not device.port:
            raise ValueError('"source: serial" needs device.port')
        if self.source == 'ads1115':
            chips = len(device.address) if isinstance(device.address, tuple) else 1
            if self.channels > 4 * chips:
                raise ValueError(
                    f'has {self.channels} channels, and an ADS1115 four; list more chips in '
                    'device.address'
                )
        elif isinstance(device.address, tuple):
            raise ValueError('device.address must be one number, unless the source is ads1115')
        for key, names, counts in (
            ('columns', self.columns, self.column_counts),
            ('device.fields', device.fields, (self.channels,)),
        ):
            if names is not None and len(names) not in counts:
                raise ValueError(f'{key} needs {self.channels} entries, not {len(names)}')
        if self.smoothing_time and self.type not in _MAY_BE_SMOOTHED:
            raise ValueError(f'smoothing_time is only for the types {", ".join(_MAY_BE_SMOOTHED)}')
        if self.time_offset and self.type == 'gyro':
            raise ValueError("the gyro's clock is the reference; give the others a time_offset")
        return self

    def read(self, samples: Samples, world: Surroundings) -> Samples:
        """Turn raw samples into the vectors that `model` describes, each by itself."""
        return samples

    def in_effect(self, values: Array) -> Array:
        """For an input, such as an actuator's command: its raw channels, within their limits."""
        return values

    def model(self, world: Surroundings) -> Model:
        """What the samples mean. Raises ValueError if the sensor is useless in this world."""
        raise TypeError(f'{self.type} sensors give no observations of their own')

    def reference(self, t: Array, world: Surroundings) -> Array | None:
        """For a direction: what the sensor would read in reference axes."""
        return None

    def in_shadow(self, t: Array, world: Surroundings) -> Array:
        """Where an eclipse explains the lack of a sample."""
        return np.zeros(len(t), bool)

    def excuse_for_silence(self, t: float, world: Surroundings) -> str | None:
        return world.darkness if self.in_shadow(np.array([t]), world)[0] else None

    def unit_warning(self, magnitude: float) -> str | None:
        """Say so if samples of this typical size, taken as SI, cannot be in the configured unit."""
        return None

    def clock(self, rng: np.random.Generator) -> tuple[float, float]:
        """When emulated: its true rate, and the share of a period before its first sample."""
        return self.rate, 0.0

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> 'Instrument':
        raise ValueError(f'a {self.type} cannot be emulated; give it "source: topic"')

    def in_body_si(self, samples: Samples, world: Surroundings) -> Samples:
        """Raw samples of a vector, with all that the configuration knows applied."""
        read = self.read(samples, world)
        return Samples(read.t + self.time_offset, read.values @ self.to_body.T)

    def in_sensor_axes(self, vectors_body: Array) -> Array:
        return rotate(conjugate(unit(self.mount)), vectors_body)


class ThreeAxisSensor(Sensor):
    axes: tuple[Axis, Axis, Axis] = ('x', 'y', 'z')
    """Which raw axis, with its sign, is its x, y and z. It may mirror, and acts before `mount`."""

    @field_validator('axes')
    @classmethod
    def _each_axis_once(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if len({axis[-1] for axis in axes}) < 3:
            raise ValueError('must have each of x, y and z once, as in [x, -y, -z]')
        return axes

    @property
    def relabelling(self) -> Array:
        signs = [[-1.0 if axis.startswith('-') else 1.0] for axis in self.axes]
        return np.eye(3)[['xyz'.index(axis[-1]) for axis in self.axes]] * signs


class DependentSensor(ThreeAxisSensor):
    varies_with: tuple[str, ...] = ()
    """The housekeeping or the actuators on which its offset depends, by name."""
    slopes: dict[str, tuple[Vector, ...]] = {}
    """For each name in `varies_with`: what a unit of each channel adds to x, y and z, in SI."""

    @model_validator(mode='after')
    def _slopes_have_a_source(self) -> 'DependentSensor':
        if strays := [name for name in self.slopes if name not in self.varies_with]:
            raise ValueError(f'has slopes for "{strays[0]}", which varies_with does not name')
        if len(set(self.varies_with)) < len(self.varies_with):
            raise ValueError('varies_with names a sensor twice')
        return self


def by_lamplight(samples: Samples, world: Surroundings) -> Samples:
    """While the lamp is off, whatever a sensor sees in the room is not the Sun."""
    if isinstance(world, Laboratory) and world.timeline.lamp:
        return samples[np.flatnonzero(world.sunlit(samples.t))]
    return samples


def invertible(rows: Rows) -> Rows:
    if not np.linalg.cond(rows) < 100:
        raise ValueError('is too near to singular to be undone')
    return rows


class Instrument:
    """The physics of an emulated sensor, in its own axes and SI units.

    This one reads the sensor's reference vector with white noise; other types override the steps.
    """

    def __init__(self, sensor: Sensor, world: Surroundings, rng: np.random.Generator) -> None:
        self.sensor, self.world, self.rng = sensor, world, rng
        self.gain: Array = np.eye(3)
        self.bias: Array = np.zeros(3)
        """The true gain and bias now, for the types of sensor that draw them at random."""

    def ideal(self, scene: Scene) -> Array:
        """The reading without white noise; NaN where the sensor sees nothing."""
        reference = self.sensor.reference(scene.t, self.world)
        assert reference is not None
        values = self.sensor.in_sensor_axes(self.arriving_body(scene, reference))
        values[self.sensor.in_shadow(scene.t, self.world)] = np.nan
        return values

    def arriving_body(self, scene: Scene, reference: Array) -> Array:
        """The reference vector where the sensor is, in body axes."""
        at_pivot = scene.in_body_axes(reference)
        parallax = getattr(self.sensor, 'parallax', ())
        if isinstance(self.world, Laboratory) and any(parallax):
            return unit(at_pivot - parallax)  # from the sensor to the lamp
        return at_pivot

    def noise(self, count: int) -> Array:
        return self.rng.normal(size=(count, 3)) * self.sensor.model(self.world).sigma

    def disturbed(self, ideal: Array, error: Array) -> Array:
        return np.asarray(ideal + error)
