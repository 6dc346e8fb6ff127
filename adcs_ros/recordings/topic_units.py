"""SI on the drivers' topics, whatever unit a device speaks.

A sensor's `unit` is that of its device's numbers, and topics and bags may hold those as they are.
So a message that a driver has converted says so itself, and its readers convert it back. Then one
configuration fits both kinds, whoever records or plays them.

The mark is a covariance of zeros whose last is -0.0. To every other node, that is the usual
"covariance unknown".
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import wire
from adcs_ros.sensors.model import Payload
from adcs_ros.sensors.sensor_base import Sensor

_MARK = np.array([0.0] * 8 + [-0.0])


def fields_in_si(sensor: Sensor, value: Array) -> dict[str, Array]:
    """The fields of a message for one of its device's samples."""
    field = sensor.payload.field
    mark = {f'{field}_covariance': _MARK} if sensor.to_si != 1 else {}
    return {field: value * sensor.to_si, **mark}


def _converted(messages: wire.Messages, payload: Payload) -> Array:
    """The rows that have the mark. Only their bits tell -0.0 from 0.0."""
    covariances = messages[f'{payload.field}_covariance']
    return (covariances.view(np.uint64) == _MARK.view(np.uint64)).all(axis=1)


def samples_in_unit(
    messages: wire.Messages, sensor: Sensor, recorded_as: Callable[[], Mapping[str, Any]] = dict
) -> Samples:
    """A sensor's samples, in its configured unit.

    `recorded_as` gives its keys in a bag's own configuration. If the driver was told a wrong
    unit, its conversion is undone, so that a replay can put the mistake right.
    """
    samples = messages.samples(sensor.payload)
    names_device_unit = sensor.to_si != 1 or (
        'unit' in sensor.model_fields_set and _has_driver(sensor.source)
    )
    if not names_device_unit:
        return samples
    rows = _converted(messages, sensor.payload)[messages.present(sensor.payload)]
    if not rows.any():
        return samples
    recorded = recorded_as()
    told = sensor.units.get(str(recorded.get('unit')), 1.0)
    to_si = told if told != 1 and _has_driver(recorded.get('source')) else sensor.to_si
    return Samples(samples.t, np.where(rows[:, None], samples.values / to_si, samples.values))


def _has_driver(source: object) -> bool:
    return source not in (None, 'topic', 'emulated')


def in_configured_units(
    config: Config, topic: str, take: Callable[[bytes], None]
) -> Callable[[bytes], None]:
    """For a node: a callback that hands `take` a topic's messages in their sensors' units."""
    sensors = [s for n, s in config.sensors.items() if config.topic(n) == topic and s.to_si != 1]
    if not sensors:
        return take
    message_type = sensors[0].payload.message_type
    shape, encoder = wire.SHAPES[message_type], wire.CdrEncoder(message_type, '')

    def convert(data: bytes) -> None:
        try:
            t, numbers = wire.decode_one(message_type, data)
        except ValueError:
            return take(data)  # which names the problem
        message = wire.Messages(shape, np.array([t]), np.array([numbers], '<f8'))
        for sensor in sensors:
            if _converted(message, sensor.payload)[0]:
                message[sensor.payload.field][0] /= sensor.to_si
        return take(encoder.wrap(wire.stamp_of(data), message.numbers.tobytes()))

    return convert
