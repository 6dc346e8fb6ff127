"""Handing a fit to the running filter, or to the pass that smooths."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.aiding.gyro_driven import NOISY_GYRO_SCALE
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.baselines.magnetometer_batch import SMOOTHING_INFLATION
from adcs_ros.estimation.core.sensor_status import SOUND_SAMPLES, Reason, clear, report
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, Key, Prior
from adcs_ros.estimation.faults import isolation
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models.kinematics import as_gain
from adcs_ros.estimation.monitors.adaptive_r import CLEAR_EXCESS
from adcs_ros.estimation.planning.build import configured_priors, follow_plan
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.planning.state_layout import StateLayout
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.self_calibration import changes
from adcs_ros.estimation.self_calibration.error_model import Change, ErrorModel
from adcs_ros.estimation.self_calibration.fit import Fit
from adcs_ros.estimation.self_calibration.learnt import covariance_if_held
from adcs_ros.estimation.self_calibration.possible_errors import CLOCK, GYRO_BIAS, OF_THE_PROCESS
from adcs_ros.estimation.self_calibration.search import START_SIGMA
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.estimation.step.estimator_state import EstimatorState, restart
from adcs_ros.numerics.samples import Array

CONSTANT_WALK = 1e-5
"""[prior σ/√s] Lets a learnt constant move by 1 % of its prior in a fortnight."""
CLOCK_WALK = 0.01
"""[s/√s] A second an orbit, as a TLE's error grows."""
UNSEEN_SHARE = 0.15
"""[1] Of its prior σ, for a delay that a steady spin hides. Most delays are small."""
YOUNG_SAMPLES = 3.0
"""[observations for each learnt state] While they are few, the products of the errors matter, and
a linear filter's σ is too small: by half at this many, in emulated runs."""


def plan_of(fit: Fit) -> Plan:
    """With the groups that were found or are undecided, and no other."""
    problem, (_, x, P) = fit.problem, fit.at_end()
    configured = configured_priors(problem.setup, problem.structure)
    groups = {*fit.choice.found, *fit.choice.undecided}
    likely = {group.key for group in groups - set(fit.choice.unlikely)} | problem.model.changed()
    likely |= {('mag_bias', sensor) for name, sensor in likely if name == 'slopes'}
    likely.update(configured)
    keys = likely | {group.key for group in groups}
    learnt: dict[Key, Prior] = {}
    for key, at in problem.candidates.slices.items():
        if key in OF_THE_PROCESS or key not in keys:
            continue
        block, sigma = problem.layout.slices[key], problem.candidates.sigma[at]
        walk: ArrayLike | None = CLOCK_WALK if key == CLOCK else CONSTANT_WALK * sigma
        if key in likely and key[0] in ('mag_bias', 'drag_arm'):
            walk = problem.plan.learnt[key].walk
        learnt[key] = Prior(np.sqrt(np.abs(P.diagonal()[block])), walk, x[block])
        if key[0] == 'gyro_gain':
            learnt[key] = replace(learnt[key], to_learnt=as_gain)
    for name, sensor in likely & set(learnt):
        if name in ('mag_bias', 'soft_iron'):
            key = 'mag_sensitivity', sensor
            learnt[key] = replace(problem.plan.learnt[key], initial=x[problem.layout.slices[key]])
    for key, prior in problem.model.added_blocks().items():
        learnt[key] = replace(prior, initial=x[problem.layout.slices[key]])
    return replace(
        problem.plan, learnt=learnt, clock=problem.plan.clock if CLOCK in learnt else 0.0
    )


