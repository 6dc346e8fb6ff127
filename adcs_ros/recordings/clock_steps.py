"""A clock that is set back in mid-log. Sorting such stamps would interleave two stretches.

Rows that are merely out of order fill a hole, or repeat earlier rows. After a step of the clock,
new rows come for a time that already has its own.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adcs_ros.configuration.file_sections import LogSettings
from adcs_ros.geometry.time import DAY
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import excerpt, parts, span, spooled_samples, stretches
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_LEAST_STEP = 0.1  # s; stamps taken on arrival, or for a burst of samples, jitter by less
_FEWEST = 3  # samples of each stretch in the overlap; fewer are stray stamps
_CROWDED = 1.5  # times the usual number of samples; an overlap has twice as many
_SHUFFLED = 0.1  # share of the steps that go back, above which the rows have no order at all
_HOLE = 10  # periods; a block of rows that ends nearer to the next than this was only misplaced
_SMALL_STEP = 1.0  # s; it moves a satellite by 0.06°, and is within a sensor's latency
_MOST_SMALL_STEPS = 20  # more come from a jittery clock, and moving each would add up to a drift
_NEIGHBOURS = 20  # samples on each side of a step, which show how fast the readings change
_JUMP = 3.0  # times their greatest change, above which the readings do not carry on
_PAUSE = 10.0  # s put where they do not, so that no filter takes the attitude to be the same
_SAME = 1e-4  # relative; a row that is sent again may be rounded differently
_SPAN = 12  # samples over which a period is measured, since they may be stamped in bursts


@dataclass(frozen=True)
class _Step:
    row: int
    """The first of the later stretch."""
    end: float
    start: float
    """The stamps before and after."""
    overlaps: bool

    @property
    def size(self) -> float:
        return self.end - self.start


def kept_apart(
    streams: Mapping[str, Samples],
    settings: LogSettings,
    place: str,
    needs_date: bool = False,
    followers: Collection[str] = (),
) -> tuple[dict[str, Samples], list[str]]:
    """The streams, which are in the order written, and the warnings.

    The `followers` are moved with the others, but their own stamps prove nothing.
    """
    streams = dict(streams)
    if settings.clock_steps == 'sort':
        return streams, []
    ordered = {name: _oldest_first(one) for name, one in streams.items()}
    found = {name: _steps(one) for name, one in ordered.items() if name not in followers}
    lead = max(found, key=lambda name: (len(found[name]), len(ordered[name])), default='')
    steps = found.get(lead, [])
    if (settings.stretch or 1) > len(steps) + 1:
        raise InputError(f'{place}: log.stretch can be at most {len(steps) + 1} for this log')
    if not steps:
        return streams, []
    what = _described(steps, lead)
    choice = f'log.stretch to a number from 1 to {len(steps) + 1}'
    is_jitter = len(steps) > _MOST_SMALL_STEPS and max(one.size for one in steps) < _SMALL_STEP
    is_harmless = not any(one.overlaps or one.size > limits.GAP_DAYS * DAY for one in steps)
    if (is_jitter or is_harmless) and not settings.stretch:
        return streams, [
            f'The {what}. The samples are taken in the order of their stamps. To read one stretch '
            f'alone, set {choice}.'
        ]
    cuts = {name: _cuts(one, steps, found.get(name, [])) for name, one in ordered.items()}
    cuts[lead] = [(step.row, step.row) for step in steps]
    apart = [name for name, one in cuts.items() if one is None]
    if settings.stretch:
        return _one_stretch(ordered, cuts, lead, settings.stretch - 1), [
            f'The {what}. Only stretch {settings.stretch} is read.',
            *(f'The stamps of {name} do not step with it, so they may be off.' for name in apart),
        ]
    advice = (
        f'Set {choice} to read one stretch. If the stamps are right, and only the rows are out of '
        'order, set log.clock_steps to sort.'
    )
    if apart:
        raise InputError(
            f'{place}: the {what}, but the stamps of {apart[0]} do not step with it, so the two '
            f'cannot be matched. {advice}'
        )
    if needs_date and sum(step.size for step in steps) > _SMALL_STEP:
        raise InputError(
            f'{place}: the {what}. An orbit needs the right date, and nothing shows which stretch '
            f'has it. {advice}'
        )
    known = {name: one for name, one in cuts.items() if one}
    joined, warnings = _end_to_end(ordered, known, lead, steps)
    return joined, [f'The {what}. {warnings[0]} {advice}', *warnings[1:]]


def first_step(streams: Mapping[str, Samples]) -> str | None:
    """In words, for results that have to keep their stamps."""
    found = ((_steps(samples), name) for name, samples in streams.items())
    return next((_described(steps, name) for steps, name in found if steps), None)


def _described(steps: list[_Step], name: str) -> str:
    return (
        f'clock steps back by {steps[0].size:.2f} s after the stamp {steps[0].end:.13g} of {name}'
        + f', and {len(steps) - 1} more time{"s" * (len(steps) > 2)} later' * (len(steps) > 1)
    )


def _period(t: Array) -> float:
    t = excerpt(t)
    t = t[np.isfinite(t)]
    lag = min(max(len(t) // 8, 1), _SPAN)
    spans = t[lag:] - t[:-lag]
    return float(np.median(spans[spans > 0])) / lag if (spans > 0).any() else math.inf


def _never_falls(t: Array) -> bool:
    """Stamps that are no numbers are passed over."""
    last = -math.inf
    for part in parts(t):
        known = np.append(last, part[np.isfinite(part)])
        if (known[1:] < known[:-1]).any():
            return False
        last = known[-1]
    return True


def _oldest_first(samples: Samples) -> Samples:
    t = excerpt(samples.t)
    steps = np.diff(t[np.isfinite(t)])
    return samples[::-1] if (steps < 0).sum() > (steps > 0).sum() else samples


def _new_rows(samples: Samples) -> Array:
    """Those that have a stamp, and are not an earlier one over again."""
    order = np.argsort(samples.t, kind='stable')
    is_new = np.isfinite(samples.t)
    ties = np.flatnonzero(np.diff(samples.t[order]) == 0)
    for some in stretches(len(ties), samples.values[:1].nbytes):
        first, second = order[ties[some]], order[ties[some] + 1]
        same = np.isclose(samples.values[first], samples.values[second], _SAME, 0, equal_nan=True)
        is_new[second[same.all(axis=1)]] = False
    return np.flatnonzero(is_new)


@np.errstate(all='ignore')
def _steps(samples: Samples) -> list[_Step]:
    if _never_falls(samples.t):
        return []
    rows = _new_rows(samples)
    t = samples.t[rows]
    period = _period(t)
    backs = np.flatnonzero(np.diff(t) < -max(_LEAST_STEP, (_FEWEST - 1.5) * period)) + 1
    if len(backs) > max(_SHUFFLED * len(t), 1):
        return []
    every, steps, earliest = np.sort(t), [], math.inf
    for before, first, last in zip([0, *backs], backs, [*backs[1:], len(t)], strict=False):
        earliest, run = min(earliest, t[before]), t[first:last]
        low, high = max(run[0], earliest), min(run[-1], t[first - 1])
        own = int(((run >= low) & (run <= high)).sum())
        count = int(np.searchsorted(every, high, 'right') - np.searchsorted(every, low))
        overlaps = min(own, count - own) >= _FEWEST and count > _CROWDED * (
            (high - low) / period + 1
        )
        # Set back so far that the later stretch ends before the earlier one begins.
        is_leap = (
            min(first - before, len(run)) >= _FEWEST
            and run[0] < run[-1] < t[before]
            and every[np.searchsorted(every, run[-1], 'right')] - run[-1] > _HOLE * period
        )
        if overlaps or is_leap:
            steps.append(_Step(int(rows[first]), t[first - 1], run[0], overlaps))
    return steps


_Cuts = list[tuple[int, int]]
"""For each step, where the earlier stretch stops and the later starts. Between is unclear."""


@np.errstate(all='ignore')
def _cuts(samples: Samples, steps: list[_Step], own: list[_Step]) -> _Cuts | None:
    """Where another stream's steps are in this one. None if it is on a clock of its own."""
    rows = np.flatnonzero(np.isfinite(samples.t))
    t, cuts, at = samples.t[rows], [], 0
    rows, period = np.append(rows, len(samples)), _period(t)
    backs, own_rows = np.flatnonzero(np.diff(t) < 0) + 1, [one.row for one in own]
    for step in steps:
        # Its own step is shorter by its period, and a stray stamp's is in another place.
        near = backs[
            (backs > at)
            & (t[backs - 1] - t[backs] > step.size / 2 - period)
            & (t[backs - 1] < step.end + _SMALL_STEP + period)
            & (t[backs] > step.start - _SMALL_STEP - period)
        ]
        if len(near):
            stop = at = int(near[np.isin(rows[near], own_rows).argmax()])
        else:  # too sparse to show the step, or silent at the time
            stop = at + int(np.argmax(np.append(t[at:] >= step.start, True)))
            at += int(np.argmax(np.append(t[at:] > step.end, True)))
            if at - stop >= _FEWEST:
                return None
        cuts.append((int(rows[stop]), int(rows[at])))
    return cuts if set(own_rows) <= {start for _, start in cuts} else None


