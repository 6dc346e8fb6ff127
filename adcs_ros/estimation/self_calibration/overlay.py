"""What has been learnt, as a layer of configuration for the next run to start from."""

import math
from typing import Any

import numpy as np

from adcs_ros.estimation.core.state import Key
from adcs_ros.estimation.self_calibration.learnt import Learnt, covariance_if_held
from adcs_ros.estimation.self_calibration.possible_errors import GYRO_BIAS
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor


def as_configuration(learnt: Learnt, found: set[Key]) -> dict[str, Any]:
    layer: dict[str, Any] = {}
    if learnt.plan.structure.on_table:
        name = list(learnt.setup.models)[learnt.setup.kinds.index(Kind.SPECIFIC_FORCE)]
        layer['sensors'] = {name: {'at_pivot': True}}
    # A bias at zero housekeeping means something only together with its slopes.
    keys = found | {learnt.bias_of(key) for key in found if key[0] == 'slopes'}
    for key in sorted(keys):
        value = learnt.block(key) @ learnt.x
        if key[0] == 'clock':
            orbit = TERMS['clock'].keys(learnt.setup, learnt.plan.clock + value)
            layer['environment'] = {'orbit': _plain(orbit)}
        elif key[0] == 'array_mounts':
            arrays = learnt.setup.learnt_arrays.items()
            for (name, array), turn in zip(arrays, value.reshape(-1, 3), strict=True):
                layer.setdefault('sensors', {})[name] = _plain(TERMS['mount'].keys(array, turn))
        elif learnt.sensor(key)[1] in learnt.setup.configured_names:  # `ir_sun` has no keys
            _, name, sensor = learnt.sensor(key)
            settings = layer.setdefault('sensors', {}).setdefault(name, {})
            settings |= _plain(_keys(learnt, key, value, sensor))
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


def _keys(learnt: Learnt, key: Key, value: Array, sensor: Any) -> dict[str, Any]:
    """The configuration's keys that put this value in place of a block."""
    block, own = key[0], learnt.to_own_axes(key) @ value
    if block == 'slopes':
        ends = np.cumsum([learnt.setup.sensors[name].channels for name in sensor.varies_with])
        parts = np.split(own.reshape(-1, 3), ends[:-1])
        return {'slopes': dict(zip(sensor.varies_with, parts, strict=True))}
    return TERMS[block].keys(sensor, own)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    return np.asarray(value).tolist()
