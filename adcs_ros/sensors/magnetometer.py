"""Magnetometers."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat

from adcs_ros.geometry.frames import transform
from adcs_ros.geometry.quaternions import rotate
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Kind, Model, Payload
from adcs_ros.sensors.sensor_base import IDENTITY, DependentSensor, Instrument, Rows, invertible
from adcs_ros.validation.section import Vector
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Laboratory, Surroundings

PLAUSIBLE_FIELD = (2e-6, 3e-4)
"""Tesla: from a high orbit to a cage at full current."""
_EARTH = (1.5e-5, 1e-4)  # T, from a low orbit to a room with steel


class Magnetometer(DependentSensor):
    """Its reference is IGRF-14 in orbit, `cage/field` in a cage, and otherwise the room's field."""

    payload = Payload.MAGNETIC_FIELD
    units = {
        'T': 1.0,
        'mT': 1e-3,
        'uT': 1e-6,
        'nT': 1e-9,
        'G': 1e-4,
        'mG': 1e-7,
        'gauss': 1e-4,
        'mgauss': 1e-7,
        'a.u.': 5e-5,
    }

    type: Literal['magnetometer']
    unit: Literal['T', 'mT', 'uT', 'nT', 'G', 'mG', 'gauss', 'mgauss', 'a.u.'] = 'T'
    """The unit of the samples; settings are in SI units. In `a.u.`, Earth's field is about 1."""
    sigma: PositiveFloat = 7e-7
    """Noise of a sample, T."""
    bias_sigma: NonNegativeFloat = 0.0
    """Uncertainty of the offset, T. Above 0, the filter learns it; the unit must then be right."""
    hard_iron: Vector = (0.0, 0.0, 0.0)
    """The known offset, T. The sensor, real or emulated, reads soft_iron · field + hard_iron."""
    soft_iron: Annotated[Rows, AfterValidator(invertible)] = IDENTITY
    """The known gain matrix, as three rows."""
    field_offset: Vector = (0.0, 0.0, 0.0)
    """In a laboratory: the field at the table minus the reported field, T, in laboratory axes."""
    cage_gain: Vector = (1.0, 1.0, 1.0)
    """In a cage: the field that each coil makes at the table, divided by the reported field."""
    cage_gradient: tuple[Rows, Rows, Rows] | None = None
    """In a cage: each coil's matrix Γ. The sensor sees Γ·p more, for each tesla of that coil."""
    cage_position: Vector = (1.0, 0.0, 0.0)
    """p, in body axes: the sensor's place from the pivot, in the length unit of that gradient."""

    @np.errstate(all='ignore')
    def read(self, samples: Samples, world: Surroundings) -> Samples:
        if self.soft_iron == IDENTITY and not any(self.hard_iron):
            return samples
        raw = samples.values
        to_own = self.relabelling  # the iron is in its own axes, and the result in raw ones
        undo = to_own.T @ np.linalg.inv(self.soft_iron) @ to_own
        field = transform(undo, raw - np.divide(self.hard_iron, self.to_si) @ to_own)
        # Zero and saturated samples stay as they are, to be recognised and counted.
        size = np.abs(raw).max(axis=1, keepdims=True) * self.to_si
        return Samples(
            samples.t,
            np.where((size == 0) | (size >= (self.range or np.inf) * (1 - 1e-6)), raw, field),
        )

    def model(self, world: Surroundings) -> Model:
        caged = isinstance(world, Laboratory) and world.caged
        sigma = (self.sigma, self.sigma, self.sigma)
        if isinstance(world, Laboratory) and not caged and world.settings.field is None:
            if self.bias_sigma:
                raise ValueError('bias_sigma needs a known field: an orbit, a cage or lab.field')
            return Model(Kind.ROOM_FIELD, sigma)
        return Model(Kind.DIRECTION, sigma, self.bias_sigma, caged=caged)

    def reference(self, t: Array, world: Surroundings) -> Array:
        return world.field(t)

    def unit_warning(self, magnitude: float) -> str | None:
        if PLAUSIBLE_FIELD[0] < magnitude < PLAUSIBLE_FIELD[1]:
            return None
        return self.wrong_unit(magnitude, self.unit_that_fits(magnitude))

    def unit_that_fits(self, magnitude: float) -> str | None:
        """The unit in which a reading of this size would be the Earth's field."""
        raw = magnitude / self.to_si
        fits = (u for u, size in self.units.items() if _EARTH[0] < raw * size < _EARTH[1])
        return next(fits, None)

    def wrong_unit(self, magnitude: float, right_unit: str | None) -> str:
        advice = f'give it "unit: {right_unit}"' if right_unit else 'check its "unit"'
        name = 'tesla' if self.unit == 'T' else self.unit
        return (
            f'reads about {magnitude / self.to_si:.3g}, which is no field in {name}. Only its '
            f'direction is used; {advice}'
        )

    def instrument(self, world: Surroundings, rng: np.random.Generator) -> Instrument:
        return _MagnetometerInstrument(self, world, rng)


class _MagnetometerInstrument(Instrument):
    sensor: Magnetometer

    def __init__(self, sensor: Magnetometer, world: Surroundings, rng: np.random.Generator) -> None:
        super().__init__(sensor, world, rng)
        self.bias = rng.normal(size=3) * sensor.bias_sigma + sensor.hard_iron
        self.gain = np.array(sensor.soft_iron)

    def ideal(self, scene: Scene) -> Array:
        field_body = scene.in_body_axes(self._field_ref(scene))
        return np.asarray(self.sensor.in_sensor_axes(field_body) @ self.gain.T + self.bias)

    def _field_ref(self, scene: Scene) -> Array:
        """The field at the sensor. A cage's errors are in proportion to what each coil adds."""
        sensor, field = self.sensor, self.world.field(scene.t)
        if (made := scene.cage_field) is not None:
            if isinstance(self.world, Laboratory) and (error := self.world.cage_error) is not None:
                made = made @ error[:, :3].T + error[:, 3]
            coils = made - field
            field = made + coils * np.subtract(sensor.cage_gain, 1)
            if sensor.cage_gradient:
                place_ref = rotate(scene.q_body_to_ref, sensor.cage_position)
                field += np.einsum('nk,kij,nj->ni', coils, sensor.cage_gradient, place_ref)
        return field + sensor.field_offset if isinstance(self.world, Laboratory) else field
