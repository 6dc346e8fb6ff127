"""What has been learnt, as a layer of configuration for the next run to start from."""

import math
from typing import Any

import numpy as np

from adcs_ros.estimation.models.gyro import as_gain
from adcs_ros.estimation.self_calibration.candidates import GYRO_BIAS
from adcs_ros.estimation.self_calibration.learnt import Learnt, covariance_if_held
from adcs_ros.estimation.state import Key
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.sensors.model import Kind


def as_configuration(learnt: Learnt, found: set[Key]) -> dict[str, Any]:
    layer: dict[str, Any] = {}
    if learnt.plan.structure.on_table:
        name = list(learnt.setup.models)[learnt.setup.kinds.index(Kind.SPECIFIC_FORCE)]
        layer['sensors'] = {name: {'at_pivot': True}}
    # A bias at zero housekeeping means something only together with its slopes.
    keys = found | {_bias_of(learnt, key) for key in found if key[0] == 'slopes'}
    for key in sorted(keys):
        value = learnt.block(key) @ learnt.x
        if key[0] == 'clock':
            offset = learnt.setup.time_offset + learnt.plan.clock + float(value[0])
            layer['environment'] = {'orbit': {'time_offset': offset}}
        else:
            _, name, sensor = learnt.sensor(key)
            settings = layer.setdefault('sensors', {}).setdefault(name, {})
            settings |= {k: _plain(v) for k, v in _keys(learnt, key, value, sensor).items()}
            if key[0] == 'delay':
                for source, offset in _housekeeping_offsets(learnt, sensor, -value[0]).items():
                    layer['sensors'].setdefault(source, {'time_offset': offset})
    if constants := [key for key in sorted(keys) if key != GYRO_BIAS]:
        variance = np.trace(covariance_if_held(learnt.estimator, learnt.layout, constants)) / 3
        layer['estimator'] = {'calibration_sigma': math.sqrt(variance)}
    return layer


def _housekeeping_offsets(learnt: Learnt, sensor: Sensor, shift: float) -> dict[str, float]:
    """The fit paired each sample with the housekeeping of its old stamp, so both move together."""
    sources = {name: learnt.setup.sensors[name] for name in getattr(sensor, 'varies_with', ())}
    return {
        name: float(source.time_offset + shift)
        for name, source in sources.items()
        if isinstance(source, Housekeeping)
    }


def _bias_of(learnt: Learnt, key: Key) -> Key:
    return GYRO_BIAS if key[1] == learnt.estimator.sensors.gyro else ('mag_bias', key[1])


def _keys(learnt: Learnt, key: Key, value: Array, sensor: Any) -> dict[str, Any]:
    """The configuration's keys that put this value in place of a block."""
    block, own = key[0], learnt.to_own_axes(key) @ value
    if block == 'slopes':
        ends = np.cumsum([learnt.setup.sensors[name].channels for name in sensor.varies_with])
        parts = np.split(own.reshape(-1, 3), ends[:-1])
        return {'slopes': dict(zip(sensor.varies_with, parts, strict=True))}
    if block == 'cage_gradient':
        return {'cage_position': value[:3], 'cage_gradient': value[3:].reshape(3, 3, 3)}
    if block == 'mag_bias':
        return {'hard_iron': sensor.hard_iron + own}
    if block == 'soft_iron':
        return {'soft_iron': sensor.soft_iron @ (np.eye(3) + own.reshape(3, 3))}
    if block == 'gyro_gain':
        return {'gain': sensor.gain @ as_gain(own)}
    if block == 'mount':
        return {'mount': multiply(from_rotation_vector(value), unit(sensor.mount))}
    if block == 'delay':
        return {'time_offset': sensor.time_offset + own[0]}
    if block == 'diode_gains':
        return {'gains': np.array(sensor.gains or 1.0) / (1 - value)}
    if block == 'cage_gain':
        return {'cage_gain': 1 + value}
    return {'bias' if block in ('gyro_bias', 'force_bias') else block: own}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    return np.asarray(value).tolist()
