"""Whether the gyro or the dynamics should drive the filter, judged by a fit under each.

The gyro needs no model of the body, so it leads unless the dynamics fit the samples and are of use.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adcs_ros.estimation.core.odds import DECISIVE
from adcs_ros.estimation.planning.plan import Structure
from adcs_ros.estimation.self_calibration.fit import Fit
from adcs_ros.estimation.self_calibration.possible_errors import Group

USEFUL_VARIANCE_SHARE = 0.8
"""[1] Of the attitude's variance under the gyro. Dynamics that leave more only add risk."""


def options(structure: Structure, sparse: bool) -> list[Structure]:
    """The gyro's is first."""
    choices = [(False, False), (True, False), (True, True)][: 2 + sparse]
    return [replace(structure, dynamics=a, gyro_snapshots=b) for a, b in choices]


def is_in_doubt(fit: Fit | None, before: Fit | None) -> bool:
    """Of the dynamics that lead. An error in them can pass for one of the gyro."""
    return not fit or not fit.is_smooth or bool(_gyro_errors(fit) - _gyro_errors(before))


def choose(fits: Sequence[Fit | None], present: Structure) -> Fit | None:
    """From one fit for each of the `options`."""
    by_gyro, *others = fits
    gyro_cost = by_gyro.choice.cost if by_gyro and not by_gyro.shows_a_fault else math.inf

    def may_lead(fit: Fit) -> bool:
        if fit.shows_a_fault:
            return False
        if not by_gyro or fit.choice.cost < gyro_cost - DECISIVE:
            return fit.is_smooth or present.dynamics
        as_good = fit.choice.cost < gyro_cost + DECISIVE
        of_use = _variance(fit) < USEFUL_VARIANCE_SHARE * _variance(by_gyro)
        return as_good and of_use and fit.is_smooth

    leaders = [fit for fit in others if fit and may_lead(fit)]
    return min(leaders, key=lambda fit: fit.choice.cost, default=by_gyro)


def _gyro_errors(fit: Fit | None) -> set[Group]:
    return {group for group in fit.choice.found if group.key[0] == 'gyro_gain'} if fit else set()


def _variance(fit: Fit) -> float:
    return float(np.trace(fit.at_end()[2][:3, :3]))
