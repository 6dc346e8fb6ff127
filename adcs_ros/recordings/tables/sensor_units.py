"""The unit of each sensor's columns: from the configuration, the header, the logger or sizes."""

from collections.abc import Mapping

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Samples
from adcs_ros.numerics.spool import excerpt, transformed
from adcs_ros.recordings.tables import numeric_clues
from adcs_ros.recordings.tables.axis_sets import AxisSet
from adcs_ros.recordings.tables.recognition import own_sensors
from adcs_ros.recordings.tables.table import Selection
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import InputError

_DIRECTIONS = ('accelerometer', 'magnetometer', 'sun')
"""The types of sensor that show how the body turns."""


def stated_unit(name: str, sensor: Sensor, first: Selection) -> str | None:
    """The unit of the first column that states one. A configured unit wins, with a warning."""
    stated = next(filter(None, (column.unit_among(sensor.units) for column in first.columns)), None)
    if not stated or not sensor.units:
        return None
    if 'unit' in sensor.model_fields_set:
        if sensor.units.get(stated, sensor.to_si) != sensor.to_si:
            first.table.warnings.append(
                f'The header has {name} in {stated}, but its configured unit is used.'
            )
        return None
    for unit in (column.unit_among(sensor.units) for column in first.columns):
        if unit and unit not in sensor.units:
            raise InputError(
                f'{first.table.source.place}: {name} is in "{unit}", which is not one of '
                f'{", ".join(sensor.units)}; set sensors.{name}.unit to the nearest'
            )
    return stated


def in_one_unit(samples: Samples, sensor: Sensor, own: Selection, first: Selection) -> Samples:
    """Each column may have a unit of its own. They are all brought to that of the first."""

    def to_si(selection: Selection) -> list[float | None]:
        return [sensor.units.get(c.unit_among(sensor.units) or '') for c in selection.columns]

    if not sensor.units or not (common := next(filter(None, to_si(first)), None)):
        return samples
    factors = np.array([size or common for size in to_si(own)]) / common
    if (factors == 1).all():
        return samples
    with np.errstate(all='ignore'):
        return transformed(samples, lambda part: Samples(part.t, part.values * factors))


def unstated_unit(
    name: str, config: Config, first: Selection, streams: Mapping[str, Samples]
) -> tuple[str | None, str]:
    """The unit, and what shows it. If nothing does, SI is assumed only for named columns."""
    sensor, samples, logger = config.sensors[name], streams[name], first.table.logger
    if unit := logger.units.get(sensor.type):
        return unit, f'as from {logger.name}'
    values = excerpt(samples.values)
    if sensor.type == 'gyro':
        directions = [one for n, one in streams.items() if config.sensors[n].type in _DIRECTIONS]
        unit = numeric_clues.rate_unit(samples, directions)
    elif sensor.type == 'accelerometer':
        unit = numeric_clues.acceleration_unit(values)
    else:  # where only north is taken from the field, its unit hardly matters
        lab = config.environment.lab
        is_known = config.environment.orbit or config.cage or (lab and lab.field)
        unit = numeric_clues.field_unit(values, roughly=not is_known)
    is_named = not isinstance(first, AxisSet) or sensor.type in own_sensors(first.table).values()
    size = numeric_clues.typical_size(values)
    if unit or is_named or not size:
        return unit, 'by its size'
    raise InputError(
        f'{first.table.source.place}: nothing shows the unit of {", ".join(first.titles)}, which '
        f'read about {size:.3g}; set sensors.{name}.unit to one of {", ".join(sensor.units)}. '
        "A chip's raw counts must be converted first."
    )
