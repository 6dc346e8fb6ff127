"""Settings that are valid, but of such a size that they were surely meant in another unit.

Only checks apply these limits, so a configuration that a lab has always run with keeps running.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.cage.cage_settings import CageAxis
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Settings
from adcs_ros.world.world_settings import STANDARD_GRAVITY, inertia_tensor

Limit = tuple[float, str, dict[str, float]]
"""The most that is plausible, its SI unit, and the SI value of each unit mistaken for that."""

_MS, _MA, _MM = {'ms': 1e-3}, {'mA': 1e-3}, {'mm': 1e-3}
_FIELD = {'µT': 1e-6, 'nT': 1e-9}
_TESTBED: dict[str, Limit] = {
    'environment.lab.field': (1e-3, 'T', _FIELD),  # twenty times the Earth's
    'environment.lab.gravity': (20, 'm/s²', {'cm/s²': 1e-2}),
    'estimator.max_delay': (30, 's', _MS),
    'table.mass': (1000, 'kg', {'g': 1e-3}),
    'table.offset': (0.1, 'm', _MM),  # such a table would lie against its stop
    'cage.command_timeout': (60, 's', _MS),  # coils would stay on for that long, unattended
    'cage.max_trim': (1e-3, 'T', _FIELD),
    'cage.polarity.contact_time': (2, 's', _MS),  # relays settle in some 50 ms
}
_AXIS: dict[str, Limit] = {
    'tesla_per_amp': (5e-3, 'T/A', {'mT/A': 1e-3}),  # published cages give 50 to 110 µT/A
    'max_voltage': (400, 'V', {'mV': 1e-3}),
    'zero_current': (0.5, 'A', _MA),  # contacts would be switched under this load
}
_SENSORS: dict[str, dict[str, Limit]] = {
    'gyro': {
        'range': (100, 'rad/s', {'°/s': np.pi / 180}),  # the narrowest chips have 125 °/s
        'noise_density': (0.01, 'rad/s/√Hz', {'°/s/√Hz': np.pi / 180}),  # 40 times a cheap chip's
    },
    'magnetometer': {
        'sigma': (1e-4, 'T', _FIELD),  # more noise than the Earth has field
        'hard_iron': (1e-2, 'T', _FIELD),
        'range': (0.1, 'T', _FIELD),
    },
}
_STRONG_FIELD = 2e-3  # T; cages make up to about 0.5 mT
_LARGE_CURRENTS = (10.0, 200.0)  # A; less is always plausible, and more never
_WEAKEST_COILS = 2e-7  # T/A; one turn, 8 m wide
_LARGEST_GYRATION = 2.0  # m, of a table


def mistaken_units(config: Config) -> Iterator[str]:
    yield from _beyond(config, '', _TESTBED)
    for name, sensor in config.sensors.items():
        yield from _beyond(sensor, f'sensors.{name}.', _SENSORS.get(sensor.type, {}))
        if sensor.type == 'accelerometer' and sensor.range and sensor.range < 9.8:
            yield (
                f'sensors.{name}.range is {sensor.range:g} m/s², which is less than gravity. If '
                f'that is in g, write {sensor.range * STANDARD_GRAVITY:.3g}'
            )
    for name, axis in config.cage.by_axis.items() if config.cage else ():
        yield from _beyond(axis, f'cage.axes.{name}.', _AXIS | {'max_current': _current(axis)})
        if axis.tesla_per_amp < _WEAKEST_COILS:
            yield (
                f'cage.axes.{name}.tesla_per_amp is {axis.tesla_per_amp:g} T/A, less than any coil '
                'gives. It is for each amp, not each mA: 81 µT/A is written 8.1e-5'
            )
    for number, slider in enumerate(config.table.sliders):
        yield from _beyond(
            slider, f'table.sliders.{number}.', {'mass': (config.table.mass, 'kg', {'g': 1e-3})}
        )
    if config.spacecraft.inertia and 'table' in config.model_fields_set:
        moment = inertia_tensor(config.spacecraft.inertia).max()
        if moment > config.table.mass * _LARGEST_GYRATION**2:
            yield (
                f'spacecraft.inertia reaches {moment:g} kg·m², which no table of '
                f'{config.table.mass:g} kg has. Divide kg·cm² by 1e4, and kg·mm² by 1e6'
            )


def _current(axis: CageAxis) -> Limit:
    """Coils of few turns do take many amps, so the field that would result counts too."""
    return float(np.clip(_STRONG_FIELD / axis.tesla_per_amp, *_LARGE_CURRENTS)), 'A', _MA


def _beyond(section: Settings, prefix: str, limits: dict[str, Limit]) -> Iterator[str]:
    for key, (most, unit, others) in limits.items():
        try:
            values = np.atleast_1d(attrgetter(key)(section) or 0.0)
        except AttributeError:  # its section is absent
            continue
        if (size := np.abs(values).max()) > most:
            meant = next((u for u, si in others.items() if size * si <= most), [*others][-1])
            yield (
                f'{prefix}{key} is {_written(values)} {unit}, which is implausibly large. If that '
                f'is in {meant}, write {_written(values * others[meant])}'
            )


def _written(values: Array) -> str:
    numbers = ', '.join(f'{value:.4g}' for value in values)
    return numbers if len(values) == 1 else f'[{numbers}]'
