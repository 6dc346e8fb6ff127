"""The best explanation of the history under one structure, and how good it is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from adcs_ros.estimation.alignment.multi_hypothesis import DECIDED_VARIANCE
from adcs_ros.estimation.alignment.rivals import SAME_ATTITUDE, angle_between, weighted_spread
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.core.odds import BEYOND_NOISE, DECISIVE, OVERWHELMING
from adcs_ros.estimation.core.sensor_status import HISTORY
from adcs_ros.estimation.faults.recovery import OUTLIERS_TO_TEST
from adcs_ros.estimation.health import EXPLAINED_SHARE
from adcs_ros.estimation.monitors import whiteness
from adcs_ros.estimation.self_calibration import changes, noise
from adcs_ros.estimation.self_calibration.evidence import Choice, Likelihood, choose
from adcs_ros.estimation.self_calibration.possible_errors import (
    DRAG,
    FIRST_ATTITUDE_SIGMA,
    OFF_SHARE,
)
from adcs_ros.estimation.self_calibration.problem import LinearisationPoint, Pass, Problem
from adcs_ros.estimation.self_calibration.search import (
    LINEAR_SHARE,
    PASS_SHARE,
    SEARCH_SHARE,
    START_SIGMA,
    search,
)
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply
from adcs_ros.numerics.samples import Array

FRUITLESS_GROWTH = 1.5
"""[1] Of the samples, from a fit that explained nothing to the next. So a fault costs few fits."""
MOST_ITERATIONS = 6
"""[steps] Of Gauss and Newton's method, or of the choice of noise. Each mostly needs two."""
CONVERGED_STEP = 3.0
"""[χ² for each parameter] A step that is no larger than noise alone would give is the last."""
MOST_OUTLIER_SHARE = 0.4
"""[1] With more, a fit has picked a sensor's samples and not explained them."""
HOPELESS_SHARE = 0.35
"""[1] If more persists, no calibration is to blame, and the fit is as likely to mislead."""
HOPELESS_DRIFT = 3e4
"""[1] On the variance of the bias walk. With so poor a gyro, wander and steps fit anything."""
CORRELATION_SAMPLES = 20.0
"""[samples] For which a persistent residual is taken to last. The evidence is discounted by it."""
MOST_TORQUE_SCALE = 100.0
"""[1] Dynamics that need ten times the configured torque noise do not fit."""


@dataclass(frozen=True)
class Start:
    """What one fit leaves for the next."""

    t: float
    keys: tuple[object, ...]
    q: Array
    z: Array
    J: Array
    sigma: Array
    """The prior's σ, in whose units those two are."""
    is_sure: bool
    """Whether no other attitude fitted about as well, or could yet come to."""

    def guess_for(self, problem: Problem) -> LinearisationPoint | None:
        candidates = problem.candidates
        if self.keys != tuple(candidates.slices):
            return None
        # A parameter that was held at zero, or is now, keeps nothing but rounding errors.
        ratio = candidates.sigma / self.sigma
        ratio[np.abs(np.log(ratio)) > -math.log(OFF_SHARE) / 2] = 0.0
        z = np.divide(self.z, ratio, out=np.zeros_like(ratio), where=ratio > 0)
        if self.t != problem.first_t:  # the history has moved on, and only the constants still hold
            return next((result.guess for result in search(problem, z)), None)
        return LinearisationPoint(self.q, z, _narrowed(self.J * np.outer(ratio, ratio)))


