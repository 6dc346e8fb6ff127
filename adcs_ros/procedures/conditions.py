"""What a phase can wait for."""

import math
from collections import deque

import numpy as np

from adcs_ros.configuration.procedure import Until
from adcs_ros.configuration.requirements import RATE_SPAN
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.numerics.samples import Array

_STALE = 5.0  # s after which a rate or a σ says nothing about the present
_KEPT_COMMENTS = 1000


class Observations:
    """The recent rates, σ and software comments. Only those from during a phase can end it."""

    def __init__(self) -> None:
        self._rates: deque[tuple[float, Array]] = deque()
        self._sigma = -math.inf, math.inf
        self._comments: deque[tuple[float, str]] = deque(maxlen=_KEPT_COMMENTS)

    def add_rates(self, t: Array, rates_body: Array) -> None:
        recent = t >= t[-1] - RATE_SPAN
        self._rates.extend(zip(t[recent].tolist(), rates_body[recent], strict=True))
        while self._rates[0][0] < t[-1] - RATE_SPAN:
            self._rates.popleft()

    def add_estimates(self, estimates: Estimates) -> None:
        if len(estimates):
            is_known = estimates.status[-1] >= Status.TRACKING
            sigma_deg = math.degrees(np.linalg.norm(estimates.sigma[-1]))
            self._sigma = estimates.t[-1], sigma_deg if is_known else math.inf

    def add_comment(self, t: float, text: str) -> None:
        self._comments.append((t, text))

    def meet(self, until: Until, since: float, now: float) -> bool:
        since_fresh = max(since, now - _STALE)
        rate, sigma = self._rate_deg_s(since_fresh), self._sigma_deg(since_fresh)
        return (
            (not until.rate_below_deg_s or rate < until.rate_below_deg_s)
            and (not until.rate_above_deg_s or rate > until.rate_above_deg_s)
            and (not until.sigma_below_deg or sigma < until.sigma_below_deg)
            and (not until.says or any(until.says in s for t, s in self._comments if t >= since))
        )

    def last_state(self, until: Until, since: float) -> str:
        """The end of a sentence on a time-out, which says how near it came."""
        figures = []
        if until.rate_below_deg_s or until.rate_above_deg_s:
            figures.append(('the rate', self._rate_deg_s(since), ' °/s'))
        if until.sigma_below_deg:
            figures.append(('σ', self._sigma_deg(since), '°'))
        return ''.join(
            f'; {name} was {f"{value:.3g}{unit}" if math.isfinite(value) else "not known"}'
            for name, value, unit in figures
        )

    def _rate_deg_s(self, since: float) -> float:
        """NaN, which meets no condition, if it is not known."""
        if not self._rates or self._rates[-1][0] < since:
            return math.nan
        return math.degrees(np.linalg.norm(np.mean([rate for _, rate in self._rates], axis=0)))

    def _sigma_deg(self, since: float) -> float:
        return self._sigma[1] if self._sigma[0] >= since else math.nan
