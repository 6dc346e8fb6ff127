"""Which groups of errors the samples ask for.

A pass of the filter gives the samples' likelihood as a Gaussian in the parameters. In units of the
prior, z = (θ − known) / σ, with the information J and the gradient d (Eq. 8.6):

    −2 ln L(z) = c − 2 dᵀz + zᵀ J z

Any choice of groups is a prior Λ, in which the others are pinned at zero. Its cost, −2 ln of its
evidence, and its estimate follow without another pass (Eq. 8.7):

    cost = c − dᵀ (J + Λ)⁻¹ d + ln det (J + Λ) − ln det Λ,    ẑ = (J + Λ)⁻¹ d
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import expit, logit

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

    def _priors(self, shares: Array) -> Array:
        """The diagonal of Λ, for rows that give each group a share of its prior variance."""
        return 1 / np.maximum(shares @ self._members, self._off**2)

    def _misfits(self, shares: Array) -> Array:
        """Eq. 8.7 without c."""
        priors = self._priors(shares.astype(float))
        return costs_of_subsets(self._d, self._J, priors, priors < tuning.OFF_SHARE**-2 / 2)

    def _costs(self, choices: Array) -> Array:
        """With the price of each group. A choice has a flag for each."""
        return np.asarray(self._misfits(choices) + tuning.FOUND_EVIDENCE * choices.sum(axis=1))

    def _chances(self, found: Array) -> Array:
        """Of each group being there, where the sensors are uncalibrated (Eq. 8.14)."""
        chances, prior_odds = np.where(found, 1.0, tuning.ERROR_CHANCE), logit(tuning.ERROR_CHANCE)
        for k in [*range(len(chances))] * tuning.CHANCE_ROUNDS:
            shares = np.tile(chances, (2, 1))
            shares[:, k] = 0.0, 1.0
            without, with_it = self._misfits(shares)
            chances[k] = expit((without - with_it) / 2 + prior_odds)
        is_kept = found | (chances > tuning.LEAST_CHANCE)
        return np.asarray(is_kept * np.maximum(chances, tuning.LEAST_CHANCE))

    def _descend(self, choice: Array) -> Array:
        """Drop, add or swap one group while that lowers the cost."""
        flips = np.eye(len(choice), dtype=bool)
        while len(choice):
            options = np.vstack([choice, choice ^ flips])
            if not (best := np.argmin(self._costs(options))):
                swaps = flips[choice][:, None] | flips[~choice]
                options = np.vstack([choice, choice ^ swaps.reshape(-1, len(choice))])
                if not (best := np.argmin(self._costs(options))):
                    break
            choice = options[best]
        return choice

    def choose(self) -> Choice:
        """Start with every group, and keep those that are worth their price."""
        groups = self._groups
        choice = self._descend(np.ones(len(groups), bool))
        suspect = choice.any() or self._discount > 1  # sensors with one error tend to have more
        chances = self._chances(choice) if suspect else np.zeros(len(groups))
        found = tuple(compress(groups, choice))
        undecided = tuple(compress(groups, ~choice & (chances > 0)))
        prior, whole = self._priors(chances), self._likelihood
        covariance = np.linalg.inv(self._J + np.diag(prior))
        cost = whole.c + _cost(whole.d, whole.J, prior) + tuning.FOUND_EVIDENCE * len(found)
        return Choice(found, undecided, covariance @ self._d, covariance, cost)


def _cost(d: Array, J: Array, prior: Array) -> float:
    posterior = J + np.diag(prior)
    gain = d @ np.linalg.solve(posterior, d)
    return float(np.linalg.slogdet(posterior)[1] - np.log(prior).sum() - gain)
