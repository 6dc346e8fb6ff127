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
from itertools import compress

import numpy as np

from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration.candidates import Candidates, Group
from adcs_ros.estimation.self_calibration.subsets import costs_of_subsets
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
        self._likelihood, self._discount = likelihood, discount
        self._d, self._J = likelihood.d / discount, likelihood.J / discount
        self._off = candidates.off_sigma / candidates.sigma
        self._indices = {group: candidates.indices(group) for group in candidates.groups}
        self._groups = [group for group in candidates.groups if not candidates.is_configured(group)]
        self._members = np.zeros((len(self._groups), len(self._d)), bool)
        for row, group in zip(self._members, self._groups, strict=True):
            row[self._indices[group]] = True

    def _prior(self, found: Collection[Group], undecided: Collection[Group] = ()) -> Array:
        """The diagonal of Λ."""
        sigma = self._off.copy()
        for group in undecided:
            at = self._indices[group]
            sigma[at] = np.maximum(sigma[at], tuning.UNDECIDED_SHARE)
        for group in found:
            sigma[self._indices[group]] = 1.0
        return sigma**-2

    def _costs(self, choices: Array) -> Array:
        """Eq. 8.7 without c, and with the price of each group. A choice has a flag for each."""
        priors = np.where(choices @ self._members, 1.0, self._off**-2)
        costs = costs_of_subsets(self._d, self._J, priors, priors < tuning.OFF_SHARE**-2 / 2)
        return np.asarray(costs + tuning.FOUND_EVIDENCE * choices.sum(axis=1))

    def _descend(self, choice: Array, free: Array) -> Array:
        """Drop, add or swap one of the free groups while that lowers the cost."""
        flips = np.eye(len(choice), dtype=bool)
        while free.any():
            options = np.vstack([choice, choice ^ flips[free]])
            if not (best := np.argmin(self._costs(options))):
                swaps = flips[free & choice][:, None] | flips[free & ~choice]
                options = np.vstack([choice, choice ^ swaps.reshape(-1, len(choice))])
                if not (best := np.argmin(self._costs(options))):
                    break
            choice = options[best]
        return choice

    def choose(self, needed: Collection[Group] = ()) -> Choice:
        """Start with every group, and keep those that are worth their price."""
        groups = self._groups
        free = np.array([group not in needed for group in groups], bool)
        choice = self._descend(np.ones(len(groups), bool), free)
        found, left = tuple(compress(groups, choice)), list(compress(groups, ~choice))
        additions = np.eye(len(groups), dtype=bool)[~choice]
        cost, *costs = self._costs(np.vstack([choice, choice | additions]))
        cost_with = dict(zip(left, costs, strict=True))
        even = cost + tuning.FOUND_EVIDENCE  # the cost at odds of one to one
        limit = even + tuning.EXCLUDED_EVIDENCE
        suspect = found or self._discount > 1  # sensors with one error tend to have more
        if len({group.key for group in found}) >= tuning.UNCALIBRATED_BLOCKS:
            even = limit = math.inf
        begun = {(group.key, group.kind) for group in found if group.kind == 'soft_iron'}
        undecided = [
            g for g in left if suspect and (cost_with[g] < limit or (g.key, g.kind) in begun)
        ]

        likely = [g for g in undecided if cost_with[g] < even]
        prior, whole = self._prior([*found, *likely], undecided), self._likelihood
        covariance = np.linalg.inv(self._J + np.diag(prior))
        cost = whole.c + _cost(whole.d, whole.J, prior) + tuning.FOUND_EVIDENCE * len(found)
        return Choice(found, tuple(undecided), covariance @ self._d, covariance, cost)


def _cost(d: Array, J: Array, prior: Array) -> float:
    posterior = J + np.diag(prior)
    gain = d @ np.linalg.solve(posterior, d)
    return float(np.linalg.slogdet(posterior)[1] - np.log(prior).sum() - gain)
