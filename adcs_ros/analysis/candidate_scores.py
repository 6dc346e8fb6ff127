"""Other estimators beside ours: their error, consistency, delay and dropouts."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy, is_attitude, rms_deg
from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.scoring import score_attitudes
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.attitudes import Attitudes
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.recordings.log import Log
from adcs_ros.validation.errors import InputError

AGAINST = {
    'truth': 'the truth',
    'smoothed': 'our smoothed estimate',
    'estimate': 'our estimate',
}
"""What a candidate can be compared with: its name in summary.json, and in a sentence."""
_DROPOUT_PERIODS = 2.5  # so two attitudes in a row are missing, whatever the jitter
_SHORTEST_DROPOUT = 0.1  # s; a busy computer that stamps on arrival jitters by less than this
_STOPPING = 1.0  # s by which a candidate may end before the log, as a run's nodes stop in turn
_MOST_SMOOTHED = 1_000_000  # samples of one sensor; the smoother keeps a few kB for each


@dataclass(frozen=True)
class CandidateScore:
    figures: dict[str, Any]
    """As summary.json has them."""
    accuracy: Accuracy | None
    """None if it could not be compared."""
    stand_in: Samples | None = None
    """Our own attitudes, if it was compared with those for want of a truth."""


@dataclass(frozen=True)
class _Yardstick:
    log: Log
    """Its `truth` has the attitudes that the candidates are compared with."""
    figures: dict[str, Any]


def score_candidates(log: Log, tracks: Mapping[str, Track]) -> dict[str, CandidateScore]:
    """Against the log's truth, or else against the best that our estimator makes of the log."""
    speaking = any(track.samples for track in tracks.values())
    yardstick = _yardstick(log) if speaking else None
    stamps = [samples.t[np.isfinite(samples.t)] for samples in log.sensors.values()]
    end = max((t.max() for t in stamps if len(t)), default=-math.inf)
    return {name: _score(name, track, yardstick, end) for name, track in tracks.items()}


def longest_pause(period: float) -> float:
    """Seconds between two attitudes beyond which a candidate has dropped out."""
    return max(_DROPOUT_PERIODS * period, _SHORTEST_DROPOUT)


def aligned(estimates: Estimates) -> Estimates:
    return Estimates(estimates.rows[estimates.status >= Status.TRACKING])


def _yardstick(log: Log) -> _Yardstick:
    bare = dataclasses.replace(log, notes=[], warnings=[])
    if log.truth and is_attitude(log.truth).any():
        return _Yardstick(bare, {'against': 'truth'})
    result = None
    if max(map(len, log.sensors.values())) <= _MOST_SMOOTHED:
        with contextlib.suppress(InputError):  # TRIAD, for one, cannot be smoothed
            result = estimate(log, smooth=True)
    ours = aligned(result or estimate(log))
    figures: dict[str, Any] = {'against': 'smoothed' if result else 'estimate'}
    if ours:
        figures['against_sigma_deg'] = rms_deg(ours.sigma)
    return _Yardstick(dataclasses.replace(bare, truth=Samples(ours.t, ours.q)), figures)


def _score(name: str, track: Track, yardstick: _Yardstick | None, end: float) -> CandidateScore:
    usable = track.samples[is_attitude(track.samples)]
    warnings = list(track.warnings)
    if not usable or not yardstick:
        warnings += ['Each of its attitudes is zero or no number.'] * bool(track.samples)
        return CandidateScore({'estimates': 0, 'warnings': warnings}, None)
    t = np.unique(usable.t)
    figures = {'estimates': len(t), **yardstick.figures, **_timing(t, track.delays, end)}
    accuracy, noise_deg = None, 3 * figures.get('against_sigma_deg', 0.0)
    try:
        if not yardstick.log.truth:
            raise InputError('There is no truth to compare it with, and our filter never aligned.')
        score = score_attitudes(Attitudes(name, track.samples), yardstick.log, noise_deg)
    except InputError as problem:
        warnings.append(str(problem).removeprefix(f'{name}: '))
    else:
        figures |= {k: v for k, v in score.summary.items() if k not in ('attitudes', 'log')}
        warnings += figures['warnings']
        accuracy = score.accuracy
    if figures['against'] != 'truth':
        warnings = [
            text.replace('the truth', 'our estimate').replace(
                'no truth beside', 'none of ours beside'
            )
            for text in warnings
        ]
    stand_in = None if figures['against'] == 'truth' else yardstick.log.truth
    return CandidateScore(figures | {'warnings': warnings}, accuracy, stand_in)


def _timing(t: Array, delays: Array, end: float) -> dict[str, Any]:
    """Delay, rate and dropouts. Stopping before the log ends is a dropout; a late start is not."""
    figures: dict[str, Any] = {}
    if len(delays):
        figures |= {'delay_s': float(np.median(delays)), 'max_delay_s': float(delays.max())}
    steps, period = np.diff(t), 0.0
    if len(steps):
        period = float(np.median(steps))
        figures['rate_hz'] = 1 / period
    lost = list(steps[steps > longest_pause(period)] - period)
    if end - t[-1] > longest_pause(period) + _STOPPING:
        lost.append(end - t[-1])
    return figures | {'dropouts': len(lost), 'dropout_s': float(sum(lost))}
