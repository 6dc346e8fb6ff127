"""What has been learnt, in a lab's words and units, with its uncertainty."""

import math
from typing import Any

import numpy as np

from adcs_ros.estimation.core.odds import PROVEN
from adcs_ros.estimation.models.kinematics import as_gain
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.planning.state_layout import StateLayout
from adcs_ros.estimation.results import Finding
from adcs_ros.estimation.self_calibration.fit import Fit
from adcs_ros.estimation.self_calibration.learnt import Learnt
from adcs_ros.estimation.self_calibration.noise import SMOOTHING_STEP
from adcs_ros.estimation.self_calibration.overlay import as_configuration
from adcs_ros.estimation.self_calibration.possible_errors import (
    DRAG,
    GYRO_BIAS,
    Group,
    fixed_sensor,
)
from adcs_ros.estimation.self_calibration.terms import (
    MISALIGNMENT,
    SLOPES,
    SMOOTHING,
    TERMS,
    Wording,
)
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.surroundings import Space

SHOWN_SHARE = 0.5
"""[1] A parameter whose σ is above this share of its prior has not been shown by the motion."""
CLOUD_GAIN_SIGMA = 0.006
"""[1] Of a diode's gain in orbit at best: the clouds below do not average out in a few orbits."""

_TOLD_SIGMAS = 3.0  # a group nearer to zero is still estimated, but is no news to the user
_SHOWN = np.zeros(1, bool)


class Findings:
    """The groups that the last fit found, at the running filter's present values."""

    def __init__(
        self, estimator: EstimatorState, plan: Plan, layout: StateLayout, fit: Fit
    ) -> None:
        self._learnt = Learnt(estimator, fit.problem.setup, plan, layout)
        self._setup, self._candidates = fit.problem.setup, fit.problem.candidates
        changed = fit.problem.model.changed() - {GYRO_BIAS}
        self._smoothing = {
            index: (lag, (SMOOTHING_STEP - 1) / 2 * (lag + fit.problem.periods[index]))
            for index, lag in plan.smoothing_times.items()
            if lag != self._setup.indexed(Sensor)[index].smoothing_time
        }
        shown = {
            (group.key, group.elements if group.kind != 'soft_iron' else ()): group  # one matrix
            for group in self._candidates.groups
            if group.key != DRAG  # which is no error of a sensor, and has no key
            if group in fit.choice.found
            or group.key in changed
            or self._is_configured_and_clear(group)
        }
        self._groups = list(shown.values())
        self._undecided = {group.key for group in fit.choice.undecided} - {DRAG}

    def _is_configured_and_clear(self, group: Group) -> bool:
        if group.key == GYRO_BIAS or not self._candidates.is_configured(group):
            return False
        value, covariance = self._reported(group)
        return bool(np.square(value / np.sqrt(covariance.diagonal())).max() > PROVEN)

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
            return TERMS['gyro_gain'].sigma * np.sqrt(
                to_own @ ~np.tile(self._candidates.excited, 3)
            )
        if group.key[0] == 'soft_iron':
            to_own = np.square(self._learnt.to_own_axes(group.key))
            return np.asarray(np.sqrt(to_own @ self._candidates.hidden_soft_iron_sigma() ** 2))
        clouded = group.key[0] == 'diode_gains' and isinstance(self._setup.world, Space)
        return np.full(size, CLOUD_GAIN_SIGMA * clouded)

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
            if block == 'array_mounts':
                name = list(self._setup.learnt_arrays)[group.elements[0] // 3]
            if block == 'slopes':
                channel = self._setup.channels_of(sensor)[group.elements[0] // 3]
                source, bias = list(self._setup.models)[channel[0]], self._learnt.bias_of(group.key)
                unit, wording = f'{TERMS[bias[0]].unit} per unit of {source}', SLOPES[bias[0]][1]
            else:
                source, unit = '', TERMS[block].unit
                wording = MISALIGNMENT if group.kind == 'misalignment' else TERMS[block].wording
            prior = self._candidates.sigma[self._candidates.indices(group)].max()
            hidden = sigma > SHOWN_SHARE * prior
            text = _describe(name, wording, value, covariance, hidden, source)
            number, spread = value.squeeze().tolist(), sigma.squeeze().tolist()
            found.append(Finding(name, group.kind, number, spread, unit, text))
        for index, (lag, lag_sigma) in self._smoothing.items():
            name = list(self._setup.models)[index]
            more = lag - self._setup.sensors[name].smoothing_time
            text = _describe(
                name, SMOOTHING, np.array([lag]), np.array([[lag_sigma**2]]), _SHOWN, ''
            )
            if abs(more) > _TOLD_SIGMAS * lag_sigma:
                found.append(Finding(name, 'smoothing', float(more), float(lag_sigma), 's', text))
        return found

    def body_axes(self) -> str:
        """The sensor that defines them, or nothing if every one has been found to be turned."""
        turned = {
            self._learnt.sensor(g.key)[1]
            for g in self._groups
            if g.kind in ('mount', 'misalignment') and g.key[0] != 'array_mounts'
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


def _describe(
    name: str, wording: Wording, value: Array, covariance: Array, hidden: Array, source: str
) -> str:
    """`hidden` marks the elements that the motion has not shown, which the sentence leaves out."""
    sentence, factor, unit, as_length = wording
    shown = np.where(hidden, 0.0, value) if not hidden.all() and value[~hidden].any() else value
    element = int(np.abs(shown).argmax())
    along = shown if as_length else np.eye(len(value))[element] * shown[element]
    size = float(np.linalg.norm(along))
    sigma = math.sqrt(abs(along @ covariance @ along)) / (size or 1.0)
    text = sentence.format(
        name=name,
        size=_with_sigma(size * factor, sigma * factor, unit),
        axis='xyz'[element % 3],
        element=element,
        sense='early' if value[0] > 0 else 'late',
        source=source,
    )
    return text + ', as far as the motion has shown' * bool(hidden.any())


def _with_sigma(size: float, sigma: float, unit: str) -> str:
    """Both to the first digit of σ."""
    known = 0 < sigma < math.inf
    digits = max(-math.floor(math.log10(sigma)), 0) if known else 2
    return f'{size:.{digits}f}{unit} ± {sigma:.{digits}f}{unit}'
