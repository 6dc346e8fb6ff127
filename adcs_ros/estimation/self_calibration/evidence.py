"""Which groups of errors the samples ask for.

A pass of the filter gives the samples' likelihood as a Gaussian in the parameters. In units of the
prior, z = (θ − known) / σ, with the information J and the gradient d (Eq. 8.6):

    −2 ln L(z) = c − 2 dᵀz + zᵀ J z

Any choice of groups is a prior Λ, in which the others are pinned at zero. Its cost, −2 ln of its
evidence, and its estimate follow without another pass (Eq. 8.7):

    cost = c − dᵀ (J + Λ)⁻¹ d + ln det (J + Λ) − ln det Λ,    ẑ = (J + Λ)⁻¹ d
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration.candidates import Candidates, Group
from adcs_ros.samples import Array


@dataclass(frozen=True)
class Likelihood:
    c: float
    d: Array
    J: Array


@dataclass(frozen=True)
class Choice:
    found: tuple[Group, ...]
    undecided: tuple[Group, ...]
    """Neither shown nor ruled out. They are learnt too, and σ covers them."""
    z: Array
    covariance: Array
    cost: float


class Evidence:
    def __init__(self, candidates: Candidates, likelihood: Likelihood, discount: float) -> None:
        """`discount` is how many samples count as one, since their residuals are alike."""
        self._candidates, self._likelihood, self._discount = candidates, likelihood, discount
        self._d, self._J = likelihood.d / discount, likelihood.J / discount
        self._off = candidates.off_sigma / candidates.sigma
        self._indices = {group: candidates.indices(group) for group in candidates.groups}
        self._costs: dict[frozenset[Group], float] = {}

    def _prior(self, found: Collection[Group], undecided: Collection[Group] = ()) -> Array:
        """The diagonal of Λ."""
        sigma = self._off.copy()
        for group in undecided:
            at = self._indices[group]
            sigma[at] = np.maximum(sigma[at], tuning.UNDECIDED_SHARE)
        for group in found:
            sigma[self._indices[group]] = 1.0
        return sigma**-2

    def _cost(self, found: frozenset[Group]) -> float:
        """Eq. 8.7 without c, and with the price of each group."""
        if found not in self._costs:
            prior = self._prior(found)
            free = np.flatnonzero(prior < tuning.OFF_SHARE**-2 / 2)
            cost = _cost(self._d[free], self._J[np.ix_(free, free)], prior[free])
            self._costs[found] = cost + tuning.FOUND_EVIDENCE * len(found)
        return self._costs[found]

    def choose(self, needed: Collection[Group] = ()) -> Choice:
        """Start with every group, and drop, add or swap one while that lowers the cost."""
        groups = [g for g in self._candidates.groups if not self._candidates.is_configured(g)]
        found, free = frozenset(groups), [group for group in groups if group not in needed]
        while free:
            best = min((found ^ {group} for group in free), key=self._cost)
            if self._cost(best) >= self._cost(found):
                swaps = [found ^ {a, b} for a in free if a in found for b in free if b not in found]
                best = min(swaps, key=self._cost, default=found)
            if self._cost(best) >= self._cost(found):
                break
            found = best
        even = self._cost(found) + tuning.FOUND_EVIDENCE  # the cost at odds of one to one
        limit = even + tuning.EXCLUDED_EVIDENCE
        suspect = found or self._discount > 1  # sensors with one error tend to have more
        if len({group.key for group in found}) >= tuning.UNCALIBRATED_BLOCKS:
            even = limit = math.inf
        begun = {(group.key, group.kind) for group in found if group.kind == 'soft_iron'}
        undecided = [
            g
            for g in groups
            if suspect and g not in found
            if self._cost(found | {g}) < limit or (g.key, g.kind) in begun
        ]

        likely = [g for g in undecided if self._cost(found | {g}) < even]
        prior, whole = self._prior([*found, *likely], undecided), self._likelihood
        covariance = np.linalg.inv(self._J + np.diag(prior))
        cost = whole.c + _cost(whole.d, whole.J, prior) + tuning.FOUND_EVIDENCE * len(found)
        in_order = tuple(group for group in groups if group in found)
        return Choice(in_order, tuple(undecided), covariance @ self._d, covariance, cost)


def _cost(d: Array, J: Array, prior: Array) -> float:
    posterior = J + np.diag(prior)
    gain = d @ np.linalg.solve(posterior, d)
    return float(np.linalg.slogdet(posterior)[1] - np.log(prior).sum() - gain)
