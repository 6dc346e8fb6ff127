"""The rows of estimate.csv: as they are written, and as they are kept for a report."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from adcs_ros.analysis.expected_vectors import known_world, lvlh_angles
from adcs_ros.estimation.results import Estimates
from adcs_ros.geometry.quaternions import ra_dec_roll, roll_pitch_yaw
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import Spool, stretches
from adcs_ros.recordings.log import Log
from adcs_ros.world.surroundings import Space

Span = tuple[float, float]
"""Its first and its last stamp."""

_COLUMNS = {
    't': ('t',),
    'q': ('qx', 'qy', 'qz', 'qw'),
    'sigma': ('sigma_x', 'sigma_y', 'sigma_z'),
    'rate': ('rate_x', 'rate_y', 'rate_z'),
    'bias': ('bias_x', 'bias_y', 'bias_z'),
    'angles': ('roll', 'pitch', 'yaw'),
    'celestial': ('z_ra', 'z_dec', 'z_roll'),
    'lvlh': ('lvlh_roll', 'lvlh_pitch', 'lvlh_yaw'),
    'status': ('status',),
}
_IN_ORBIT_ONLY = ('celestial', 'lvlh')


@dataclass(frozen=True)
class Course:
    """Every row of a run, in SI units. A long one is in scratch files, so read it in parts."""

    t: Array
    q: Array
    sigma: Array
    rate: Array
    bias: Array
    angles: Array
    """Roll, pitch and yaw."""
    status: Array
    lvlh: Array | None = None
    """The same angles against the local orbital frame, in orbit."""

    @staticmethod
    def of(log: Log, estimates: Estimates) -> 'Course':
        tabulator = Tabulator(log)
        tabulator.add(estimates)
        return tabulator.course()

    @property
    def start(self) -> float:
        return float(self.t[0])

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    def spans(self, holds: Callable[[slice], Array]) -> list[Span]:
        """From each row at which something begins to hold, to the next at which it does not."""
        edges, before = [], False
        for rows in stretches(len(self.t)):
            flags = holds(rows)
            edges += self.t[rows][np.diff(flags, prepend=before)].tolist()
            before = bool(flags[-1])
        edges += [float(self.t[-1])] * before
        return list(zip(edges[::2], edges[1::2], strict=True))


class Tabulator:
    """Takes estimates a batch at a time."""

    def __init__(self, log: Log) -> None:
        world = known_world(log)
        self._space = world if isinstance(world, Space) else None
        self._groups = [name for name in _COLUMNS if self._space or name not in _IN_ORBIT_ONLY]
        self.columns = [column for name in self._groups for column in _COLUMNS[name]]
        self._kept = {one.name: Spool() for one in fields(Course) if one.name in self._groups}

    def add(self, estimates: Estimates) -> Array:
        """Returns their rows, with a number for each of `columns`."""
        found = {'angles': roll_pitch_yaw(estimates.q)}
        if self._space:
            found['celestial'] = ra_dec_roll(estimates.q)
            found['lvlh'] = lvlh_angles(self._space, estimates.t, estimates.q)
        found = {n: found[n] if n in found else getattr(estimates, n) for n in self._groups}
        with np.errstate(over='ignore'):
            for name, spool in self._kept.items():
                spool.append(found[name].astype(float if name == 't' else np.float32))
        return np.column_stack(list(found.values()))

    def course(self) -> Course:
        return Course(**{name: spool.array() for name, spool in self._kept.items()})


def whole_deg(vectors: Array) -> Array:
    """The whole angle of errors or of sigmas, which are (n, 3) in radians."""
    return np.degrees(np.sqrt(np.einsum('ij,ij->i', vectors, vectors, dtype=float)))


def joined(spans: list[Span], gap: float = 0.0) -> list[Span]:
    """In order, and as one where they overlap or are no more than `gap` apart."""
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and start - found[-1][1] <= gap:
            found[-1] = found[-1][0], max(found[-1][1], end)
        else:
            found.append((start, end))
    return found


def length(spans: list[Span], after: float = -math.inf) -> float:
    """Seconds that lie in any of them."""
    return sum(max(end - max(start, after), 0.0) for start, end in joined(spans))
