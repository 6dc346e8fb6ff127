"""What happened when: the settling, resets, eclipses, faults and the motion."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis.course import Course, Span, whole_deg
from adcs_ros.analysis.expected_vectors import known_world
from adcs_ros.estimation.results import Event, Result, Status
from adcs_ros.geometry.quaternions import to_matrix
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import excerpt, stretches
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.notes import RESET
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Space

_STEADY_SAMPLES = 10
_SAME_RESET = 2.0  # s by which the console's note may be off from the first row after the reset
_SHADOW_STEP = 2.0  # s; the Earth's limb takes about ten to cross the Sun
_LAMP_STEP = 0.05  # s
_MOST_SHADOW_STEPS = 50_000
_MOTION_ROWS = 2000
# an axis that stays this near its mean direction has not turned
_KEPT_DIRECTION = math.cos(math.radians(10))


def convergence_time(t: Array, angle: Array, typical: float) -> float | None:
    """When the error first stays within twice its settled median, for ten estimates in a row."""
    inside = np.convolve(angle <= 2 * typical, np.ones(_STEADY_SAMPLES), 'valid') >= _STEADY_SAMPLES
    return float(t[inside.argmax()]) if inside.any() else None


def typical_deg(t: Array, vectors: Array, since: float) -> float:
    """The median whole angle of errors or sigmas, from a stamp on."""
    first = min(int(np.searchsorted(t, since)), len(t) - 1)
    return float(np.median(whole_deg(excerpt(vectors[first:]))))


def settled_at(t: Array, vectors: Array, typical: float, since: float = -math.inf) -> float | None:
    """As `convergence_time`, for errors or sigmas of a run that may be too long for memory."""
    first = int(np.searchsorted(t, since))
    for rows in stretches(len(t) - first):
        stamps, angle = t[first:][rows], whole_deg(vectors[first:][rows])
        if len(stamps) and (found := convergence_time(stamps, angle, typical)) is not None:
            return found
    return None


def peak(t: Array, vectors: Array, since: float = -math.inf) -> int:
    """The row with the largest whole angle, from a stamp on."""
    first, best = min(int(np.searchsorted(t, since)), len(t) - 1), []
    for rows in stretches(len(t) - first):
        angle = np.nan_to_num(whole_deg(vectors[first:][rows]))
        best.append((angle.max(), -(first + rows.start + int(angle.argmax()))))
    return -max(best)[1]


def resets(course: Course, logbook: Sequence[dict[str, Any]]) -> list[float]:
    """The stamps at which a live estimator restarted, after its reset service or a crash.

    A restart shows as the status WAITING, or as a gyro bias that is back at its first value.
    """
    found = []
    for holds in (
        lambda rows: course.status[rows] == Status.WAITING,
        lambda rows: (course.bias[rows] == course.bias[0]).all(axis=1),
    ):
        found += [start for start, _ in course.spans(holds) if start > course.start]
    noted = [note['t'] for note in logbook if note['text'] == RESET]
    stamps: list[float] = []
    for t in [*sorted(found), *noted]:
        if course.start < t <= course.t[-1] and all(abs(t - s) > _SAME_RESET for s in stamps):
            stamps.append(t)
    return sorted(stamps)


def eclipses(log: Log, course: Course, result: Result) -> list[Span]:
    """The spans with no Sun: from the orbit and its learnt clock, or from the lamp's switch."""
    world = known_world(log)
    learnt = [f.value for f in result.findings if f.sensor == 'orbit']
    step = _SHADOW_STEP if isinstance(world, Space) else _LAMP_STEP
    count = min(int(course.duration / step), _MOST_SHADOW_STEPS) + 2
    t = np.linspace(course.t[0], course.t[-1], count)
    try:
        with np.errstate(invalid='ignore'):
            return shadows(
                t, world.sunlit(t + np.sum(learnt if isinstance(world, Space) else 0.0)) < 0.5
            )
    except InputError:  # a TLE of another date, which is no reason to lose a star tracker's result
        return []


def shadows(t: Array, dark: Array) -> list[Span]:
    edges = np.flatnonzero(np.diff(dark, prepend=False, append=False))
    return [(start, end) for start, end in t[edges.clip(max=len(t) - 1)].reshape(-1, 2).tolist()]


def conditions(events: Sequence[Event], end: float) -> Iterator[tuple[Event, float]]:
    """Each sensor's event, and when the next one replaced it. The latest comes first."""
    following: dict[str, float] = {}
    for event in reversed(events):
        if event.sensor:
            yield event, following.get(event.sensor, end)
            following[event.sensor] = event.t


def axes_turned(course: Course, since: float = -math.inf, until: float = math.inf) -> int:
    """0 if the body kept its attitude, 1 if it turned about one axis, and 3 if it tumbled.

    A direction that is fixed in both frames leaves the mean rotation matrix a singular value of 1.
    """
    first, last = np.searchsorted(course.t, (since, until), 'right').clip(1, len(course.t))
    rows = np.unique(np.linspace(first - 1, last - 1, _MOTION_ROWS).astype(int))
    observed = course.status[rows] > Status.WAITING  # the first direction makes the estimate jump
    q = course.q[rows[observed] if observed.any() else rows].astype(float)
    if not len(q := q[np.isfinite(q).all(axis=1)]):
        return 0
    kept = np.linalg.svd(to_matrix(q).mean(axis=0), compute_uv=False) > _KEPT_DIRECTION
    return 0 if kept.all() else 1 if kept.any() else 3
