"""Whether an estimate and its σ can be believed, judged without a truth.

An honest filter's innovations have a mean NIS of 1. Where its σ is too small, or a sensor has an
error that it does not know of, the samples miss their predictions by more. So the run is searched
for stretches with such a miss, with a faulty sensor, or with an attitude that is uncertain.
The verdict depends on how much of the run those stretches take up, once the filter has settled.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adcs_ros.analysis import moments, readable
from adcs_ros.analysis.accuracy import SETTLING_SHARE
from adcs_ros.analysis.course import Course, Span, joined, length, whole_deg
from adcs_ros.analysis.estimates import Replayed
from adcs_ros.estimation.results import Condition, Innovations, Status
from adcs_ros.numerics.samples import Array
from adcs_ros.numerics.spool import release

_WINDOW_SAMPLES = 50  # the mean NIS of so many samples has a standard deviation of 0.14
_MOST_WINDOWS = 2000
_MISSED_NIS = 2.0  # a window's mean NIS that counts as a miss: seven standard deviations above 1
_GROSS_NIS = 6.0  # a gross miss: most samples are beyond 2σ of their predictions
_LASTING_NIS = 1.25  # a whole run's mean; sound sensors with a guessed noise stay below it
_CHANCE_SIGMAS = 6.0  # with few samples, those limits are raised to this many standard deviations
_LARGEST_NIS = 12.0  # of one sample, so that a lone outlier spoils no window
_WIDE_SIGMA_DEG = 5.0  # at which the attitude is too rough for pointing or for a calibration
_WIDE = f'σ was over {_WIDE_SIGMA_DEG:g}°'
_BRIEFLY_WIDE = 0.15  # of the settled time: about the later half of each eclipse
_LONGEST_SETTLING = 1 / 3  # of a run; trouble that lasts longer does not count as settling
_FEW = 0.01  # of the settled time; a good run may have this much to distrust
_MUCH = 0.5  # of the settled time; a run is bad if its attitude is in question for longer
_GROSS_SHARE = 0.1  # of the settled time; a run is bad if it has gross misses for longer
_SAME_STRETCH = 0.01  # of a run, within which two stretches of one kind are one
_LONGEST_BRIDGE = 60.0  # s; caps that gap, which in a long run could be a whole sound orbit
_OF_STATUS = {
    Status.WAITING: 'no sensor had given a direction yet',
    Status.ALIGNING: 'the angle about one axis was not known',
    Status.INCONSISTENT: 'several attitudes fitted the samples, or the sensors were at odds',
}


@dataclass(frozen=True)
class DistrustedStretch:
    start: float
    end: float
    """Stamps of the log."""
    reason: str
    is_grave: bool = False
    """Whether the attitude itself is in question, rather than one sensor or one axis."""
    is_failure: bool = False
    """Whether something broke, which a filter's start does not excuse."""


@dataclass(frozen=True)
class Trust:
    verdict: Literal['good', 'doubtful', 'bad']
    reasons: list[str]
    """Sentences, with the weightiest first."""
    stretches: list[DistrustedStretch]

    def figures(self) -> dict[str, Any]:
        """As summary.json has them."""
        stretches = [{'start': s.start, 'end': s.end, 'reason': s.reason} for s in self.stretches]
        return {'verdict': self.verdict, 'reasons': self.reasons, 'stretches': stretches}


