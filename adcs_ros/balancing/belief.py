"""What is known of a table's centre of mass and of its sliders, and the move that follows from it.

The offset r from the pivot changes with the sliders' moves d as

    r' = r + E d,    column i of E = slider i's mass · its direction / the table's mass

E is only roughly known, so a Kalman filter on (r, E) learns it from the swings after each move.
"""

import math

import numpy as np

from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array
from adcs_ros.world.world_settings import TableSettings

_UNKNOWN_OFFSET = 0.01  # m; a table that is further off cannot float
_MASS_SIGMA = 0.15  # of a slider's effect, which also takes up an error of the inertia
_AIM_SIGMA = 0.03  # rad, of its direction
# The σ of what backlash takes from a first move and from a later one, as shares of `slack`.
_FIRST_PLAY, _PLAY = 0.25, 0.01
_SURE = 3.0  # standard deviations by which the table must stay upright
_SAFE_TILT = 0.75  # of the tilt at which it meets its stop
_PASSES = 8  # of choosing a height, since the move's own uncertainty depends on it


class Belief:
    """Lengths are in metres, in body axes."""

    def __init__(self, table: TableSettings) -> None:
        self._table = table
        self.positions = np.array([slider.position for slider in table.sliders])
        self._has_moved = np.zeros(len(table.sliders), bool)
        effects = [unit(s.direction) * s.mass / table.mass for s in table.sliders]
        self._x = np.concatenate([np.zeros(3), *effects])
        self._P = np.diag(np.full(len(self._x), _UNKNOWN_OFFSET**2))
        for number, effect in enumerate(effects, 1):
            rows = slice(3 * number, 3 * number + 3)
            aside = _AIM_SIGMA**2 * (effect @ effect) * np.eye(3)
            self._P[rows, rows] = _MASS_SIGMA**2 * np.outer(effect, effect) + aside

    @property
    def offset(self) -> Array:
        return self._x[:3]

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.diag(self._P)[:3])

    @property
    def effects(self) -> Array:
        """E: how far the centre of mass moves for each metre of each slider."""
        return self._x[3:].reshape(-1, 3).T

    def see(self, offset: Array, sigma: Array) -> None:
        """The Kalman update. A large innovation widens P first, since a slider may have stuck."""
        miss, R = offset - self.offset, np.diag(sigma**2)
        surprising = miss**2 > _SURE**2 * np.diag(self._P[:3, :3] + R)
        self._P[:3, :3] += np.diag(miss**2 * surprising)
        gain = self._P[:, :3] @ np.linalg.inv(self._P[:3, :3] + R)
        kept = np.eye(len(self._x)) - gain @ np.eye(3, len(self._x))
        self._x, self._P = self._x + gain @ miss, kept @ self._P @ kept.T + gain @ R @ gain.T

    def move(self, moves: Array) -> None:
        self._x, self._P = self._after(moves)
        self.positions, self._has_moved = self.positions + moves, self._has_moved | (moves != 0)

    def next_moves(self) -> Array:
        """Moves toward `balanced_offset`, but so low that their errors cannot tip the table."""
        target = np.array(self._table.balanced_offset)
        slope = math.tan(math.radians(min(self._table.tilt_limit_deg, 80) * _SAFE_TILT))
        for _ in range(_PASSES):
            moves = self._toward(target)
            x, P = self._after(moves)
            margins = _SURE * np.sqrt(np.diag(P)[:3])
            highest = -margins[2] - (np.hypot(*x[:2]) + margins[:2].max()) / slope
            target[2] = min(target[2], highest)
        return moves

    def lacks_travel(self) -> list[int]:
        """The sliders that would have to go beyond their travel, numbered from 1."""
        target = np.array(self._table.balanced_offset)
        wanted = np.linalg.pinv(self.effects) @ (target - self.offset)
        beyond = np.abs(wanted - self._toward(target)) > self._table.slack
        return [number + 1 for number in np.flatnonzero(beyond).tolist()]

    def _toward(self, target: Array) -> Array:
        """The moves toward a target, in whole µm. Each keeps `slack` from the lower stop."""
        travels = [slider.travel or (-np.inf, np.inf) for slider in self._table.sliders]
        lowest, highest = np.transpose(travels) - self.positions
        lowest = lowest + self._table.slack
        free, moves = np.ones(len(travels), bool), np.zeros(len(travels))
        for _ in travels:
            left = target - self.offset - self.effects[:, ~free] @ moves[~free]
            moves[free] = np.linalg.pinv(self.effects[:, free], rcond=0.1) @ left
            free &= (moves > lowest) & (moves < highest)
            moves = moves.clip(lowest, highest)
        return np.trunc(moves * 1e6) / 1e6

    def _after(self, moves: Array) -> tuple[Array, Array]:
        F = np.eye(len(self._x))
        F[:3, 3:] = np.kron(moves, np.eye(3))
        play = self._table.slack * np.where(self._has_moved, _PLAY, _FIRST_PLAY) * (moves != 0)
        P = F @ self._P @ F.T
        P[:3, :3] += (self.effects * play**2) @ self.effects.T
        return F @ self._x, P
