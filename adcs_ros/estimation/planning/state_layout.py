"""Where each block is in the state, for a plan."""

import numpy as np

from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import (
    BLOCKS,
    KNOWN_VARIANCE,
    MAX_CORE,
    MAX_STATES,
    FilterModel,
    Key,
    Prior,
)
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.validation.errors import InputError

PARAMETER_MEMORY = 1e7
"""[s] In this time a learnt parameter may wander by its first uncertainty, so it never freezes."""

_UNPINNED, _CORE, _STATIC, _HELD = range(4)


class TooManyStates(InputError):
    pass


class StateLayout:
    def __init__(self, configured: dict[Key, Prior], plan: Plan) -> None:
        configured = {
            key: prior
            for key, prior in configured.items()
            if key not in plan.held or key[0] == 'mag_bias'
        }
        self.priors = configured | dict(plan.learnt)
        self._held = {key: values for key, values in plan.held.items() if key not in self.priors}

        def part(key: Key) -> int:
            if key in self._held:
                return _HELD
            if not BLOCKS[key[0]].moves:
                return _STATIC
            return _UNPINNED if key in configured or key[0] != 'gyro_gain' else _CORE

        names = list(BLOCKS)
        self.slices: dict[Key, slice] = {}
        ends = [3] * 4
        for key in sorted(
            [*self.priors, *self._held], key=lambda k: (part(k), names.index(k[0]), k)
        ):
            values = self._held[key] if key in self._held else self.priors[key].sigma
            size = np.size(values) if np.ndim(values) else BLOCKS[key[0]].size
            self.slices[key] = slice(ends[-1], ends[-1] + size)
            ends[part(key) :] = [ends[-1] + size] * (4 - part(key))
        self._unpinned, self.core, self.states, self.total = ends
        if self.core > MAX_CORE or self.total > MAX_STATES:
            raise TooManyStates(
                f'These sensors and their calibration need {self.total} states, and the filter has '
                f'room for {MAX_STATES}; fuse fewer magnetometers, or shorten varies_with.'
            )

    def start(self, key: Key) -> int:
        return self.slices[key].start if key in self.slices else 0

    def write(self, model: FilterModel) -> None:
        index = model.index
        index.core, index.states, index.total = self.core, self.states, self.total
        # A pass keeps the calibration near its guess, so its monitors may take that as known.
        index.monitored = self._unpinned if model.is_fit_pass else self.states
        ends = [block.stop for (name, _), block in self.slices.items() if BLOCKS[name].integrates]
        index.moving = max(ends, default=3)
        index.noisy = max(index.moving, self.start(('gyro_bias', NOBODY)) + 3)
        for name in BLOCKS:
            setattr(index, name, 0)
        initial, variance, walk = model.initial, model.initial_variance, model.walk_variance
        for (name, sensor), block in self.slices.items():
            if sensor == NOBODY:
                setattr(index, name, block.start)
            else:
                getattr(index, name)[sensor] = block.start
        model.fading[:] = 0.0
        for key, values in self._held.items():
            initial[self.slices[key]] = values
        for key, prior in self.priors.items():
            block, square = self.slices[key], np.square(prior.sigma)
            initial[block], variance[block] = prior.initial, np.maximum(square, KNOWN_VARIANCE)
            model.fading[block] = prior.fading
            walk[block] = square / PARAMETER_MEMORY if prior.walk is None else np.square(prior.walk)
