"""The running filter's blocks of calibration, each on its sensor's own axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.alignment.field_strength import SYMMETRIC
from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import Key
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.planning.plan import Plan, offset_to_body
from adcs_ros.estimation.planning.state_layout import StateLayout
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.numerics.samples import Array


class Learnt:
    def __init__(
        self, estimator: EstimatorState, setup: FilterSetup, plan: Plan, layout: StateLayout
    ) -> None:
        self.estimator, self.setup, self.plan, self.layout = estimator, setup, plan, layout
        _, x, P = banks.main_estimate(estimator.bank)
        self.x, self.covariance = x[: layout.total], np.zeros((layout.total, layout.total))
        self.covariance[: len(P), : len(P)] = P

    def sensor(self, key: Key) -> tuple[int, str, Any]:
        index = key[1] if key[1] != NOBODY else self.estimator.sensors.gyro
        name = list(self.setup.models)[index]
        return index, name, self.setup.sensors.get(name)

    def block(self, key: Key) -> Array:
        """The matrix that picks a block from the state. A bias is that at zero housekeeping."""
        rows = np.eye(self.layout.total)[self.layout.slices[key]]
        links = self.estimator.housekeeping.links[: self.estimator.housekeeping.count]
        for link in links:
            if link.slope and link.bias == self.layout.start(key):
                rows[:, link.slope : link.slope + 3] -= link.value * np.eye(3)
        return rows

    def to_own_axes(self, key: Key) -> Array:
        """From a block to the axes and the sign in which it is reported."""
        size, sensor = len(np.r_[self.layout.slices[key]]), self.sensor(key)[2]
        axes = 'offset' if key[0] == 'slopes' else TERMS[key[0]].axes
        if axes == 'offset':
            return np.kron(np.eye(size // 3), np.linalg.inv(offset_to_body(sensor)))
        if axes == 'matrix':
            to_own = to_matrix(unit(sensor.mount)).T
            return np.kron(to_own, to_own) @ (SYMMETRIC if key[0] == 'soft_iron' else np.eye(9))
        return -np.eye(size) if axes == 'negated' else np.eye(size)

    def bias_of(self, slopes: Key) -> Key:
        is_gyro = slopes[1] == self.estimator.sensors.gyro
        return ('gyro_bias', NOBODY) if is_gyro else ('mag_bias', slopes[1])


def covariance_if_held(
    estimator: EstimatorState, layout: StateLayout, keys: Iterable[Key]
) -> Array:
    """What a filter that took these blocks c as exact would not know of its attitude.

    That is P_θc P_cc⁻¹ P_cθ, in rad², and what is already allowed for besides the states.
    """
    P = banks.main_estimate(estimator.bank)[2]
    held = np.r_[(slice(0, 0), *(layout.slices[key] for key in keys))].astype(int)
    scale = np.sqrt(P.diagonal()[held])
    cross, own = P[:3, held] / scale, P[np.ix_(held, held)] / np.outer(scale, scale)
    explained = cross @ np.linalg.pinv(own, hermitian=True) @ cross.T if len(held) else 0.0
    return np.asarray(explained + estimator.calibration_variance * np.eye(3))
