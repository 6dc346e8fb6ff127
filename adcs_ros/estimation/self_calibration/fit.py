"""The best explanation of the history under one structure, and how good it is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.monitors import persistence
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration import changes, noise
from adcs_ros.estimation.self_calibration.evidence import Choice, Evidence, Likelihood
from adcs_ros.estimation.self_calibration.search import angle_between, search
from adcs_ros.estimation.self_calibration.trial import Guess, Pass, Trial
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply
from adcs_ros.samples import Array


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

    def guess_for(self, trial: Trial) -> Guess | None:
        candidates = trial.candidates
        if (self.t, self.keys) != (trial.first_t, tuple(candidates.slices)):
            return None
        # A parameter that was held at zero, or is now, keeps nothing but rounding errors.
        ratio = candidates.sigma / self.sigma
        ratio[np.abs(np.log(ratio)) > -math.log(tuning.OFF_SHARE) / 2] = 0.0
        z = np.divide(self.z, ratio, out=np.zeros_like(ratio), where=ratio > 0)
        return Guess(self.q, z, _narrowed(self.J * np.outer(ratio, ratio)))


@dataclass(frozen=True)
class Fit:
    trial: Trial
    last_pass: Pass
    likelihood: Likelihood
    choice: Choice
    ambiguity_variance: float = 0.0

    @property
    def leaves_white_residuals(self) -> bool:
        return _largest_share(self.last_pass) < tuning.EXPLAINED_SHARE

    @property
    def is_implausible(self) -> bool:
        """As when axes or units are wrong, which a calibration must not paper over."""
        too_large = np.abs(self.choice.z[3:]).max(initial=0) > tuning.PLAUSIBLE_SIGMAS
        drift = self.last_pass.estimator.bank.filters[MAIN].q_scale_bias_walk
        too_large |= drift > tuning.HOPELESS_DRIFT and not self.trial.model.is_plain
        return bool(too_large) or _largest_share(self.last_pass) > tuning.HOPELESS_SHARE

    def misfits(self, index: int) -> bool:
        """Whether a sensor has changed in a way that no hypothesis explains."""
        innovations, edge = self.last_pass.innovations, tuning.EDGE_SAMPLES
        outliers = ~innovations['fused'][innovations['sensor'] == index]
        at_edge = max(outliers[:edge].sum(), outliers[-edge:].sum()) >= edge / 2
        is_explained = self.last_pass.estimator.sensors.each[index].distrusted
        many = outliers.sum() > tuning.MOST_OUTLIER_SHARE * len(outliers)
        return bool(at_edge or (many and not is_explained))

    @property
    def shows_a_fault(self) -> bool:
        """Whether some sensor misfits, or is wrong by more than a calibration could be."""
        return any(map(self.misfits, range(len(self.trial.setup.kinds)))) or self.is_implausible

    @property
    def systematic_variance(self) -> float:
        """What the directions' wander may leave in the attitude and the mounts, rad² on each axis.

        A wander that is larger than the white noise has a cause, such as a reflection. If that
        follows the attitude, it does not average out.
        """
        candidates = self.trial.candidates
        return sum(
            (tuning.SYSTEMATIC_SHARE * noise.wander / candidates.lengths[index]) ** 2
            for index, noise in self.trial.model.noises.items()
            if noise.wander > candidates.white_sigmas[index]
            and ('mag_bias', index) not in candidates.slices
        )

    @property
    def is_smooth(self) -> bool:
        """Under the dynamics: whether they fit. If not, their misfit could pass for any error."""
        torque_scale = self.last_pass.estimator.bank.filters[MAIN].q_scale_white
        return not self.last_pass.knocks and torque_scale < tuning.MOST_TORQUE_SCALE

    def next_guess(self, share: float = tuning.SEARCH_SHARE) -> Guess:
        z, sigma = self.choice.z.copy(), self.trial.candidates.sigma
        q = multiply(from_rotation_vector(z[:3] * sigma[:3]), self.last_pass.guess.q)
        z[:3] = 0.0
        return Guess(q, z, _narrowed(self.likelihood.J, share))

    def start(self) -> Start:
        candidates, guess = self.trial.candidates, self.next_guess()
        sure = not self.ambiguity_variance and not self.trial.has_one_direction
        return Start(
            self.trial.first_t,
            tuple(candidates.slices),
            guess.q,
            guess.z,
            self.likelihood.J,
            candidates.sigma,
            sure,
        )

    def at_end(self) -> tuple[Array, Array, Array]:
        """The pass's last quaternion, states and covariance, had it run with the chosen prior."""
        trial, result, sigma = self.trial, self.last_pass, self.trial.candidates.sigma
        before = trial.covariance(result)
        regression = np.linalg.solve(before, result.covariance[trial.first] / sigma[:, None]).T
        change = regression @ (self.choice.z - result.z)
        P = result.covariance + regression @ (self.choice.covariance - before) @ regression.T
        x = result.x[: len(P)] + change
        return multiply(from_rotation_vector(change[:3]), result.q), x, P