@dataclass(frozen=True)
class Fit:
    problem: Problem
    last_pass: Pass
    likelihood: Likelihood
    choice: Choice
    ambiguity_variance: float = 0.0

    @property
    def leaves_white_residuals(self) -> bool:
        return _largest_share(self.last_pass) < EXPLAINED_SHARE

    @property
    def is_implausible(self) -> bool:
        """As when axes or units are wrong, which a calibration must not paper over."""
        too_large = np.abs(self.choice.z[3:]).max(initial=0) > BEYOND_NOISE
        model, main = self.problem.model, self.last_pass.estimator.bank.filters[MAIN]
        too_large |= main.q_scale_bias_walk > HOPELESS_DRIFT and not model.is_plain
        too_large |= model.gyro_scales[1] > HOPELESS_DRIFT  # from the first sample on
        return bool(too_large) or _largest_share(self.last_pass) > HOPELESS_SHARE

    def misfits(self, index: int) -> bool:
        """Whether a sensor has changed in a way that no hypothesis explains."""
        innovations = self.last_pass.innovations
        outliers = ~innovations['fused'][innovations['sensor'] == index]
        at_edge = max(outliers[:HISTORY].sum(), outliers[-HISTORY:].sum()) >= OUTLIERS_TO_TEST
        is_explained = self.last_pass.estimator.sensors.each[index].distrusted
        many = outliers.sum() > MOST_OUTLIER_SHARE * len(outliers)
        return bool(at_edge or (many and not is_explained))

    @property
    def shows_a_fault(self) -> bool:
        """Whether some sensor misfits, or is wrong by more than a calibration could be."""
        return any(map(self.misfits, range(len(self.problem.setup.kinds)))) or self.is_implausible

    @property
    def is_smooth(self) -> bool:
        """Under the dynamics: whether they fit. If not, their misfit could pass for any error."""
        estimator = self.last_pass.estimator
        has_failed = estimator.dynamics.record.failed_at > -math.inf
        return not has_failed and estimator.bank.filters[MAIN].q_scale_white < MOST_TORQUE_SCALE

    def next_guess(self, share: float = LINEAR_SHARE) -> LinearisationPoint:
        z, sigma = self.choice.z.copy(), self.problem.candidates.sigma
        q = multiply(from_rotation_vector(z[:3] * sigma[:3]), self.last_pass.guess.q)
        z[:3] = 0.0
        return LinearisationPoint(q, z, _narrowed(self.likelihood.J, share))

    def start(self) -> Start:
        candidates, guess = self.problem.candidates, self.next_guess()
        sure = not self.ambiguity_variance and not self.problem.has_one_direction
        return Start(
            self.problem.first_t,
            tuple(candidates.slices),
            guess.q,
            guess.z,
            self.likelihood.J,
            candidates.sigma,
            sure,
        )

    def at_end(self) -> tuple[Array, Array, Array]:
        """The pass's last quaternion, states and covariance, had it run with the chosen prior."""
        problem, result, sigma = self.problem, self.last_pass, self.problem.candidates.sigma
        before = problem.covariance(result)
        regression = np.linalg.solve(before, result.covariance[problem.first] / sigma[:, None]).T
        change = regression @ (self.choice.z - result.z)
        P = result.covariance + regression @ (self.choice.covariance - before) @ regression.T
        x = result.x[: len(P)] + change
        return multiply(from_rotation_vector(change[:3]), result.q), x, P


def best_fit(problem: Problem, start: Start | None, weighs: bool) -> Fit | None:
    """Go on from the last fit. Search afresh if there is none, or if that leaves doubt.

    If it `weighs`, the fit may end under another error model than the problem's.
    """
    guess, found, fits = start.guess_for(problem) if start else None, [], []
    if not guess and (found := search(problem)):
        guess = found[0].guess
    if not guess:
        return None
    weighed = (
        changes.weigh(problem, guess) if weighs else changes.Weighed(problem, problem.run(guess))
    )
    spread, searched_layout = weighed.spread, problem.layout
    fit = _refine(weighed.problem, weighed.result)
    if fit and weighs and (unchanged := _without_young_steps(fit, guess, problem.model.settled)):
        fit, spread = unchanged, 0.0
    problem = fit.problem if fit else weighed.problem
    if fit and not problem.model.has_drag and any(g.key == DRAG for g in fit.choice.found):
        problem = problem.under(replace(problem.model, has_drag=True))
        fit = _refine(problem, problem.run(fit.next_guess()))
    if fit and weighs and (fit.is_smooth or problem.adapts_process):
        fit = _with_likeliest_noise(fit)
        problem = fit.problem
    if fit:
        is_sure = start and start.is_sure and not found
        if is_sure and fit.leaves_white_residuals and not fit.shows_a_fault:
            return replace(fit, ambiguity_variance=_if_ambiguous(spread))
        fits.append(fit)
    for result in found if found and problem.layout is searched_layout else search(problem):
        first = _step(problem, result)
        again = first and problem.run(first.next_guess())
        if not again or any(_same(again, fit.last_pass) for fit in fits):
            continue
        if fit := _refine(problem, again):
            fits.append(fit)
    if not fits:
        return None
    best = min(fits, key=lambda fit: fit.choice.cost)
    angles = np.array([angle_between(best.last_pass.q, fit.last_pass.q) for fit in fits])
    costs = np.array([fit.choice.cost for fit in fits]) / _discount(best.last_pass)
    spread += weighted_spread(angles * (angles > SAME_ATTITUDE), costs)
    return replace(best, ambiguity_variance=_if_ambiguous(spread))


