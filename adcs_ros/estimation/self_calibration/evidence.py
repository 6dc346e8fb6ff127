"""Which groups of errors the samples ask for.

A pass of the filter gives the samples' likelihood as a Gaussian in the parameters. In units of the
prior, z = (θ − known) / σ, with the information J and the gradient d (Eq. 8.6):

    −2 ln L(z) = c − 2 dᵀz + zᵀ J z

With every group in, z has the mean m and the covariance C. Leaving a group out conditions that
estimate on the group being zero, to within the variance V that the configuration gives it. The cost
of doing so, which is −2 ln of the odds, needs no further pass (Eq. 8.7):

    cost = mᵀ (C + V)⁻¹ m + ln det (C + V) − ln det (I + V),    over the group's own elements
"""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from adcs_ros.estimation.core.odds import OVERWHELMING, PROVEN
from adcs_ros.estimation.self_calibration.possible_errors import OFF_SHARE, Group, PossibleErrors
from adcs_ros.numerics.samples import Array

SPLIT_EVIDENCE = 3.0
"""[χ²] Against one part of a block being there without the others: odds of 4 to 1."""
MOST_SUBSETS = 24
"""[subsets] Of the groups, that are weighed at a time. The others hardly add to any chance."""
LEAST_CHANCE = 0.02
"""[1] A group that is less likely is left out of the filter, to save its time."""
LEAST_USUAL_CHANCE = 0.05
"""[1] For an error that hardly any sensor is free of. The samples may rule out a large one, and yet
hide a small one that matters: a hard iron of 1 µT tilts a held satellite by degrees."""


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
    unlikely: tuple[Group, ...]
    """Of those, the ones that are kept only because they are usual. They do not drift."""
    z: Array
    covariance: Array
    cost: float


def choose(
    candidates: PossibleErrors, likelihood: Likelihood, discount: float, is_plain: bool
) -> Choice:
    """`discount` is how many samples count as one. A plain error model blames no sensor."""
    d, J = likelihood.d / discount, likelihood.J / discount
    groups = [group for group in candidates.groups if not candidates.is_configured(group)]
    groups.sort(key=lambda group: -len(group.elements))  # while the subsets are still few
    members = [candidates.indices(group) for group in groups]
    off = np.square(candidates.off_sigma / candidates.sigma)

    def prior(shares: Array) -> Array:
        """The diagonal of Λ, where each group has a share of its prior variance."""
        variance = off.copy()
        for at, share in zip(members, shares, strict=True):
            variance[at] = np.maximum(off[at], share)
        return 1 / variance

    full = np.linalg.inv(J + np.diag(prior(np.ones(len(groups)))))
    subsets, costs = weigh_subsets(full @ d, full, members, off)
    found = subsets[np.argmin(costs + PROVEN * subsets.sum(axis=1))]
    chances, usual = np.zeros((2, len(groups)))
    if found.any() or discount > 1 or not is_plain:  # sensors with one error tend to have more
        logs = _log_prior(groups, subsets) - costs / 2
        chances = np.average(subsets, axis=0, weights=np.exp(logs - logs.max()))
        usual[:] = [LEAST_USUAL_CHANCE * group.is_usual for group in groups]
    is_likely = found | (chances > LEAST_CHANCE)
    is_kept = is_likely | (usual > 0)
    information = prior(np.maximum(is_likely * np.maximum(chances, LEAST_CHANCE), usual))
    covariance = np.linalg.inv(J + np.diag(information))
    cost = likelihood.c + _cost(likelihood.d, likelihood.J, information)
    return Choice(
        tuple(compress(groups, found)),
        tuple(compress(groups, is_kept & ~found)),
        tuple(compress(groups, is_kept & ~is_likely)),
        covariance @ d,
        covariance,
        cost + PROVEN * found.sum(),
    )


def weigh_subsets(
    mean: Array, covariance: Array, members: list[Array], off: Array
) -> tuple[Array, Array]:
    """The likely subsets, with a flag for each group that is in, and the cost of each (Eq. 8.7).

    `off` is the prior variance of each element when its group is out. The groups are decided in
    turn, and the later ones are in meanwhile, so a subset that is dropped early is truly unlikely.
    """
    at = np.concatenate([np.empty(0, int), *members])
    m, C = mean[at][None], covariance[np.ix_(at, at)][None]
    subsets, costs = np.ones((1, len(members)), bool), np.zeros(1)
    for k, own in enumerate(members):
        n, V = len(own), off[own] / np.maximum(1 - off[own], OFF_SHARE)
        whitener = np.linalg.inv(np.linalg.cholesky(C[:, :n, :n] + np.diag(V)))
        e = whitener @ m[:, :n, None]
        log_det = -2 * np.log(whitener.diagonal(axis1=1, axis2=2)).sum(axis=1) - np.log1p(V).sum()
        costs = np.append(costs, costs + np.square(e).sum(axis=(1, 2)) + log_det)
        subsets = np.vstack([subsets, subsets & (np.arange(len(members)) != k)])
        kept = np.flatnonzero(_is_likely(costs) | _is_likely(costs + PROVEN * subsets.sum(axis=1)))
        parents, out = kept % len(m), slice(np.searchsorted(kept, len(m)), None)
        G = C[parents[out], n:, :n] @ whitener[parents[out]].transpose(0, 2, 1)
        subsets, costs, m, C = subsets[kept], costs[kept], m[parents, n:], C[parents, n:, n:]
        m[out] -= (G @ e[parents[out]])[:, :, 0]
        C[out] -= G @ G.transpose(0, 2, 1).copy()
    return subsets, costs


def _is_likely(costs: Array) -> Array:
    ranks = costs.argsort().argsort()
    return (ranks < MOST_SUBSETS) & ~(costs > np.fmin.reduce(costs) + OVERWHELMING)


def _log_prior(groups: list[Group], subsets: Array) -> Array:
    """Any share of the groups is as likely as any other, and a block's parts tend to go together.

    So whoever has left many errors in is expected to have left the hidden ones in too (Eq. 8.14).
    """
    count, keys = subsets.sum(axis=1), [group.key for group in groups]
    first_part = [keys.index(key) for key in keys]
    splits = (subsets != subsets[:, first_part]).sum(axis=1)
    alike = np.array([math.comb(len(groups), k) for k in range(len(groups) + 1)], float)
    return np.asarray(-np.log(alike[count]) - SPLIT_EVIDENCE * splits / 2)


def _cost(d: Array, J: Array, prior: Array) -> float:
    posterior = J + np.diag(prior)
    gain = d @ np.linalg.solve(posterior, d)
    return float(np.linalg.slogdet(posterior)[1] - np.log(prior).sum() - gain)