def best_fit(trial: Trial, start: Start | None, weighs: bool) -> Fit | None:
    """Go on from the last fit. Search afresh if there is none, or if that leaves doubt.

    If it `weighs`, the fit may end under another error model than the trial's.
    """
    guess, found, fits = start.guess_for(trial) if start else None, [], []
    if not guess and (found := search(trial)):
        guess = found[0].guess
    if not guess:
        return None
    weighed = changes.weigh(trial, guess) if weighs else changes.Weighed(trial, trial.run(guess))
    trial, spread, noises = weighed.trial, weighed.spread, trial.model.noises
    fit = _refine(trial, weighed.result)
    if fit and weighs and (fit.is_smooth or not trial.structure.dynamics):
        fit = _with_likeliest_noise(fit)
        trial = fit.trial
    if fit:
        fit = _polished(fit)
        is_sure = start and start.is_sure and not found
        if is_sure and fit.leaves_white_residuals and not fit.shows_a_fault:
            return replace(fit, ambiguity_variance=_if_ambiguous(spread))
        fits.append(fit)
    for result in found if found and trial.model.noises == noises else search(trial):
        first = _step(trial, result)
        again = first and trial.run(first.next_guess())
        if not again or any(_same(again, fit.last_pass) for fit in fits):
            continue
        if fit := _refine(trial, again):
            fits.append(_polished(fit))
    if not fits:
        return None
    best = min(fits, key=lambda fit: fit.choice.cost)
    temper = tuning.RIVAL_TEMPER / _discount(best.last_pass)
    weights = np.exp([temper * (best.choice.cost - fit.choice.cost) / 2 for fit in fits])
    angles = np.array([angle_between(best.last_pass.q, fit.last_pass.q) for fit in fits])
    spread += float(weights @ np.where(angles > tuning.SAME_ATTITUDE, angles**2, 0) / weights.sum())
    return replace(best, ambiguity_variance=_if_ambiguous(spread))


def _polished(fit: Fit) -> Fit:
    """With the Jacobians at its estimate. After a gap, that pass may find another solution."""
    again = _step(fit.trial, fit.trial.run(fit.next_guess(tuning.LAST_SHARE)))
    apart = angle_between(again.last_pass.q, fit.at_end()[0]) if again else math.inf
    return again if again and apart < tuning.START_SIGMA else fit


def _if_ambiguous(spread: float) -> float:
    return spread if spread > tuning.AMBIGUOUS_VARIANCE else 0.0


def _with_likeliest_noise(fit: Fit) -> Fit:
    sensors = list(fit.trial.candidates.white_sigmas)
    for _ in range(tuning.NOISE_ROUNDS):
        if gyro := noise.with_likelier_gyro(fit.trial, fit.last_pass):
            fit = _refine(*gyro) or fit
        if not (noises := noise.likelier(fit.trial, fit.last_pass, sensors)):
            break
        trial, sensors = noise.with_noises(fit.trial, noises), list(noises)
        guess = noise.guess_for(trial, fit.trial, fit.next_guess())
        if not (better := _refine(trial, trial.run(guess))):
            break
        fit = better
    return fit


def _same(first: Pass, second: Pass) -> bool:
    no_better = first.cost > second.cost - tuning.SEARCH_MARGIN
    return no_better and angle_between(first.q, second.q) < tuning.SAME_ATTITUDE


def _narrowed(J: Array, share: float = tuning.SEARCH_SHARE) -> Array:
    """The prior of a pass: what the last one found, and what keeps the rest in the linear range."""
    prior = np.ones(len(J)) / share**2
    prior[:3] = (tuning.FIRST_ATTITUDE_SIGMA / tuning.START_SIGMA) ** 2
    return J * tuning.PASS_SHARE + np.diag(prior)


def _largest_share(result: Pass) -> float:
    estimator = result.estimator
    sensors = estimator.sensors.each[: estimator.sensors.count]
    records = [estimator.bank.persistence[s.index] for s in sensors if not s.spec.correlation_time]
    return max(map(persistence.share, records), default=0.0)


def _discount(result: Pass) -> float:
    return 1 + tuning.CORRELATION_SAMPLES * _largest_share(result)


def _step(trial: Trial, result: Pass) -> Fit | None:
    if not math.isfinite(result.cost):
        return None
    try:
        likelihood = trial.likelihood(result)
        choice = Evidence(trial.candidates, likelihood, _discount(result)).choose()
    except np.linalg.LinAlgError:
        return None
    return Fit(trial, result, likelihood, choice) if math.isfinite(choice.cost) else None


def _refine(trial: Trial, result: Pass) -> Fit | None:
    """Pass after pass, each from the estimate of the one before, until that stops moving."""
    fit = _step(trial, result)
    for _ in range(tuning.MOST_ITERATIONS):
        if not fit:
            break
        step = fit.choice.z - fit.last_pass.guess.z
        moved = np.count_nonzero(np.abs(step) > tuning.OFF_SHARE)
        if step @ np.linalg.solve(fit.choice.covariance, step) < tuning.CONVERGED_STEP * moved:
            return fit
        fit = _step(trial, trial.run(fit.next_guess()))
    # It has not settled, so the gain that its last step promises cannot be believed.
    return fit and replace(
        fit, choice=replace(fit.choice, cost=max(fit.choice.cost, fit.last_pass.cost))
    )
