"""The requirements over the last minute, judged by the same code as the whole run."""

from collections import deque
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.analysis.judging import KINDS, Judgement, judge, limits
from adcs_ros.configuration.schema import Config
from adcs_ros.console.attitude import Pairing
from adcs_ros.console.bulletin import SPAN, TICK
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log

_Stamped = deque[tuple[float, Array]]


class RunningRequirements:
    def __init__(self, config: Config) -> None:
        self._limits = limits(config.requirements)
        # A window has no start to settle from, and is too short to show a recovery.
        window = {'settling_s': 0.0, 'recovery_s': None}
        asked = config.requirements and config.requirements.model_copy(update=window)
        self._config = config.model_copy(update={'requirements': asked})
        self._truths: _Stamped = deque(maxlen=round(SPAN / TICK))
        self._errors: _Stamped = deque(maxlen=round(SPAN / TICK))

    def add(self, truth: Samples | None, knowledge: Pairing | None) -> None:
        """Call it once a tick. The minute restarts if the truth stops, or its clock jumps back."""
        if not truth or (self._truths and truth.t[-1] < self._truths[-1][0]):
            self._truths.clear()
            self._errors.clear()
        if truth:
            _append(self._truths, truth.t[-1], truth.values[-1].copy())
            if knowledge:
                _append(self._errors, knowledge.t, knowledge.error)

    def view(self, proof: dict[str, Any] | None = None) -> list[dict[str, Any]]:
        """`proof` has the cage node's figures for its field, which cover the same minute."""
        truth, errors, knowledge = _samples(self._truths), _samples(self._errors), None
        if errors:
            unstated = np.full((len(errors), 3), np.nan)
            knowledge = Accuracy.of(errors.t, errors.values, unstated, unstated[:, 0], -np.inf)
        judged = {one.name: one for one in judge(Log('', self._config, {}, truth), knowledge)}
        if 'field' in self._limits:
            rms, unproved = proof['rms_ut'] if proof else None, 'nothing measures the field now'
            judged['field'] = Judgement(
                'field', self._limits['field'], rms, '' if proof else unproved
            )
        rows = []
        for name, limit in self._limits.items():
            one, (_, unit, kind) = judged.get(name), KINDS[name]
            known = one is not None and one.value is not None
            rows.append(
                {
                    'name': name,
                    'limit': f'{limit:g}{unit} {kind}',
                    'value': one.amount(one.value) if one and known else None,
                    'passed': bool(one.passed) if one and known else None,
                    'remark': one.remark if one else 'it is judged at the end of the run',
                }
            )
        return rows


def _append(kept: _Stamped, t: float, values: Array) -> None:
    if not kept or t > kept[-1][0]:
        kept.append((t, values))
    while kept[0][0] < t - SPAN:
        kept.popleft()


def _samples(kept: _Stamped) -> Samples | None:
    return Samples(*map(np.array, zip(*kept, strict=True))) if kept else None
