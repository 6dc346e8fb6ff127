"""A simulated testbed as it really is: its configuration, plus the draws from `truth.errors`."""

import dataclasses
import functools
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from adcs_ros.configuration.testbed import Testbed
from adcs_ros.configuration.uncalibrated import cage_error, errors_seed, uncalibrated
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.emulation import Emulator, Influences
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.validation.errors import InputError
from adcs_ros.world.clouds import Clouds
from adcs_ros.world.onboard import COLUMNS, MEAN_TEMPERATURE, WIDTH, Onboard
from adcs_ros.world.surroundings import Laboratory, Space

if TYPE_CHECKING:
    from adcs_ros.world.motion import Motion

_BEST_AXES = 'star_tracker', 'sun', 'photodiodes', 'accelerometer', 'nadir', 'thermopiles'
_LAST_RESORTS = 'gyro', 'magnetometer'


def defining_sensor(config: Testbed) -> str | None:
    """The sensor whose axes are the body's by definition, so that its mount has no error."""
    sensors = observers(config.fused().sensors, config.world())
    ranked = [
        name
        for kind in _BEST_AXES + _LAST_RESORTS
        for name in sorted(sensors)
        if sensors[name].type == kind
    ]
    return config.estimator.body_axes or next(iter(ranked), None)


class AsBuilt:
    """Every node that builds this from one configuration gets the same draws."""

    def __init__(self, config: Testbed) -> None:
        assert config.truth
        self.config, self._errors, self._seed = config, config.truth.errors, config.truth.seed
        self._defining = defining_sensor(config)
        self.actuator_columns = config.commands().columns
        built = uncalibrated(config)
        self._sensors, self.world = built.sensors, built.world()
        if isinstance(self.world, Laboratory):
            self.world = dataclasses.replace(self.world, cage_error=cage_error(config, built))
        self.clock_error = 0.0
        """Seconds by which the date in orbit is later than the configuration says."""
        if isinstance(self.world, Space):
            if not self.world.gps:
                self.clock_error = float(self._normal('orbit', 'clock', ()))
                self.world.time_offset += self.clock_error
            if self._errors.clouds:
                self.world.clouds = Clouds(self._errors.clouds, self._rng('orbit', 'clouds'))

    @functools.cached_property
    def _onboard(self) -> Onboard:
        assert self.config.truth
        settings = self.config.truth.onboard
        if any(actuator.type == 'magnetorquers' for actuator in self.config.actuators.values()):
            settings = settings.model_copy(update={'pulse_dipole': 0.0})  # the rods are commanded
        return Onboard.draw(settings, self.world, self._rng('truth', 'pulses'))

    def emulator(self, name: str) -> Emulator:
        sensor, slopes = self.sensor(name), self._known_slopes(name) + self.unknown_slopes(name)
        drifts = isinstance(sensor, Magnetometer) and self._has_errors(name)
        influences = Influences(
            self._onboard if slopes.any() or isinstance(sensor, Housekeeping) else None,
            slopes,
            self._errors.hard_iron_walk if drifts else 0.0,
            self._rng(name, 'hard_iron_walk'),
            self._actuator_slopes(name),
        )
        scripted = self.config.phase_faults(name), self.config.timeline
        try:
            return Emulator(name, sensor, self.world, self._seed, influences, *scripted)
        except ValueError as problem:
            raise InputError(f'sensors.{name}: {problem}') from None

    def sensor(self, name: str) -> Sensor:
        """The sensor with the keys that a perfect calibration would give it, but for `slopes`."""
        sensor = self._sensors[name]
        if not self._has_errors(name):
            return sensor
        keys = self._mount(name, sensor) | self._delay(name, sensor)
        if isinstance(sensor, Gyro):
            keys |= self._gyro(name, sensor)
        elif isinstance(sensor, Magnetometer):
            keys |= self._magnetometer(name, sensor) | self._cage(name, sensor)
        elif isinstance(sensor, Accelerometer):
            keys['bias'] = sensor.bias + self._normal(name, 'accelerometer_bias')
            if self._errors.lever_arm:
                keys['lever_arm'] = (sensor.lever_arm or 0.0) + self._normal(name, 'lever_arm')
        elif isinstance(sensor, Photodiodes):
            errors = self._normal(name, 'diode_gain', sensor.channels)
            keys['gains'] = (sensor.gains or 1.0) * np.exp(errors)
        if sensor.type in ('sun', 'photodiodes') and isinstance(self.world, Laboratory):
            keys['parallax'] = sensor.parallax + self._normal(name, 'parallax')
        return sensor.model_copy(update={key: _frozen(value) for key, value in keys.items()})

    def unknown_slopes(self, name: str) -> Array:
        """(WIDTH, 3): what a unit of each onboard reading adds, beyond the configured `slopes`."""
        slopes, kind = np.zeros((WIDTH, 3)), self.config.sensors[name].type
        if kind == 'gyro':
            slopes[COLUMNS['temperature']] = self._normal(name, 'gyro_per_kelvin')
        elif kind == 'magnetometer' and self._has_errors(name):
            slopes[COLUMNS['panel_currents']] = self._normal(name, 'mag_per_panel_current', (6, 3))
            slopes[COLUMNS['torquer_commands']] = self._normal(name, 'mag_per_dipole', (3, 3))
        return slopes

    def leaks(self, name: str) -> dict[str, Array]:
        """By actuator: what a unit of each command adds on the sensor's axes, beyond `slopes`."""
        sensor, found = self.sensor(name), {}
        if isinstance(sensor, Magnetometer) and self._has_errors(name):
            for source, actuator in self.config.actuators.items():
                rows = sensor.in_sensor_axes(actuator.leak_body) @ np.transpose(sensor.soft_iron)
                if actuator.type == 'magnetorquers':
                    per_dipole = self.unknown_slopes(name)[COLUMNS['torquer_commands']]
                    rows = rows + unit(actuator.axes) @ per_dipole
                found[source] = rows
        return found

    def felt_actuators(self, name: str) -> list[str]:
        """The actuators' reports that a sensor's emulation needs."""
        slopes, columns = self._actuator_slopes(name), self.actuator_columns
        return [] if slopes is None else [key for key in columns if slopes[columns[key]].any()]

    def _actuator_slopes(self, name: str) -> Array | None:
        """A row for each column of `Scene.actuators`, unless all are zero."""
        slopes = np.zeros((2 * self.config.commands().width, 3))
        known = getattr(self._sensors[name], 'slopes', {})
        for source, rows in [*known.items(), *self.leaks(name).items()]:
            if source in self.actuator_columns:
                slopes[self.actuator_columns[source]] += rows
        return slopes if slopes.any() else None

    def motion(self) -> 'Motion':
        from adcs_ros.world.motion import Motion  # loads numba, which most nodes do without

        config = self.config
        assert config.truth
        parts = config.truth, config.spacecraft, config.table, self.world, config.caged_orbit()
        return Motion(*parts, config.actuators.values())

    def columns_of(self, name: str) -> range | None:
        """Which of the onboard readings a sensor reports, if any."""
        sensor = self.config.sensors.get(name)
        if isinstance(sensor, Housekeeping) and sensor.measures:
            return COLUMNS[sensor.measures]
        return None

    def _known_slopes(self, name: str) -> Array:
        slopes, sensor = np.zeros((WIDTH, 3)), self._sensors[name]
        for source, rows in sensor.slopes.items() if isinstance(sensor, DependentSensor) else ():
            if (own := self.actuator_columns.get(source)) and own.stop - own.start == len(rows):
                continue
            columns = self.columns_of(source)
            if columns is None or len(columns) != len(rows):
                raise InputError(
                    f'sensors.{name}.slopes.{source} cannot be emulated: "{source}" must be '
                    'housekeeping that says what it "measures", with a channel for each row'
                )
            slopes[columns] += rows
        return slopes

    def _has_errors(self, name: str) -> bool:
        """A cage's reference magnetometer defines the true field, so it gets no errors."""
        is_standard = self.config.cage and self.config.cage.reference == name
        return not is_standard and self.config.sensors[name].type not in ('housekeeping', 'gps')

    def _rng(self, name: str, key: str) -> np.random.Generator:
        """A random stream for each error, so that adding one error changes no other."""
        stream = zlib.crc32(f'{name}.{key}'.encode())
        return np.random.default_rng([errors_seed(self.config), stream])

    def _normal(self, name: str, key: str, shape: int | tuple[int, ...] = 3) -> Array:
        return np.asarray(self._rng(name, key).normal(size=shape) * getattr(self._errors, key))

    def _mount(self, name: str, sensor: Sensor) -> dict[str, Any]:
        by_arrays = sensor.type == 'infrared' and self._defining not in self.config.sensors
        if name == self._defining or by_arrays or sensor.type == 'gyro':
            return {}  # a gyro's misalignment includes its mount
        turn_body = np.radians(self._normal(name, 'mount_deg'))
        return {'mount': multiply(from_rotation_vector(turn_body), sensor.mount)}

    def _delay(self, name: str, sensor: Sensor) -> dict[str, Any]:
        """A sample is stamped, and sent, that long after it was taken."""
        has_gyro = any(other.type == 'gyro' for other in self.config.fused().sensors.values())
        if sensor.type == 'gyro' or (name == self._defining and not has_gyro):
            return {}
        delay = self._errors.delay * self._rng(name, 'delay').uniform(0.5, 1.5)
        return {'time_offset': sensor.time_offset - delay}

    def _gyro(self, name: str, gyro: Gyro) -> dict[str, Any]:
        crossed = self._normal(name, 'gyro_misalignment', (3, 3))
        # If it defines the body axes, then its x axis and its xy plane are exact.
        crossed = np.tril(crossed, -1) + np.triu(crossed, 1) * (name != self._defining)
        gain = np.diag(1 + self._normal(name, 'gyro_scale')) + crossed
        # `bias_sigma` is meant for the usual temperature, and `bias` is that at 0 °C.
        warming = MEAN_TEMPERATURE * self._normal(name, 'gyro_per_kelvin')
        return {'gain': gyro.gain @ gain, 'bias': gyro.bias - warming}

    def _magnetometer(self, name: str, sensor: Magnetometer) -> dict[str, Any]:
        soft = self._normal(name, 'soft_iron', (3, 3))
        keys = {
            'hard_iron': sensor.hard_iron + self._normal(name, 'hard_iron'),
            'soft_iron': sensor.soft_iron @ (np.eye(3) + np.triu(soft) + np.triu(soft, 1).T),
        }
        if isinstance(self.world, Laboratory):
            keys['field_offset'] = sensor.field_offset + self._normal('cage', 'field_offset')
        return keys

    def _cage(self, name: str, sensor: Magnetometer) -> dict[str, Any]:
        """All magnetometers are in one field, each at a place of its own."""
        if not self.config.cage:
            return {}
        keys = {'cage_gain': sensor.cage_gain + self._normal('cage', 'cage_gain')}
        if self._errors.cage_gradient:
            # With no curl and no divergence, each coil's gradient is symmetric and has no trace.
            drawn = self._normal('cage', 'cage_gradient', (3, 3, 3))
            drawn = (drawn + drawn.transpose(0, 2, 1)) / 2
            drawn -= np.trace(drawn, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
            drawn *= np.sqrt(3 / 5)  # five free elements, whose squares spread over three axes
            place = np.array(sensor.cage_position)
            if not (sensor.cage_gradient and place.any()):
                place = unit(self._rng(name, 'cage_position').normal(size=3))
            keys['cage_position'] = place
            keys['cage_gradient'] = (sensor.cage_gradient or 0.0) + drawn / np.linalg.norm(place)
        return keys


def _frozen(value: Any) -> Any:
    """An array as nested tuples of floats, which is how settings hold it."""
    return tuple(map(_frozen, value)) if np.ndim(value) else float(value)