@dataclass(frozen=True)
class _Windows:
    """The mean NIS of one sensor's fused samples, in windows of about 50 or more."""

    name: str
    start: Array
    """The stamp of the sample before, since a miss after an eclipse shows what grew in it."""
    end: Array
    count: Array
    nis: Array

    @staticmethod
    def of(name: str, found: Innovations) -> '_Windows':
        total, rows = len(found.t), []
        count = min(max(total // _WINDOW_SAMPLES, 1), _MOST_WINDOWS)
        edges = np.linspace(0, total, count + 1).astype(int).tolist()
        for number, (first, last) in enumerate(zip(edges, edges[1:], strict=False), 1):
            nis = np.fmin(found.nis[first:last][found.fused[first:last]], _LARGEST_NIS)
            if len(nis):
                rows.append((found.t[max(first - 1, 0)], found.t[last - 1], len(nis), nis.mean()))
            if number % (_MOST_WINDOWS // 100) == 0:
                release()
        return _Windows(name, *np.reshape(rows, (-1, 4)).T)

    def beyond(self, limit: float) -> list[Span]:
        rows = self.nis > np.maximum(limit, _by_chance(self.count))
        return list(zip(self.start[rows].tolist(), self.end[rows].tolist(), strict=True))

    def lasting_miss(self, since: float) -> float | None:
        """The RMS miss in σ from `since` on, or None if chance could explain it."""
        rows = self.end > since
        if not (count := self.count[rows].sum()):
            return None
        mean = self.nis[rows] @ self.count[rows] / count
        return math.sqrt(mean) if mean > max(_LASTING_NIS, _by_chance(count)) else None


def _by_chance(count: Any) -> Any:
    """The mean of so many NIS of two degrees of freedom has a standard deviation of 1 / √count."""
    return 1 + _CHANCE_SIGMAS / np.sqrt(count) + _CHANCE_SIGMAS / count


def judge_trust(result: Replayed, course: Course, resets: Sequence[float] = ()) -> Trust:
    windows = [_Windows.of(name, one) for name, one in result.innovations.items() if len(one.t)]
    stretches = _tidied([*_stretches(result, course, windows, resets)], course)
    settled = _end_of_start(stretches, course)
    rest = max(float(course.t[-1]) - settled, 1e-9)

    def share(spans: list[Span]) -> float:
        return length(spans, settled) / rest

    # A briefly wide σ is honest, as late in an eclipse, provided that the body has turned.
    is_brief = share([(s.start, s.end) for s in stretches if s.reason == _WIDE]) <= _BRIEFLY_WIDE
    is_excused = is_brief and moments.axes_turned(course, settled) > 0
    distrusted = max(
        share([(s.start, s.end) for s in stretches if s.reason != _WIDE or not is_excused]),
        length([(s.start, s.end) for s in stretches if s.is_failure]) / rest,
    )
    grave = share([(s.start, s.end) for s in stretches if s.is_grave])
    gross = share([span for one in windows for span in one.beyond(_GROSS_NIS)])
    doubts = [*result.mistakes]
    if distrusted > _FEW:
        doubts += _told(stretches, settled, course)
    doubts += [
        f'The samples of {one.name} are {readable.share(miss - 1)} further from their predictions '
        'than the filter expects, so σ is too small.'
        for one in windows
        if (miss := one.lasting_miss(settled)) and share(one.beyond(_MISSED_NIS)) <= _FEW
    ]
    doubts += [
        f'{health.name} gave no usable sample.'
        for health in result.health
        if health.condition == Condition.WAITING and health.name in result.innovations
    ]
    doubts += result.cautions
    if not windows:
        doubts.append('No sample was set against a prediction, so nothing has tested σ.')
    if not doubts:
        agreeing = readable.listed(one.name for one in windows)
        reasons = [
            f'The samples of {agreeing} agree with their predictions, as σ says they should.'
        ]
        reasons += _told(stretches, settled, course)
        return Trust('good', reasons + _caveats(stretches, settled, course), stretches)
    is_bad = grave > _MUCH or gross > _GROSS_SHARE or bool(result.mistakes and grave > _FEW)
    reasons = doubts + _caveats(stretches, settled, course)
    return Trust('bad' if is_bad else 'doubtful', reasons, stretches)


def _stretches(
    result: Replayed, course: Course, windows: list[_Windows], resets: Sequence[float]
) -> Iterator[DistrustedStretch]:
    for one in windows:
        reason = f'the samples of {one.name} missed their predictions by more than σ allows'
        yield from (DistrustedStretch(*span, reason, True) for span in one.beyond(_MISSED_NIS))
    for status, reason in _OF_STATUS.items():
        for span in _having(status, course):
            yield DistrustedStretch(*span, reason, status != Status.ALIGNING)

    def is_wide(rows: slice) -> Array:
        is_told = np.isin(course.status[rows], list(_OF_STATUS))
        return ~is_told & ~(whole_deg(course.sigma[rows]) <= _WIDE_SIGMA_DEG)

    yield from (DistrustedStretch(*span, _WIDE, True) for span in course.spans(is_wide))
    for event, end in moments.conditions(result.events, float(course.t[-1])):
        # The filter allows for a sensor that is only noisy, or else its innovations show it.
        if event.condition.is_fault and (event.isolated or event.condition != Condition.NOISY):
            state = event.condition.name.lower() + ', and left out' * event.isolated
            is_learnt = event.condition == Condition.BIASED and not event.isolated
            yield DistrustedStretch(
                event.t, end, f'{event.sensor} was {state}', is_failure=not is_learnt
            )
    for t in resets:
        yield DistrustedStretch(
            t, recovered_at(course, t), 'the estimator had been reset', is_failure=True
        )


def _having(status: Status, course: Course) -> list[Span]:
    return course.spans(lambda rows: course.status[rows] == status)


def recovered_at(course: Course, reset: float) -> float:
    """When σ is again within twice what it was in the tenth of the run before a reset."""
    row = max(int(np.searchsorted(course.t, reset)), 1)
    since = reset - SETTLING_SHARE * (reset - course.start)
    typical = moments.typical_deg(course.t[:row], course.sigma[:row], since)
    found = moments.settled_at(course.t, course.sigma, typical, reset)
    return float(course.t[-1]) if found is None else found


def _tidied(stretches: list[DistrustedStretch], course: Course) -> list[DistrustedStretch]:
    kinds: dict[tuple[str, bool, bool], list[Span]] = {}
    for one in stretches:
        span = max(one.start, course.start), min(one.end, float(course.t[-1]))
        if span[0] < span[1]:
            kinds.setdefault((one.reason, one.is_grave, one.is_failure), []).append(span)
    gap = min(_SAME_STRETCH * course.duration, _LONGEST_BRIDGE)
    found = [
        DistrustedStretch(start, end, *kind)
        for kind, spans in kinds.items()
        for start, end in joined(spans, gap)
    ]
    return sorted(found, key=lambda one: (one.start, one.end))


def _end_of_start(stretches: list[DistrustedStretch], course: Course) -> float:
    """The stamp at which the filter has had time to find the attitude and the sensors' errors."""
    end = course.start + SETTLING_SHARE * course.duration
    for one in stretches:
        is_brief = one.end <= course.start + _LONGEST_SETTLING * course.duration
        if one.start <= end and is_brief and not one.is_failure:
            end = max(end, one.end)
    return end


def _told(stretches: list[DistrustedStretch], settled: float, course: Course) -> list[str]:
    """A sentence for each kind of stretch after the start, with the longest first."""
    kinds: dict[str, list[Span]] = {}
    for one in stretches:
        if one.end > settled or one.is_failure:
            kinds.setdefault(one.reason, []).append((one.start, one.end))
    found = []
    for reason, spans in sorted(kinds.items(), key=lambda kind: -length(kind[1])):
        first, last = (readable.seconds(t - course.start) for t in (spans[0][0], spans[-1][1]))
        if len(spans) > 1:
            share = readable.share(length(spans) / course.duration)
            when = f'For {share} of the run, in {len(spans)} stretches between {first} and {last}'
        elif length(spans) > (1 - _FEW) * course.duration:
            when = 'All through the run'
        else:
            when = f'From {first} to {"the end" if spans[0][1] >= course.t[-1] else last}'
        found.append(f'{when}, {reason}.')
    return found


def _caveats(stretches: list[DistrustedStretch], settled: float, course: Course) -> list[str]:
    """What the verdict does not cover."""
    found = []
    ends = [one.end for one in stretches if one.end <= settled and not one.is_failure]
    if early := round(max(ends, default=course.start) - course.start, 1):
        found.append(f'Do not use the first {readable.seconds(early)}, while the filter started.')
    if (axes := moments.axes_turned(course, settled)) < 3:
        motion = 'turned about one axis only' if axes else 'hardly turned'
        found.append(
            f'The body {motion}, so an error of a sensor could be hidden from these tests.'
        )
    return found
