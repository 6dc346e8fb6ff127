"""One run against the configuration's `requirements`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import SETTLING_SHARE, Accuracy, KnownAttitude
from adcs_ros.analysis.cage_field import prove_field, why_unproved
from adcs_ros.analysis.expected_vectors import known_world
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.requirements import RATE_SPAN, Requirements
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import difference_body, rotate, unit
from adcs_ros.hardware.cage.proof import LEAST_COVERAGE
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.world.timeline import ROUNDING

KINDS = {
    'knowledge': ('knowledge_deg', '°', 'RMS'),
    'pointing': ('pointing_deg', '°', 'RMS'),
    'rate': ('rate_deg_s', '°/s', 'at most'),
    'recovery': ('recovery_s', ' s', 'at most'),
    'field': ('field_ut', ' µT', 'RMS'),
}
"""Each requirement's key, its unit, and what kind of figure it limits."""
_CONTROL_SETTLING_SHARE = 0.5  # of a run: detumbling takes far longer than aligning a filter
_STALE = 5.0  # s after which an attitude is too old to count as knowledge
_LEAST_COVERAGE = 0.9  # of the time, or software could pass by reporting only when it is sure
_RECOVERED_FACTOR = 2.0  # an error with a given RMS is nearly always within twice that
# Seconds for which the error must stay within bounds, so that a brief dip does not count.
_RECOVERED_TIME = 60.0
_LONGEST_HOLE = 1.0  # s; a longer interval between two samples is a gap


@dataclass(frozen=True)
class Judgement:
    name: str
    limit: float
    value: float | None
    """None if there is no figure. `remark` then says why, and the requirement is not met."""
    remark: str = ''

    @property
    def passed(self) -> bool:
        return self.value is not None and self.value <= self.limit

    @property
    def margin(self) -> float | None:
        """What is left of the limit, in its unit. It is negative for a failure."""
        return None if self.value is None else self.limit - self.value

    def amount(self, value: float | None) -> str:
        return 'none' if value is None else f'{value:.3g}{KINDS[self.name][1]}'

    def sentence(self) -> str:
        start = f'{self.name.capitalize()} {"passes" if self.passed else "FAILS"}'
        if self.value is None:
            return f'{start}: {self.remark}.'
        return (
            f'{start}: {self.amount(self.value)} {KINDS[self.name][2]}, against a limit of '
            f'{self.amount(self.limit)}; the margin is {self.amount(self.margin)}.'
        )

    def figures(self) -> dict[str, Any]:
        """As summary.json has them, under `requirements.<name>`."""
        return {
            'passed': self.passed,
            'limit': self.limit,
            'value': self.value,
            'margin': self.margin,
            'unit': KINDS[self.name][1].strip(),
            'remark': self.remark,
        }


class _NoFigure(Exception):
    """The message completes "Pointing FAILS: "."""


def limits(requirements: Requirements | None) -> dict[str, float]:
    """The limit of each requirement that is set, by its name in `KINDS`."""
    found = {name: getattr(requirements, key, None) for name, (key, _, _) in KINDS.items()}
    return {name: limit for name, limit in found.items() if limit}


def fault_spans(
    config: Config, delays: Mapping[str, float] | None = None
) -> list[tuple[float, float]]:
    """The start and the end of each of the sensors' own faults, in seconds of the run.

    `delays` are from the start of the run to each sensor's first sample. By default, those that
    are emulated begin at once.
    """
    delays = dict.fromkeys(config.emulated(), 0.0) if delays is None else delays
    return [
        (delay + fault.start, delay + fault.start + (fault.duration or math.inf))
        for name, delay in delays.items()
        for fault in config.sensors[name].faults
    ]


def judge(
    log: Log,
    knowledge: Accuracy | None,
    asked: Requirements | None = None,
    span: tuple[float, float] = (-math.inf, math.inf),
) -> list[Judgement]:
    """`knowledge` is the flight software's if there is any, and otherwise our estimate's.

    A phase gives what is `asked` of it, and the `span` of its stamps.
    """
    judgements, asked = [], asked or log.config.requirements
    for name, limit in limits(asked).items():
        assert asked
        try:
            if name == 'field':
                value = _field_error(log, span)
            else:
                value = getattr(_JudgedRun(log, knowledge, asked, span), name)()
            judgements.append(Judgement(name, limit, value))
        except _NoFigure as why:
            judgements.append(Judgement(name, limit, None, str(why)))
    return judgements


