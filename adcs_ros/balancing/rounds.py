"""The rounds of a balancing, whatever swings the table and moves its sliders."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from adcs_ros.balancing.belief import Belief
from adcs_ros.calibration.centre_of_mass import Swings, fit_swings
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory

_MARGIN = 2.0  # standard deviations by which the torque must be below its goal
_MODEL_ERROR = 0.02  # of an offset: what an error of the inertia's shape does to one swing's fit
_LEVEL_SIGMA = {True: math.radians(0.1), False: math.radians(1)}
"""How well the vertical is known in body axes: from a truth, or from sensors and their mounts."""


class Sliders(Protocol):
    def move(self, slider: int, metres: float) -> None:
        """Moves a slider by so much from where it stands, and returns once it has stopped."""

    def close(self) -> None: ...


class SwingingTable(Sliders, Protocol):
    def swing(self, number: int, from_the_stop: bool, /) -> Log: ...


def left_alone(config: Config) -> Config:
    """The configuration for free swings, with no cage, no procedure and no faults."""
    keys: dict[str, Any] = dict.fromkeys(['cage', 'requirements', 'procedure', 'candidates'])
    keys |= {
        'sensors': {name: {'faults': []} for name in config.sensors},
        'environment': {'lab': {}},
    }
    if config.cage and config.cage.reference:  # it is not on the table
        keys['sensors'][config.cage.reference] = None
    if not config.board_sensors():
        keys['link'] = None
    if config.lamp:
        keys['lamp'] = {'follows_orbit': False}
    return resolve([Layer('the configuration', config.stored()), Layer('a free table', keys)])


Swing = Callable[[int, bool], Log]
"""Records a round's swings. It is told whether the table was last seen lying on its stop."""


@dataclass
class Round:
    swings: Swings
    offset: Array
    sigma: Array
    """The centre of mass and its σ, from this swing and all before it, m."""
    moves: Array | None = None


@dataclass
class Balancing:
    config: Config
    say: Callable[[str], None]
    rounds: list[Round] = field(default_factory=list)
    is_balanced: bool = False

    def __post_init__(self) -> None:
        world, table = self.config.world(), self.config.table
        if not isinstance(world, Laboratory) or not self.config.spacecraft.inertia:
            raise InputError('Balancing needs a table in a laboratory, and spacecraft.inertia.')
        if np.linalg.matrix_rank([s.direction[:2] for s in table.sliders] or [(0, 0)], tol=0.1) < 2:
            raise InputError(
                'Balancing needs table.sliders that can move along both x and y, such as '
                '"sliders: [{direction: [1, 0, 0], mass: 0.7}, {direction: [0, 1, 0], mass: 0.7}]".'
            )
        self.weight = table.mass * world.settings.gravity
        self.belief = Belief(table)

    def torque(self, one: Round) -> tuple[float, float]:
        """Gravity's torque on the level table, and its standard deviation, N·m."""
        return self.weight * math.hypot(*one.offset[:2]), self.weight * math.hypot(*one.sigma[:2])

    def run(self, swing: Swing, sliders: Sliders, most: int, save: Callable[[], None]) -> None:
        """`save` is called after each move, so that the sliders' positions are never lost."""
        refusal = None
        for number in range(1, most + 1):
            on_stop = bool(refusal) or bool(self.rounds and self._would_fall())
            log = swing(number, on_stop)
            try:
                self._take(number, log)
            except Undetermined as problem:
                if refusal or number == most:
                    raise
                refusal = problem
                self.say(f'Round {number} shows nothing. {problem}')
                continue
            refusal, moves = None, self.belief.next_moves()
            if self.is_balanced or number == most:
                return
            if self.belief.lacks_travel() and np.abs(moves).max() < self.config.table.slack:
                return
            self.rounds[-1].moves = moves
            self._move(sliders, moves, save)

    def _take(self, number: int, log: Log) -> None:
        swings, belief, table = fit_swings(log), self.belief, self.config.table
        belief.see(swings.offset, np.hypot(swings.sigma, _MODEL_ERROR * np.abs(swings.offset)))
        # An error of the vertical is the same in every round, so no number of them removes it.
        leaning = _LEVEL_SIGMA[bool(log.truth)] * belief.offset[2] * np.array([1, 1, 0])
        self.rounds.append(one := Round(swings, belief.offset, np.hypot(belief.sigma, leaning)))
        torque, sigma = self.torque(one)
        self.say(
            f'Round {number}: the centre of mass is at '
            f'({", ".join(f"{part * 1e6:.1f}" for part in one.offset)}) µm from the pivot, so the '
            f'level table feels {torque:.2g} ± {sigma:.1g} N·m.'
        )
        height, goal = one.offset[2], table.balanced_offset[2]
        can_rise = np.linalg.matrix_rank([s.direction for s in table.sliders], tol=0.1) == 3
        is_high_enough = not can_rise or bool(belief.lacks_travel()) or height > 2 * goal
        self.is_balanced = bool(
            torque + _MARGIN * sigma < table.balanced_torque
            and height + _MARGIN * one.sigma[2] < 0
            and is_high_enough
        )

    def _would_fall(self) -> bool:
        x, y, z = self.belief.offset
        return math.degrees(math.atan2(math.hypot(x, y), -z)) > self.config.table.tilt_limit_deg

    def _move(self, sliders: Sliders, moves: Array, save: Callable[[], None]) -> None:
        """Moves that lower the centre of mass go first. Each ends forward, to take up backlash."""
        slack = self.config.table.slack
        for slider in np.argsort(self.belief.effects[2] * moves).tolist():
            if move := float(moves[slider]):
                made = 0.0
                try:
                    for part in [move] if move >= slack else [move - slack, slack]:
                        sliders.move(slider, part)
                        made += part
                except KeyboardInterrupt:  # a motor finishes the move that it has been sent
                    made += part * bool(self.config.table.slider_drive)
                    raise
                finally:
                    self.belief.move(made * np.eye(len(moves))[slider])
                    save()
