"""What has been learnt, in a lab's words and as configuration for the next run."""

import math
from typing import Any

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.estimator_state import EstimatorState
from adcs_ros.estimation.layout import Layout
from adcs_ros.estimation.models.calibrated_vector import SOFT_IRON_ELEMENTS
from adcs_ros.estimation.models.gyro import as_gain
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.plan import Plan, offset_to_body
from adcs_ros.estimation.results import Finding
from adcs_ros.estimation.self_calibration.candidates import GYRO_BIAS, Group, fixed_sensor
from adcs_ros.estimation.self_calibration.fit import Fit
from adcs_ros.estimation.self_calibration.wording import describe
from adcs_ros.estimation.sensor_status import NOBODY
from adcs_ros.estimation.state import Key
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, to_matrix, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.model import Kind

_UNITS = {
    'gyro_bias': 'rad/s',
    'mag_bias': 'T',
    'force_bias': 'm/s^2',
    'field_offset': 'T',
    'mount': 'rad',
    'delay': 's',
    'clock': 's',
    'lever_arm': 'm',
}


class Findings:
    """The groups that the last fit found, at the running filter's present values."""

    def __init__(self, estimator: EstimatorState, plan: Plan, layout: Layout, fit: Fit) -> None:
        self._estimator, self._plan, self._layout = estimator, plan, layout
        self._setup, self._candidates = fit.trial.setup, fit.trial.candidates
        _, x, P = banks.main_estimate(estimator.bank)
        self._x, self._P = x[: layout.total], np.zeros((layout.total, layout.total))
        self._P[: len(P), : len(P)] = P
        self._groups = [
            group
            for group in self._candidates.groups
            if group in fit.choice.found or self._is_configured_and_clear(group)
        ]

    def _is_configured_and_clear(self, group: Group) -> bool:
        if group.key == GYRO_BIAS or not self._candidates.is_configured(group):
            return False
        value, covariance = self._reported(group)
        return bool(np.square(value / np.sqrt(covariance.diagonal())).max() > tuning.FOUND_EVIDENCE)

    def _sensor(self, key: Key) -> tuple[int, str, Any]:
        index = key[1] if key[1] != NOBODY else self._estimator.sensors.gyro
        name = list(self._setup.models)[index]
        return index, name, self._setup.sensors.get(name)

    def _block(self, key: Key) -> Array:
        """The matrix that picks a block from the state. A bias is that at zero housekeeping."""
        rows = np.eye(self._layout.total)[self._layout.slices[key]]
        links = self._estimator.housekeeping.links[: self._estimator.housekeeping.count]
        for link in links:
            if link.slope and link.bias == self._layout.start(key):
                rows[:, link.slope : link.slope + 3] -= link.value * np.eye(3)
        return rows

    def _to_own_axes(self, key: Key) -> Array:
        """From a block to the axes and the sign in which it is reported."""
        size, sensor = len(np.r_[self._layout.slices[key]]), self._sensor(key)[2]
        if key[0] in ('gyro_bias', 'mag_bias', 'force_bias', 'slopes'):
            return np.kron(np.eye(size // 3), np.linalg.inv(offset_to_body(sensor)))
        if key[0] in ('gyro_gain', 'soft_iron'):
            to_own = to_matrix(unit(sensor.mount)).T
            return np.kron(to_own, to_own) @ (_SYMMETRIC if key[0] == 'soft_iron' else np.eye(9))
        return -np.eye(1) if key[0] == 'delay' else np.eye(size)

    def _reported(self, group: Group) -> tuple[Array, Array]:
        """Its value beyond the configuration, and that value's covariance."""
        key, rows, to_own = group.key, self._block(group.key), self._to_own_axes(group.key)
        value, sensor = rows @ self._x, self._sensor(key)[2]
        if key == GYRO_BIAS:
            value = value - sensor.ungained_to_body @ sensor.bias
        elif key[0] == 'clock':
            value = value + self._plan.clock
        elif key[0] == 'gyro_gain':
            value = (as_gain(value) - np.eye(3)).ravel()
        elif key[0] == 'diode_gains':
            value = 1 / (1 - value) - 1
        elif key[0] == 'cage_gradient':  # only the product of the place and the matrices is known
            return self._gradient(rows, value)
        else:
            value = value - self._plan.held.get(key, 0.0)
        picked = to_own if key[0] == 'soft_iron' else to_own[list(group.elements)]
        return picked @ value, picked @ rows @ self._P @ (picked @ rows).T

    def _gradient(self, rows: Array, value: Array) -> tuple[Array, Array]:
        """Each coil's RMS relative error, over all the places that the sensor could turn to."""
        place, matrices = value[:3], value[3:].reshape(3, 9)
        sizes = np.linalg.norm(matrices, axis=1) * np.linalg.norm(place) / math.sqrt(3)
        by_place = np.outer(sizes, place / (place @ place))
        by_matrix = np.zeros((3, 3, 9))
        by_matrix[range(3), range(3)] = (
            sizes[:, None] * matrices / np.square(matrices).sum(1)[:, None]
        )
        slope = np.hstack([by_place, by_matrix.reshape(3, 27)]) @ rows
        return sizes, slope @ self._P @ slope.T

    def all(self) -> list[Finding]:
        found = []
        for group in self._groups:
            value, covariance = self._reported(group)
            block, sigma = group.key[0], np.sqrt(np.abs(covariance.diagonal()))
            _, name, sensor = self._sensor(group.key)
            in_cage = Kind.CAGE_FIELD in self._setup.kinds and block == 'field_offset'
            name = 'orbit' if block == 'clock' else 'cage' if 'cage' in block or in_cage else name
            unit_name, source = _UNITS.get(block, '1'), ''
            topic = group.kind if block == 'gyro_gain' else block
            if block == 'slopes':
                source = list(self._setup.models)[
                    self._setup.channels_of(sensor)[group.elements[0] // 3][0]
                ]
                topic = 'gyro_slopes' if sensor is self._setup.gyro else 'mag_slopes'
                unit_name = f'{"rad/s" if sensor is self._setup.gyro else "T"} per unit of {source}'
            prior = self._candidates.sigma[self._candidates.indices(group)].max()
            hidden = sigma > tuning.SHOWN_SHARE * prior
            text = describe(name, topic, value, covariance, hidden, source)
            numbers = (
                (float(value[0]), float(sigma[0]))
                if len(value) == 1
                else (value.tolist(), sigma.tolist())
            )
            found.append(Finding(name, group.kind, *numbers, unit_name, text))
        return found

    def body_axes(self) -> str:
        """The sensor that defines them, or nothing if every one has been found to be turned."""
        turned = {
            self._sensor(g.key)[1] for g in self._groups if g.kind in ('mount', 'misalignment')
        }
        with_axes = [n for n, model in self._setup.models.items() if not model.kind.is_input]
        return fixed_sensor(self._setup) or next((n for n in with_axes if n not in turned), '')

    def as_configuration(self) -> dict[str, Any]:
        layer: dict[str, Any] = {}
        if self._plan.structure.on_table:
            name = list(self._setup.models)[self._setup.kinds.index(Kind.SPECIFIC_FORCE)]
            layer['sensors'] = {name: {'at_pivot': True}}
        keys = {group.key for group in self._groups}
        # A bias at zero housekeeping means something only together with its slopes.
        keys |= {self._bias_of(key) for key in keys if key[0] == 'slopes'}
        for key in sorted(keys):
            value = self._block(key) @ self._x
            if key[0] == 'clock':
                offset = self._setup.time_offset + self._plan.clock + float(value[0])
                layer['environment'] = {'orbit': {'time_offset': offset}}
            else:
                _, name, sensor = self._sensor(key)
                settings = layer.setdefault('sensors', {}).setdefault(name, {})
                settings |= {k: _plain(v) for k, v in self._keys(key, value, sensor).items()}
        return layer

    def _bias_of(self, key: Key) -> Key:
        return GYRO_BIAS if key[1] == self._estimator.sensors.gyro else ('mag_bias', key[1])

    def _keys(self, key: Key, value: Array, sensor: Any) -> dict[str, Any]:
        """The configuration's keys that put this value in place of a block."""
        block, own = key[0], self._to_own_axes(key) @ value
        if block == 'slopes':
            ends = np.cumsum([self._setup.sensors[name].channels for name in sensor.varies_with])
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


_SYMMETRIC = np.array([
    [float({i, j} == set(element)) for element in SOFT_IRON_ELEMENTS]
    for i in range(3)
    for j in range(3)
])  # fmt: skip
"""From the six elements of a symmetric matrix to all nine."""