def _field_error(log: Log, span: tuple[float, float]) -> float:
    log = replace(log, cage_wanted=log.cage_wanted and _within(log.cage_wanted, span))
    if not (proof := prove_field(log)):
        raise _NoFigure(why_unproved(log))
    coverage = proof.coverage
    if log.cage_wanted and math.isfinite(span[1]):  # a cage that was off has made no field
        coverage *= min((np.ptp(log.cage_wanted.t) + _LONGEST_HOLE) / (span[1] - span[0]), 1.0)
    if coverage < LEAST_COVERAGE:
        raise _NoFigure(
            f'the field was measured for only {coverage:.0%} of the time, and '
            f'{LEAST_COVERAGE:.0%} is needed'
        )
    return proof.rms_ut


def _within(samples: Samples, span: tuple[float, float]) -> Samples:
    if span == (-math.inf, math.inf):
        return samples
    return samples[(samples.t >= span[0] - ROUNDING) & (samples.t < span[1] - ROUNDING)]


class _JudgedRun:
    """Has a method for each of `KINDS` that needs a truth. Times are from the truth's start."""

    def __init__(
        self, log: Log, knowledge: Accuracy | None, asked: Requirements, span: tuple[float, float]
    ) -> None:
        self._log, self._asked, self._knowledge, self._end = log, asked, knowledge, span[1]
        whole = KnownAttitude(log.truth).samples
        self._truth = _within(whole, span)
        if len(self._truth) < 2:
            raise _NoFigure('there is no truth to judge it by')
        self._began, self._t = whole.t[0], self._truth.t - self._truth.t[0]
        if math.isfinite(span[1]):
            holes = np.diff(self._truth.t, prepend=span[0], append=span[1])
            missing = holes[holes > max(_LONGEST_HOLE, 2 * np.median(holes))].sum() / holes.sum()
            if missing > 1 - _LEAST_COVERAGE:
                raise _NoFigure(f'there is no truth for {missing:.0%} of the phase')

    def knowledge(self) -> float:
        t, error_deg = self._errors()
        start, spans = self._settled_from(SETTLING_SHARE), []
        # the time after a fault is judged by recovery_s instead
        if allowed := self._asked.recovery_s:
            spans = [
                (begin, since + min(self._time_to_recover(since), allowed))
                for begin, since in self._fault_spans()
            ]

        def counts(t: Array) -> Array:
            outside = [(t < begin) | (t >= end) for begin, end in spans]
            return np.logical_and.reduce([t >= start, *outside])

        if not counts(self._t).any():
            raise _NoFigure('settling and faults take up the whole run')
        coverage = np.isfinite(self._latest_error_deg()[counts(self._t)]).mean()
        if coverage < _LEAST_COVERAGE or not counts(t).any():
            raise _NoFigure(
                f'there is an attitude for only {coverage:.0%} of the time, and '
                f'{_LEAST_COVERAGE:.0%} is needed'
            )
        return _rms(error_deg[counts(t)])

    def pointing(self) -> float:
        asked, truth = self._asked, self._settled_truth()
        if asked.attitude:
            turn = difference_body(unit(asked.attitude), unit(truth.values))
            return _rms(np.degrees(np.linalg.norm(turn, axis=1)))
        config, target = self._log.config, np.array(asked.direction)
        world = AsBuilt(config).world if config.is_simulated() else known_world(self._log)
        if asked.target == 'sun':
            if not (truth := truth[world.sunlit(truth.t) >= 0.5]):
                raise _NoFigure("all of the time that counts is in the Earth's shadow")
            target = world.sun(truth.t)
        elif asked.target == 'nadir':
            target = world.nadir(truth.t)
        aim = rotate(unit(truth.values), asked.boresight)
        angle = np.arctan2(
            np.linalg.norm(np.cross(aim, target), axis=1), (aim * target).sum(axis=1)
        )
        if not np.isfinite(angle).any():
            raise _NoFigure('the position in orbit is not known')
        return _rms(np.degrees(angle[np.isfinite(angle)]))

    def rate(self) -> float:
        """The turns from stamp to stamp are summed, so a whole turn in a second still shows."""
        truth = self._settled_truth()
        q = unit(truth.values)
        turned = np.cumsum(difference_body(np.vstack([q[:1], q[:-1]]), q), axis=0)
        ends = np.searchsorted(truth.t, truth.t + RATE_SPAN * (1 - 1e-3))
        starts = np.flatnonzero(ends < len(q))
        if not len(starts):
            raise _NoFigure('less than a second is left after the settling time')
        angle = np.linalg.norm(turned[ends[starts]] - turned[starts], axis=1)
        return math.degrees((angle / (truth.t[ends[starts]] - truth.t[starts])).max())

    def recovery(self) -> float:
        if not (spans := self._fault_spans()):
            raise _NoFigure('no sensor has a scheduled fault within the run')
        longest, start = max((self._time_to_recover(since), start) for start, since in spans)
        if longest == math.inf:
            raise _NoFigure(f'it never recovers from the fault at {start:g} s')
        return longest

    def _fault_spans(self) -> list[tuple[float, float]]:
        """For each fault: its start, and from when the time to recover counts.

        An emulator's clock starts with the truth, and an injected fault's with the samples.
        """
        log, config = self._log, self._log.config
        delays = dict.fromkeys(config.emulated(), 0.0) | {
            name: float(np.nanmin(samples.t)) - self._began
            for name, samples in log.sensors.items()
            if len(samples) and not set(config.sensors[name].faults) & set(log.faults.get(name, ()))
        }
        spans = [np.add(span, self._began) for span in fault_spans(config, delays)]
        scripted = (fault for name in log.sensors for fault in config.phase_faults(name))
        spans += [np.array(fault.span(self._began, config.timeline)) for fault in scripted]
        length = self._t[-1]
        return [
            (max(start, 0.0), max(end if end < length - ROUNDING else start, 0.0))
            for start, end in (np.round(span - self._truth.t[0], 5).tolist() for span in spans)
            if start < min(end, length) and end > -_LONGEST_HOLE
        ]

    def _settled_from(self, share: float) -> float:
        start = self._t[-1] * share if self._asked.settling_s is None else self._asked.settling_s
        if start >= self._t[-1]:
            raise _NoFigure(f'the run ends within the {start:g} s of settling_s')
        return start

    def _settled_truth(self) -> Samples:
        return self._truth[self._t >= self._settled_from(_CONTROL_SETTLING_SHARE)]

    def _errors(self) -> tuple[Array, Array]:
        if not self._knowledge:
            raise _NoFigure('no attitude was given for a time of the run')
        rows = slice(max(int(np.searchsorted(self._knowledge.t, self._end - ROUNDING)), 1))
        angle = np.linalg.norm(self._knowledge.error[rows].astype(float), axis=1)
        return self._knowledge.t[rows] - self._truth.t[0], np.degrees(angle)

    def _latest_error_deg(self) -> Array:
        """At each stamp of the truth. It is infinite where there is no recent attitude."""
        t, error_deg = self._errors()
        latest = np.searchsorted(t, self._t + 1e-5) - 1
        return np.where((latest >= 0) & (self._t - t[latest] <= _STALE), error_deg[latest], np.inf)

    def _time_to_recover(self, since: float) -> float:
        """Seconds until the error is within bounds, and stays so for a minute or to the end."""
        bound = self._asked.recovered_deg or _RECOVERED_FACTOR * (self._asked.knowledge_deg or 0.0)
        after = self._t >= since - 1e-5
        t, within = self._t[after], self._latest_error_deg()[after] <= bound
        lapses = np.append(t[~within], np.inf)
        lasts = lapses[np.searchsorted(lapses, t)] - t >= _RECOVERED_TIME
        return max(round(float(t[lasts.argmax()]) - since, 4), 0.0) if lasts.any() else math.inf


def _rms(values: Array) -> float:
    return math.sqrt(np.square(values).mean())