def _without_young_steps(
    fit: Fit, guess: LinearisationPoint, settled: frozenset[float]
) -> Fit | None:
    """Errors that new motion has shown look like a step, until the fit has taken them in."""
    model, gaps = fit.problem.model, changes.gaps(fit.problem)
    young = [c for c in model.changes if c.sigmas and c.t not in (*settled, *gaps)]
    if not young:
        return None
    kept = tuple(change for change in model.changes if change not in young)
    problem = fit.problem.under(replace(model, changes=kept))
    other = _refine(problem, problem.run(guess))
    price = DECISIVE * len(young)
    is_better = other and other.choice.cost < fit.choice.cost + price and not other.shows_a_fault
    return other if is_better else None


def _if_ambiguous(spread: float) -> float:
    return spread if spread > DECIDED_VARIANCE else 0.0


def _with_likeliest_noise(fit: Fit) -> Fit:
    now, model = float(fit.problem.pauses[-1]), fit.problem.model
    grown = now - fit.problem.first_t > FRUITLESS_GROWTH * (
        model.noises_weighed_at - fit.problem.first_t
    )
    if not grown and not _largest_share(fit.last_pass):  # the answer would be the same
        return fit
    fit = replace(fit, problem=fit.problem.under(replace(model, noises_weighed_at=now)))
    sensors = list(fit.problem.candidates.white_sigmas)
    for _ in range(MOST_ITERATIONS):
        if gyro := noise.with_likelier_gyro(fit.problem, fit.last_pass):
            fit = _refine(*gyro) or fit
        result = fit.last_pass
        if any(fit.problem.model.smoothing_times().values()):
            # The iron has made up for a wrong lag, so it must be free to follow a better one.
            result = fit.problem.run(fit.next_guess(SEARCH_SHARE))
        if not (noises := noise.likelier(fit.problem, result, sensors)):
            break
        problem, sensors = noise.with_noises(fit.problem, noises), list(noises)
        guess = noise.guess_for(problem, fit.problem, fit.next_guess())
        if not (better := _refine(problem, problem.run(guess))):
            break
        fit = better
    return fit


def _same(first: Pass, second: Pass) -> bool:
    no_better = first.cost > second.cost - OVERWHELMING
    return no_better and angle_between(first.q, second.q) < SAME_ATTITUDE


def _narrowed(J: Array, share: float = LINEAR_SHARE) -> Array:
    """The prior of a pass: what the last one found, and what keeps the rest in the linear range."""
    prior = np.ones(len(J)) / share**2
    prior[:3] = (FIRST_ATTITUDE_SIGMA / START_SIGMA) ** 2
    return J * PASS_SHARE + np.diag(prior)


def _largest_share(result: Pass) -> float:
    estimator = result.estimator
    sensors = estimator.sensors.each[: estimator.sensors.count]
    records = [estimator.bank.whiteness[s.index] for s in sensors if not s.spec.correlation_time]
    return max(map(whiteness.share, records), default=0.0)


def _discount(result: Pass) -> float:
    return 1 + CORRELATION_SAMPLES * _largest_share(result)


def _step(problem: Problem, result: Pass) -> Fit | None:
    if not math.isfinite(result.cost):
        return None
    try:
        likelihood = problem.likelihood(result)
        is_plain = not problem.model.blames_a_sensor
        choice = choose(problem.candidates, likelihood, _discount(result), is_plain)
    except np.linalg.LinAlgError:
        return None
    return Fit(problem, result, likelihood, choice) if math.isfinite(choice.cost) else None


def _refine(problem: Problem, result: Pass) -> Fit | None:
    """Pass after pass, each from the estimate of the one before, until that stops moving."""
    fit = _step(problem, result)
    for _ in range(MOST_ITERATIONS):
        if not fit:
            break
        step = fit.choice.z - fit.last_pass.guess.z
        moved = np.count_nonzero(np.abs(step) > OFF_SHARE)
        if step @ np.linalg.solve(fit.choice.covariance, step) < CONVERGED_STEP * moved:
            return fit
        fit = _step(problem, problem.run(fit.next_guess()))
    # It has not settled, so the gain that its last step promises cannot be believed.
    return fit and replace(
        fit, choice=replace(fit.choice, cost=max(fit.choice.cost, fit.last_pass.cost))
    )
