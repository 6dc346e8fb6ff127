"""An estimator's figures over the last few seconds, for a run that is going on."""

import math
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy, KnownAttitude, is_attitude
from adcs_ros.analysis.candidate_scores import longest_pause
from adcs_ros.analysis.scoring import sigma_and_nees
from adcs_ros.geometry.quaternions import difference_body, unit
from adcs_ros.numerics.samples import Array, Samples

WINDOW = 10.0
"""Seconds that the figures cover."""
_LEAST_SILENCE = 1.0  # s, so that a busy computer does not make a status flicker


class RunningScore:
    """Samples are dropped by their time of arrival, so that wrong stamps cannot fill the memory."""

    def __init__(self) -> None:
        self.samples = Samples(np.empty(0), np.empty((0, 4)), np.empty((0, 3, 3)))
        self._arrived: Array = np.empty(0)
        self._latest, self._heard, self._period = math.nan, -math.inf, math.inf
        self._dropouts = 0

    def add(self, t: Array, values: Array, arrived: Array, now: float) -> None:
        """Each row of `values` is a quaternion, and then any covariance."""
        covariance = values[:, 4:] if values.shape[1] > 4 else np.zeros((len(t), 9))
        new = Samples(t, values[:, :4], covariance.reshape(-1, 3, 3))
        usable = is_attitude(new)
        joined = Samples.join([self.samples, new[usable]])
        arrived = np.append(self._arrived, arrived[usable])
        if len(stamps := np.unique(joined.t)) > 1:
            self._period = float(np.median(np.diff(stamps)))
        if usable.any():
            steps = np.diff(t[usable], prepend=self._latest)
            self._dropouts += int((steps > longest_pause(self._period)).sum())
            self._latest, self._heard = joined.t[-1], arrived[-1]
        recent = np.abs(now - arrived) <= WINDOW
        self.samples, self._arrived = joined[recent], arrived[recent]

    def is_silent(self, now: float) -> bool:
        return now - self._heard > min(max(longest_pause(self._period), _LEAST_SILENCE), WINDOW)

    def figures(self, truth: Samples, now: float) -> dict[str, Any]:
        """As `CandidateScore` has them. A silence that is going on counts as a dropout."""
        figures = dict.fromkeys(('rms_deg', 'within_3_sigma', 'nees', 'delay_s'), math.nan)
        if self.samples:
            figures['delay_s'] = float(np.median(self._arrived - self.samples.t))
        rows, true_q = KnownAttitude(truth).at(self.samples.t)
        if paired := self.samples[rows]:
            error = difference_body(unit(paired.values), true_q)
            found = Accuracy.of(paired.t, error, *sigma_and_nees(paired, error, []), -math.inf)
            figures |= {key: getattr(found, key) for key in ('rms_deg', 'within_3_sigma', 'nees')}
        silent = self.is_silent(now)
        dropouts = self._dropouts + int(silent and math.isfinite(self._heard))
        return figures | {'rate_hz': 0.0 if silent else 1 / self._period, 'dropouts': dropouts}
