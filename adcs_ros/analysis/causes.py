"""The worst moment of a run once it has settled, and its likely cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis import moments, readable
from adcs_ros.analysis.course import Course, Span, whole_deg
from adcs_ros.analysis.trust import Trust, recovered_at
from adcs_ros.estimation.results import Condition, Result
from adcs_ros.numerics.samples import Array

_AFTERMATH = 0.02  # of a run, for which an error outlasts its cause
_ORDINARY = 3.0  # times the typical angle; noise alone reaches that in a long run
_COVERED = 2.5  # times the whole σ, which chance passes in one row of thousands
_GAP_STEPS = 10  # usual steps without a row
_HIDDEN = 'σ was too small then. The likely cause is an error of a sensor that the motion hid.'
_FOUND = 'found that '  # begins the event by which the estimator announces a finding


@dataclass(frozen=True)
class Story:
    """What went on in a run."""

    course: Course
    result: Result
    trust: Trust
    dark: Sequence[Span]
    in_orbit: bool
    resets: Sequence[float]


def worst_moment(
    story: Story, t: Array, vectors: Array, since: float, is_ours: bool = True
) -> dict[str, Any]:
    """The largest error or σ from the stamp `since` on, and its cause, as summary.json has them."""
    row, first = moments.peak(t, vectors, since), moments.peak(t, vectors)
    angle, at_start = whole_deg(vectors[[row, first]]).tolist()
    when = float(t[row])
    then = min(int(np.searchsorted(story.course.t, when)), len(story.course.t) - 1)
    is_covered = not is_ours or angle <= _COVERED * whole_deg(story.course.sigma[[then]])[0]
    typical = moments.typical_deg(t, vectors, since)
    is_ordinary = is_covered and angle <= _ORDINARY * typical
    is_first = at_start > angle and when - since <= _AFTERMATH * story.course.duration
    is_falling = is_first and (moments.settled_at(t, vectors, typical) or when) >= when
    cause, text = (
        (is_ours and _reset(story, when))
        or _fault(story, when)
        or _gap(story.course, when)
        or _darkness(story, when)
        or (not is_ordinary and _unlearnt(story, when, is_ours))
        or (is_falling and ('start', 'It was still settling from the start.'))
        or (is_ours and _distrusted(story, when))
        or (is_ordinary and ('noise', 'No cause shows, and noise alone can reach that.'))
        or _little_motion(story.course, when)
        or (not is_covered and ('hidden', _HIDDEN))
        or ('unknown', "No cause shows in the sensors' health, the light or the motion.")
    )
    return {'t': when, 'angle_deg': angle, 'cause': cause, 'text': text, 'start_deg': at_start}


Cause = tuple[str, str] | None
"""The cause's name in summary.json, and a sentence."""


def _is_near(story: Story, span: Span, t: float) -> bool:
    return span[0] <= t <= span[1] + _AFTERMATH * story.course.duration


def _reset(story: Story, t: float) -> Cause:
    for reset in reversed(story.resets):
        if _is_near(story, (reset, recovered_at(story.course, reset)), t):
            when = readable.seconds(reset - story.course.start)
            return 'reset', f'The estimator was reset at {when}, and had to learn everything again.'
    return None


def _fault(story: Story, t: float) -> Cause:
    """A fault is detected only after it has done harm, so one reported soon after `t` counts."""
    lead = _AFTERMATH * story.course.duration / 2
    near = [
        (event, end)
        for event, end in moments.conditions(story.result.events, float(story.course.t[-1]))
        if event.condition.is_fault and _is_near(story, (event.t - lead, end), t)
    ]
    if not near:
        return None
    event, _ = max(
        near,
        key=lambda one: (one[0].t <= t <= one[1], one[0].condition != Condition.NOISY, -one[0].t),
    )
    when = readable.seconds(event.t - story.course.start)
    state = event.condition.name.lower() + f' ({event.reason})' * bool(event.reason)
    return 'fault', f'The likely cause is a fault: from {when}, {event.sensor} was {state}.'


def _gap(course: Course, t: float) -> Cause:
    rows = np.searchsorted(course.t, (t - _AFTERMATH * course.duration, t), 'right')
    steps = np.diff(course.t[max(rows[0] - 1, 0) : rows[1]])
    if len(steps) and steps.max() > _GAP_STEPS * course.duration / len(course.t):
        gap = readable.seconds(float(steps.max()))
        return 'gap', f'The likely cause is a gap of {gap} in the log, just before it.'
    return None


def _darkness(story: Story, t: float) -> Cause:
    for start, end in story.dark:
        if _is_near(story, (start, end), t):
            what = 'an eclipse' if story.in_orbit else 'the lamp being off'
            lasted = readable.seconds(min(t, end) - start)
            return 'eclipse', f'The likely cause is {what}: there had been no Sun for {lasted}.'
    return None


def _unlearnt(story: Story, t: float, is_ours: bool) -> Cause:
    later = [e for e in story.result.events if e.t >= t and e.reason.startswith(_FOUND)]
    if not later or not is_ours:
        return None
    return 'hidden', (
        'The likely cause is an error that the motion had not shown yet. Only at '
        f'{readable.seconds(later[0].t - story.course.start)} was it {later[0].reason}.'
    )


def _distrusted(story: Story, t: float) -> Cause:
    for one in story.trust.stretches:
        if one.is_grave and one.start <= t <= one.end:
            return 'disagreement', f'At that time {one.reason}.'
    return None


def _little_motion(course: Course, t: float) -> Cause:
    if (axes := moments.axes_turned(course, until=t)) == 3:
        return None
    motion = 'turned about one axis only' if axes else 'hardly turned'
    return 'hidden', f'The body had {motion} until then, which can hide an error of a sensor.'