def _pieces(samples: Samples, cuts: _Cuts) -> list[Samples]:
    return [samples[start:stop] for (_, start), (stop, _) in pairwise([(0, 0), *cuts, (None, 0)])]


def _one_stretch(
    streams: Mapping[str, Samples], cuts: Mapping[str, _Cuts | None], lead: str, index: int
) -> dict[str, Samples]:
    kept = {name: _pieces(streams[name], one)[index] for name, one in cuts.items() if one}
    start, end = span(kept[lead].t)
    return {
        name: kept[name] if name in kept else one[(one.t >= start) & (one.t <= end)]
        for name, one in streams.items()
    }


@np.errstate(all='ignore')
def _carries_on(earlier: Samples, later: Samples) -> bool:
    """Whether the readings change across a step no more than they do around it."""
    sides = earlier.values[-_NEIGHBOURS:], later.values[:_NEIGHBOURS]
    if min(map(len, sides)) < _FEWEST:
        return True
    changes = np.linalg.norm(np.nan_to_num(np.diff(np.concatenate(sides), axis=0)), axis=1)
    across = len(sides[0]) - 1
    return bool(changes[across] <= _JUMP * np.delete(changes, across).max())


def _end_to_end(
    streams: Mapping[str, Samples], cuts: Mapping[str, _Cuts], lead: str, steps: list[_Step]
) -> tuple[dict[str, Samples], list[str]]:
    pieces = {name: _pieces(one, cuts[name]) for name, one in streams.items()}
    period, shifts, pauses = _period(streams[lead].t), [0.0], 0
    for index, step in enumerate(steps):
        is_seamless = step.size < _SMALL_STEP or all(
            _carries_on(*one[index : index + 2]) for one in pieces.values()
        )
        pauses += not is_seamless
        shifts.append(shifts[-1] + step.size + period + _PAUSE * (not is_seamless))
    joined = {name: _moved(one, shifts) for name, one in pieces.items()}
    how = f'To keep the stretches apart, later stamps are moved on by {shifts[1]:.3f} s'
    how += f', and by {shifts[-1]:.3f} s at the end' * (len(steps) > 1) + '.'
    how += f' That includes a pause of {_PAUSE:g} s where the readings jump.' * bool(pauses)
    lost = {name: len(streams[name]) - len(one) for name, one in joined.items()}
    return joined, [
        how,
        *(
            f'{count} of the samples of {name} could be from either stretch, and are left out.'
            for name, count in lost.items()
            if count
        ),
    ]


def _moved(pieces: list[Samples], shifts: list[float]) -> Samples:
    moved = (
        Samples(part.t + shift, part.values, part.covariance)
        for piece, shift in zip(pieces, shifts, strict=True)
        for part in parts(piece)
    )
    return spooled_samples(moved) if pieces[0].covariance is None else Samples.join([*moved])
