"""A verdict on each phase of a procedure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy, attitude_at, degrees, rms_deg
from adcs_ros.analysis.judging import Judgement, judge
from adcs_ros.configuration.procedure import Phase
from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.recordings.log import Log
from adcs_ros.world.timeline import PhaseState, Timeline

_AFTERGLOW = 1.0  # s in which a relay drops out and a filament goes dark
# wider than a cheap sensor's error; a random direction is this near once in 60
_AT_THE_LAMP = math.radians(15)
_LEAST_SIGHTINGS = 5  # of the lamp, so that chance fails no phase


@dataclass(frozen=True)
class PhaseVerdict:
    name: str
    start: float | None
    end: float | None
    """Seconds of the run. None if it never began."""
    rms_deg: float | None
    """The error over the whole phase: of the flight software's attitude, or else of ours."""
    judgements: list[Judgement]
    remark: str = ''
    """Why the phase has failed regardless of its figures, such as a time-out. Else empty."""

    @property
    def passed(self) -> bool:
        return not self.remark and all(one.passed for one in self.judgements)

    def severity(self) -> tuple[bool, float]:
        """A sort key, which is largest for the run in which this phase went worst."""
        used = [math.inf if j.value is None else j.value / j.limit for j in self.judgements]
        return not self.passed, max(used, default=self.rms_deg or 0.0)

    def account(self) -> str:
        sentences = [f'{self.remark[:1].upper()}{self.remark[1:]}.'] * bool(self.remark)
        sentences += [one.sentence() for one in self.judgements]
        if not sentences:
            error = f', with an error of {degrees(self.rms_deg)} RMS' if self.rms_deg else ''
            sentences = [f'It ran to its end{error}, and has no requirements.']
        return ' '.join(sentences)

    def sentence(self) -> str:
        return f'Phase {self.name} {"passes" if self.passed else "FAILS"}. {self.account()}'

    def figures(self) -> dict[str, Any]:
        """As summary.json has them, under `phases`."""
        return {
            **{key: getattr(self, key) for key in ('name', 'start', 'end', 'rms_deg', 'passed')},
            'remark': self.remark,
            'requirements': {one.name: one.figures() for one in self.judgements},
        }

    @staticmethod
    def of(figures: dict[str, Any]) -> 'PhaseVerdict':
        judgements = [
            Judgement(name, one['limit'], one['value'], one['remark'])
            for name, one in figures['requirements'].items()
        ]
        own = {key: figures[key] for key in ('name', 'start', 'end', 'rms_deg', 'remark')}
        return PhaseVerdict(judgements=judgements, **own)


def judge_phases(log: Log, knowledge: Accuracy | None, start: float) -> list[PhaseVerdict]:
    """`start` is the stamp at which the run began."""
    origin = min([start, *(mark.t for mark in log.config.timeline.marks[:1])])
    return [_judge(log, knowledge, phase, origin) for phase in log.config.procedure]


def _judge(log: Log, knowledge: Accuracy | None, phase: Phase, origin: float) -> PhaseVerdict:
    timeline = log.config.timeline
    remark = _why_unfinished(timeline, phase.name)
    if phase.name not in timeline.spans:
        return PhaseVerdict(phase.name, None, None, None, [], remark)
    start, end = timeline.spans[phase.name]
    last = max((np.nanmax(one.t) for one in log.sensors.values() if len(one)), default=start)
    end = max(last, start) if end == math.inf else end
    error = knowledge.error[timeline.during(phase.name, knowledge.t)] if knowledge else np.empty(0)
    return PhaseVerdict(
        phase.name,
        round(start - origin, 3),
        round(end - origin, 3),
        rms_deg(error) if len(error) else None,
        judge(log, knowledge, phase.requirements, (start, end)) if phase.requirements else [],
        remark or (_why_not_dark(log, start, end) if phase.lamp is False else ''),
    )


def _why_unfinished(timeline: Timeline, name: str) -> str:
    if ending := timeline.ending(name):
        return (
            f'it was aborted: {ending.text}' if ending.state == PhaseState.ABORTED else ending.text
        )
    if name in timeline.spans:
        return 'the run ended before the phase did'
    if not timeline.marks:
        return 'the log has no phases'
    return 'the run never came to this phase'


def _why_not_dark(log: Log, start: float, end: float) -> str:
    """Checks by the Sun sensors that the lamp went off, since no relay reports its position."""
    config = log.config
    if config.timeline.is_lit(np.array([(start + end) / 2]))[0]:
        return 'the log does not show that the lamp was switched off'
    lit = config.with_timeline(Timeline()).world()
    for name, raw in log.sensors.items():
        sensor = config.sensors[name]
        raw = raw[(raw.t > start + _AFTERGLOW) & (raw.t < end - _AFTERGLOW)]
        if sensor.type in ('sun', 'photodiodes') and (seen := raw and sensor.in_body_si(raw, lit)):
            known, q_body_to_lab = attitude_at(seen.t, log.truth)
            with np.errstate(all='ignore'):
                toward = rotate(q_body_to_lab, unit(seen.values[known])) @ lit.sun(seen.t[:1])[0]
            count = int((toward > math.cos(_AT_THE_LAMP)).sum())
            is_stuck = any(fault.kind == 'stuck' for fault in config.faults_of(name))
            if count >= max(_LEAST_SIGHTINGS, len(raw) / 2) and not is_stuck:
                return f'{name} still saw the lamp in {count} samples; check its switch'
    return ''
