"""Which names sensors and topics may have."""

import re
from collections.abc import Mapping
from typing import Any

from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.sensors import AnySensor
from adcs_ros.sensors.actuator_telemetry import ActuatorReport
from adcs_ros.sensors.infrared import NADIR, SUN
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation import limits
from adcs_ros.world.actuator_settings import Actuator, AnyActuator, momentum_sensor

_NAME = re.compile(r'[A-Za-z](_?[A-Za-z0-9])*')
TOPIC = re.compile(r'/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*', re.ASCII)
_FIELD = re.compile(r'[A-Za-z]\w*(\.[A-Za-z]\w*)*', re.ASCII)
_RESERVED = {
    SUN,
    NADIR,
    't',
    'truth',
    'cage',
    'estimate',
    'estimator',
    'health',
    'recorder',
    'player',
    'clock',
    'diagnostics',
}
_NO_ACTUATOR = {'torque', 'dipole', 'attitude', 'step', 'done', 'software', 'link'}
"""Other topics and lines have these names."""


def usable_actuators(actuators: dict[str, AnyActuator]) -> dict[str, AnyActuator]:
    taken = _RESERVED | _NO_ACTUATOR
    for name in actuators:
        if not _NAME.fullmatch(name) or name in taken or name.startswith('ref_'):
            raise ValueError(
                f'"{name}" cannot name an actuator: use letters, digits and single underscores, '
                f'no "ref_" in front, and none of {", ".join(sorted(taken))}'
            )
        if (other := momentum_sensor(name)) in actuators:
            raise ValueError(f'"{other}" is kept for the telemetry of {name}; choose another name')
    return actuators


def with_actuators(sensors: Any, actuators: Mapping[str, Actuator]) -> Any:
    """The sensors as they were written, and those that report on the actuators."""
    if not sensors or not isinstance(sensors, dict):
        return sensors
    sensors = dict(sensors)
    for name, actuator in actuators.items():
        for report, keys in ActuatorReport.keys_for(name, actuator).items():
            given = sensors.get(report, {})
            given = given.model_dump() if isinstance(given, Sensor) else given
            if isinstance(given, dict) and given.get('measures') == 'torquer_commands':
                # the actuator's own report replaces this housekeeping
                given = {'fuse': given.get('fuse', True)}
            if not isinstance(given, dict) or given.get('type', 'actuator') != 'actuator':
                raise ValueError(f'"{report}" is needed for actuators.{name}; rename one of them')
            sensors[report] = given | keys
    return sensors


def usable_names(sensors: dict[str, AnySensor]) -> dict[str, AnySensor]:
    if len(sensors) > MAX_SOURCES - 2:
        raise ValueError(f'at most {MAX_SOURCES - 2} sensors are supported')
    for name, sensor in sensors.items():
        if not _NAME.fullmatch(name) or name in _RESERVED:
            raise ValueError(
                f'"{name}" cannot name a sensor: use letters, digits and single underscores, '
                f'and none of {", ".join(sorted(_RESERVED))}'
            )
        if not 1e-6 < sensor.rate <= limits.RATE_HZ:
            raise ValueError(
                f'the rate of {name} must be at most {limits.RATE_HZ:,} Hz, and above 1e-6'
            )
        if sensor.field and not _FIELD.fullmatch(sensor.field):
            raise ValueError(f'the field "{sensor.field}" of {name} is no name of a field')
        if sensor.topic and not TOPIC.fullmatch(sensor.topic):
            raise ValueError(f'the topic "{sensor.topic}" of {name} is no valid ROS name')
    return sensors


def part_topic(topic: str, field: str) -> str:
    """The name under which one of several parts of a topic's messages is recorded."""
    return f'{topic}/{field.replace(".", "/")}'
