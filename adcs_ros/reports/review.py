"""All that is known of one run once it has been replayed, and its summary."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis import moments
from adcs_ros.analysis.accuracy import SETTLING_SHARE, Accuracy, Scorer
from adcs_ros.analysis.cage_field import prove_field
from adcs_ros.analysis.candidate_scores import CandidateScore, score_candidates
from adcs_ros.analysis.causes import Story, worst_moment
from adcs_ros.analysis.course import Course, Tabulator
from adcs_ros.analysis.estimates import Replayed
from adcs_ros.analysis.sightings import Sightings, sightings, witnesses
from adcs_ros.analysis.trust import judge_trust, recovered_at
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.hardware.cage.proof import Proof
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.recordings.log import Log
from adcs_ros.reports.cage_section import cage_figures, cage_warnings
from adcs_ros.reports.findings_section import ranked_findings
from adcs_ros.reports.invocation import Speller
from adcs_ros.reports.next_steps import next_steps
from adcs_ros.reports.requirements_section import judge_run
from adcs_ros.world.surroundings import Space

_ROWS_AT_A_TIME = 20_000


@dataclass(frozen=True)
class Review:
    log: Log
    story: Story
    scored: Accuracy | None
    candidates: Mapping[str, CandidateScore]
    proof: Proof | None
    summary: dict[str, Any]

    @property
    def course(self) -> Course:
        return self.story.course


class Digest:
    """Takes estimates as they come, so that a long log's are never all in memory."""

    def __init__(self, log: Log, write: Callable[[Array], None] | None = None) -> None:
        self._log, self._write = log, write
        self._tabulator, self._scorer = Tabulator(log), Scorer(log.truth)
        self._sightings: dict[str, list[Sightings]] = {name: [] for name in witnesses(log)}
        self.columns = self._tabulator.columns

    def take(self, estimates: Estimates) -> Estimates:
        """Returns the last row, since the course has them all."""
        for start in range(0, len(estimates), _ROWS_AT_A_TIME):
            part = Estimates(estimates.rows[start : start + _ROWS_AT_A_TIME])
            table = self._tabulator.add(part)
            if self._write:
                self._write(table)
            self._scorer.add(part)
            for name, found in self._sightings.items():
                found.append(sightings(self._log, name, part))
        return Estimates(estimates.rows[-1:].copy())

    def review(
        self,
        result: Replayed,
        speller: Speller,
        candidates: Mapping[str, Track] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> Review:
        """`extra` goes into the summary."""
        log, course, scored = self._log, self._tabulator.course(), self._scorer.result()
        extra = extra or {}
        resets = moments.resets(course, extra.get('logbook', [])) if 'live' in extra else []
        trust, dark = judge_trust(result, course, resets), moments.eclipses(log, course, result)
        story = Story(course, result, trust, dark, isinstance(log.config.world(), Space), resets)
        summary = _of_the_estimate(log, story, scored) | _of_the_sensors(log, story) | dict(extra)
        if (proof := prove_field(log)) or log.config.cage:
            summary['cage'] = cage_figures(log, proof)
            summary['warnings'] += cage_warnings(log, proof)
        for name, sensor in witnesses(log).items():
            figures = Sightings.join(self._sightings[name]).figures((sensor.fov_deg or 0.0) / 2)
            summary.setdefault('sightings', {})[name] = figures
        if others := score_candidates(log, candidates or {}):
            summary['candidates'] = {name: one.figures for name, one in others.items()}
        if SOFTWARE in others and (theirs := others[SOFTWARE].accuracy):
            since = float(theirs.t[theirs.settled][0])
            summary['candidates'][SOFTWARE] |= _course_of(
                story, theirs.t, theirs.error, since, False
            )
        summary |= judge_run(log, scored, others.get(SOFTWARE), summary['start'])
        summary['next_steps'] = next_steps(log, result, course, summary, speller)
        return Review(log, story, scored, others, proof, summary)


def _of_the_estimate(log: Log, story: Story, scored: Accuracy | None) -> dict[str, Any]:
    course, result = story.course, story.result
    summary: dict[str, Any] = {
        'outcome': 'complete',
        'log': log.name,
        'start': course.start,
        'duration_s': course.duration,
        'estimates': len(course.t),
        'trust': story.trust.figures(),
        'status': Status(result.status[-1]).name.lower(),
        'sigma_deg': float(np.degrees(np.linalg.norm(result.sigma[-1]))),
    }
    since = course.start + SETTLING_SHARE * course.duration
    if scored:
        summary |= scored.figures()
        since = summary['settled_from']
    summary['settled_sigma_deg'] = moments.typical_deg(course.t, course.sigma, since)
    curve = (scored.t, scored.error) if scored else (course.t, course.sigma)
    summary |= _course_of(story, *curve, since, True)
    if story.resets:
        spans = [(t, recovered_at(course, t)) for t in story.resets]
        summary['resets'] = [{'start': start, 'end': end} for start, end in spans]
        if scored and math.isfinite(rms := scored.rms_from(since, spans)):
            summary['rms_without_resets_deg'] = rms
    return summary


def _course_of(story: Story, t: Array, vectors: Array, since: float, ours: bool) -> dict[str, Any]:
    """Of errors, or of sigmas where there is no truth."""
    settled = moments.settled_at(t, vectors, moments.typical_deg(t, vectors, since))
    return {
        'settling_s': None if settled is None else max(settled - story.course.start, 0.0),
        'worst': worst_moment(story, t, vectors, since, ours),
    }


def _of_the_sensors(log: Log, story: Story) -> dict[str, Any]:
    result = story.result
    return {
        'sensors': {
            health.name: {
                **health.counts,
                'rate_hz': health.rate,
                'condition': health.condition.name.lower(),
                'noise_factor': health.noise_factor,
            }
            for health in result.health
        },
        'events': [
            {
                't': e.t,
                'sensor': e.sensor,
                'condition': e.condition.name.lower(),
                'isolated': e.isolated,
                'reason': e.reason,
            }
            for e in result.events
            if e.reason
        ],
        **ranked_findings(result, log, story.course),
        'learnt': result.learnt,
        'notes': log.notes,
        'warnings': list(result.warnings),
    }