def adopt(estimator: EstimatorState, fit: Fit, plan: Plan, news: list[Change]) -> StateLayout:
    """The filter goes on from the end of the fit, and clears the faults that it had suspected.

    `news` are those of the fit's changes that are to be reported.
    """
    problem, fitted, (q, x, P) = fit.problem, fit.last_pass.estimator, fit.at_end()
    before = _bias(estimator)
    layout = follow_plan(estimator, problem.setup, plan)
    active = [key for key in layout.slices if key in layout.priors]
    kept = np.r_[(slice(0, 3), *(problem.layout.slices[key] for key in active))]
    banks.start_from_fit(estimator.bank, q, x[kept[3:]], P[np.ix_(kept, kept)])
    if fitted.bank.multi_hypothesis_active:  # one filter would settle that angle too soon
        axis = np.linalg.eigh(P[:3, :3])[1][:, -1]
        banks.add_attitude_covariance(estimator.bank, UNKNOWN_VARIANCE * np.outer(axis, axis))
    main, last = estimator.bank.filters[MAIN], fitted.bank.filters[MAIN]
    for k, link in enumerate(estimator.housekeeping.links[: estimator.housekeeping.count]):
        link.value = fitted.housekeeping.links[k].value
        if link.slope and link.bias >= layout.states:  # a held bias is back at zero housekeeping
            banks.move_bias(estimator.bank, link.bias, link.slope, link.value)
    main.q_scale_white, main.q_scale_bias_walk = last.q_scale_white, last.q_scale_bias_walk
    estimator.dynamics, estimator.ahrs = fitted.dynamics, fitted.ahrs
    estimator.bank.whiteness = fitted.bank.whiteness
    for index, series in enumerate(fitted.bank.pulses):  # the fit may have left some pulses out
        if series.count >= estimator.bank.pulses[index].count:
            estimator.bank.pulses[index] = series
    estimator.search.searching = estimator.search.checking = False
    estimator.backup_test.unresolved, estimator.backup_test.failures = False, 0
    estimator.inconsistency_variance, estimator.ambiguity_variance = 0.0, fit.ambiguity_variance
    estimator.calibration_variance = _unseen_variance(fit) if plan.learnt else 0.0
    if len(fit.choice.found + fit.choice.undecided) < max(len(problem.candidates.groups), 1):
        estimator.calibration_variance += problem.setup.estimator.calibration_sigma**2
    learnt_states = sum(np.size(prior.sigma) for prior in plan.learnt.values())
    estimator.young_samples = YOUNG_SAMPLES * learnt_states
    for index in sorted(set(range(estimator.sensors.count)) - problem.faulty):
        sensor, theirs = estimator.sensors.each[index], fitted.sensors.each[index]
        estimator.bank.noise_levels[index] = fitted.bank.noise_levels[index]
        sensor.noise_scale, sensor.has_residual = theirs.noise_scale, False
        sensor.outliers = sensor.large_steps = 0
        sensor.consistent_samples = max(theirs.consistent_samples, SOUND_SAMPLES * sensor.proven)
        sensor.proven = True
        drifts = index == estimator.sensors.gyro and main.q_scale_white > NOISY_GYRO_SCALE
        quiet = sensor.noise_scale < CLEAR_EXCESS and not drifts
        if sensor.condition == Condition.BIASED or (sensor.condition == Condition.NOISY and quiet):
            clear(estimator.sensors, sensor)
    if gaps := changes.gaps(problem):  # the next gap is taken to be like the last
        steps = [dict(change.sigmas) for change in problem.model.changes if change.t == gaps[-1]]
        estimator.gyro.reboot_variance = sum(step[GYRO_BIAS] ** 2 for step in steps)
    for change in news:
        _report(estimator, change, before)
    return layout


def _bias(estimator: EstimatorState) -> tuple[Array, Array]:
    """The gyro's, and its covariance."""
    (_, x, P), at = banks.main_estimate(estimator.bank), estimator.bank.model.index.gyro_bias
    return x[at : at + 3], P[at : at + 3, at : at + 3]


def _report(estimator: EstimatorState, change: Change, before: tuple[Array, Array]) -> None:
    sensors, (bias, covariance) = estimator.sensors, _bias(estimator)
    if GYRO_BIAS not in dict(change.sigmas):
        sensor = sensors.each[change.sensor]
        report(sensors, sensor, Condition.BIASED, False, Reason.OFFSET_STEP, 0.0)
        sensor.mean_offset[:] = 0.0
        return
    step, is_assumed = bias - before[0], len(change.sigmas) == 1  # as it is after any gap
    has_shown = step @ np.linalg.solve(covariance + before[1], step) > estimator.bank.model.gate
    if has_shown or not is_assumed:
        isolation.blame_gyro(sensors, float(np.linalg.norm(step)))


def _unseen_variance(fit: Fit) -> float:
    """What errors that no state covers may do to the attitude, rad² about each axis."""
    turn = UNSEEN_SHARE * TERMS['delay'].sigma * fit.problem.candidates.steady_rate
    tilt = float(np.linalg.norm(fit.problem.candidates.hidden_soft_iron_sigma()))
    return (turn**2 + tilt**2) / 3


def abandon(estimator: EstimatorState, setup: FilterSetup, configured: Plan) -> StateLayout:
    """Back to the configured model, from nothing, and with the sensors to prove themselves."""
    q, layout = banks.main_estimate(estimator.bank)[0], follow_plan(estimator, setup, configured)
    restart(estimator)
    estimator.bank.filters[MAIN].state.q[:] = q  # not trusted, but the best guess until a sample
    for link in estimator.housekeeping.links[: estimator.housekeeping.count]:
        link.value = 0.0  # as the configured biases are
    estimator.ambiguity_variance = estimator.young_samples = 0.0
    estimator.calibration_variance = setup.estimator.calibration_sigma**2
    estimator.trigger.longest_quiet = 0
    for sensor in estimator.sensors.each[: estimator.sensors.count]:
        sensor.proven, sensor.consistent_samples, sensor.has_residual = False, 0, False
    return layout


