"""What has been learnt, in a lab's words and units, with its uncertainty."""

import math
from typing import Any

import numpy as np

from adcs_ros.estimation.estimator_state import EstimatorState
from adcs_ros.estimation.layout import Layout
from adcs_ros.estimation.models.gyro import as_gain
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.plan import Plan
from adcs_ros.estimation.results import Finding
from adcs_ros.estimation.self_calibration.candidates import GYRO_BIAS, Group, fixed_sensor
from adcs_ros.estimation.self_calibration.fit import Fit
from adcs_ros.estimation.self_calibration.learnt import Learnt
from adcs_ros.estimation.self_calibration.overlay import as_configuration
from adcs_ros.estimation.self_calibration.wording import describe
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Space

_TOLD_SIGMAS = 3.0  # a group nearer to zero is still estimated, but is no news to the user
_SHOWN = np.zeros(1, bool)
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
        self._learnt = Learnt(estimator, fit.trial.setup, plan, layout)
        self._setup, self._candidates = fit.trial.setup, fit.trial.candidates
        self._systematic_variance = fit.systematic_variance
        changed = fit.trial.model.changed() - {GYRO_BIAS}
        self._smoothing = {
            index: (lag, (tuning.SMOOTHING_STEP - 1) / 2 * (lag + fit.trial.periods[index]))
            for index, lag in plan.smoothing_times.items()
            if lag != self._setup.indexed(Sensor)[index].smoothing_time
        }
        shown = {
            (group.key, group.elements if group.kind != 'soft_iron' else ()): group  # one matrix
            for group in self._candidates.groups
            if group in fit.choice.found
            or group.key in changed
            or self._is_configured_and_clear(group)
        }
        self._groups = list(shown.values())
        self._undecided = {group.key for group in fit.choice.undecided}

    def _is_configured_and_clear(self, group: Group) -> bool:
        if group.key == GYRO_BIAS or not self._candidates.is_configured(group):
            return False
        value, covariance = self._reported(group)
        return bool(np.square(value / np.sqrt(covariance.diagonal())).max() > tuning.FOUND_EVIDENCE)

    def _reported(self, group: Group) -> tuple[Array, Array]:
        """Its value beyond the configuration, and that value's covariance."""
        key = group.key
        rows, to_own = self._learnt.block(key), self._learnt.to_own_axes(key)
        value, sensor = rows @ self._learnt.x, self._learnt.sensor(key)[2]
        if key == GYRO_BIAS:
            value = value - sensor.ungained_to_body @ sensor.bias
        elif key[0] == 'clock':
            value = value + self._learnt.plan.clock
        elif key[0] == 'gyro_gain':
            value = (as_gain(value) - np.eye(3)).ravel()
        elif key[0] == 'diode_gains':
            value = 1 / (1 - value) - 1
        elif key[0] == 'cage_gradient':  # only the product of the place and the matrices is known
            return self._gradient(rows, value)
        else:
            value = value - self._learnt.plan.held.get(key, 0.0)
        picked = to_own if key[0] == 'soft_iron' else to_own[list(group.elements)]
        return picked @ value, picked @ rows @ self._learnt.covariance @ (picked @ rows).T

    def _unmodelled_sigma(self, group: Group, size: int) -> Array:
        """What the filter's covariance leaves out."""
        if group.key[0] == 'gyro_gain':  # a column that the motion has not excited is held at zero
            to_own = np.square(self._learnt.to_own_axes(group.key))[list(group.elements)]
            return tuning.GYRO_GAIN_SIGMA * np.sqrt(to_own @ ~np.tile(self._candidates.excited, 3))
        if group.key[0] == 'soft_iron':
            to_own = np.square(self._learnt.to_own_axes(group.key))
            return np.asarray(np.sqrt(to_own @ self._candidates.hidden_soft_iron_sigma() ** 2))
        if group.kind in ('mount', 'parallax'):
            return np.full(size, math.sqrt(self._systematic_variance))
        clouded = group.key[0] == 'diode_gains' and isinstance(self._setup.world, Space)
        return np.full(size, tuning.CLOUD_GAIN_SIGMA * clouded)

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
        return sizes, slope @ self._learnt.covariance @ slope.T

    def all(self) -> list[Finding]:
        found = []
        for group in self._groups:
            value, covariance = self._reported(group)
            covariance = covariance + np.diag(np.square(self._unmodelled_sigma(group, len(value))))
            block, sigma = group.key[0], np.sqrt(np.abs(covariance.diagonal()))
            if not (np.abs(value) > _TOLD_SIGMAS * sigma).any():
                continue
            _, name, sensor = self._learnt.sensor(group.key)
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
            number, spread = value.squeeze().tolist(), sigma.squeeze().tolist()
            found.append(Finding(name, group.kind, number, spread, unit_name, text))
        for index, (lag, doubt) in self._smoothing.items():
            name = list(self._setup.models)[index]
            more = lag - self._setup.sensors[name].smoothing_time
            text = describe(name, 'smoothing', np.array([lag]), np.array([[doubt**2]]), _SHOWN, '')
            if abs(more) > _TOLD_SIGMAS * doubt:
                found.append(Finding(name, 'smoothing', float(more), float(doubt), 's', text))
        return found

    def body_axes(self) -> str:
        """The sensor that defines them, or nothing if every one has been found to be turned."""
        turned = {
            self._learnt.sensor(g.key)[1]
            for g in self._groups
            if g.kind in ('mount', 'misalignment')
        }
        with_axes = [n for n, model in self._setup.models.items() if not model.kind.is_input]
        if self._candidates.steady_rate:  # the gyro's bias then hides where its axes point
            with_axes.sort(key=lambda name: self._setup.type_of(name) == 'gyro')
        return fixed_sensor(self._setup) or next((n for n in with_axes if n not in turned), '')

    def as_configuration(self) -> dict[str, Any]:
        """With the undecided groups too, since the found ones are right only together with them."""
        keys = {group.key for group in self._groups}
        layer = as_configuration(self._learnt, keys and keys | self._undecided)
        for index, (lag, _) in self._smoothing.items():
            settings = layer.setdefault('sensors', {}).setdefault(
                list(self._setup.models)[index], {}
            )
            settings['smoothing_time'] = float(lag)
        return layer
