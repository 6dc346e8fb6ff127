"""Which names sensors and topics may have."""

import re

from adcs_ros import limits
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.sensors import AnySensor
from adcs_ros.sensors.infrared import NADIR, SUN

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