@dataclass(frozen=True)
class SmootherPrior:
    """What a whole log has shown, for a second pass over it."""

    plan: Plan
    calibration_variance: float = 0.0
    ambiguity_variance: float = 0.0
    t: float = np.inf
    """The stamp of the first state, which is infinite if there is none."""
    q: Array = field(default_factory=lambda: np.eye(4)[3])
    covariance: Array = field(default_factory=lambda: np.eye(3))
    """Of the attitude, and of `x` if that is given."""
    first_channels: dict[tuple[int, int], float] = field(default_factory=dict)
    x: Array | None = None
    """The additive states, where they are not the plan's."""
    changes: tuple[Change, ...] = ()
    periods: tuple[float, ...] = ()


def smoother_prior(
    estimator: EstimatorState,
    plan: Plan,
    layout: StateLayout,
    fit: Fit,
    model: ErrorModel,
    whole: bool,
) -> SmootherPrior:
    """The constants are held at their last values, and the biases start from their first."""
    x = banks.main_estimate(estimator.bank)[1]
    candidates, guess = fit.problem.candidates, fit.next_guess()
    covariance = fit.choice.covariance * np.outer(candidates.sigma, candidates.sigma)
    covariance = SMOOTHING_INFLATION * covariance
    first, learnt = candidates.known + guess.z * candidates.sigma, {}
    for key, at in candidates.slices.items():
        moves = (
            key in OF_THE_PROCESS or key[0] in ('mag_bias', 'drag_arm') or key in model.changed()
        )
        if moves and key in layout.priors:
            sigma = np.minimum(np.sqrt(covariance.diagonal()[at]), candidates.sigma[at])
            walk = np.sqrt(estimator.bank.model.walk_variance[layout.slices[key]])
            walk = walk[0] if key == GYRO_BIAS else walk
            learnt[key] = replace(layout.priors[key], sigma=sigma, walk=walk, initial=first[at])
    drifting = [
        key for key in plan.learnt if key[0] == 'mag_sensitivity' or key in model.added_blocks()
    ]
    learnt |= {key: replace(plan.learnt[key], initial=0.0) for key in drifting}
    held = {key: x[layout.slices[key]] for key in plan.learnt if key not in learnt}
    narrowing = min(1.0, START_SIGMA**2 / np.trace(covariance[:3, :3]))
    return SmootherPrior(
        replace(plan, learnt=learnt, held=dict(plan.held) | held),
        np.linalg.eigvalsh(covariance_if_held(estimator, layout, held))[-1],  # the worst axis
        estimator.ambiguity_variance,
        fit.problem.first_t if whole else np.inf,
        guess.q,
        narrowing * covariance[:3, :3],
        candidates.first_channels,
        changes=model.changes,
        periods=tuple(fit.problem.periods),
    )


def prepare(estimator: EstimatorState, known: SmootherPrior) -> None:
    estimator.calibration_variance = known.calibration_variance
    estimator.ambiguity_variance = known.ambiguity_variance
    estimator.gyro.reboot_variance = 0.0  # the changes say which gaps were reboots
    for link in estimator.housekeeping.links[: estimator.housekeeping.count]:
        if link.bias == estimator.bank.model.index.gyro_bias:
            link.value = known.first_channels.get((link.source, link.channel), 0.0)


def start_again(estimator: EstimatorState, known: SmootherPrior) -> None:
    """Call just before the stamp of the first state."""
    bank, n = estimator.bank, estimator.bank.model.index.states
    P = np.diag(bank.model.initial_variance[:n])
    P[: len(known.covariance), : len(known.covariance)] = known.covariance
    banks.start_from_fit(bank, known.q, bank.model.initial[3:n] if known.x is None else known.x, P)
    estimator.search.searching = False
    bank.filters[MAIN].q_scale_bias_walk = 1.0
    for sensor, period in zip(estimator.sensors.each, known.periods, strict=False):
        if sensor.usable and period < np.inf:  # stray samples from long before would spoil it
            sensor.period, sensor.usable = period, max(sensor.usable, 2)
    record = estimator.dynamics.record
    estimator.t = record.failed_at = record.suspended_until = -np.inf
    estimator.seeded, estimator.dynamics.knows_rate = True, False
