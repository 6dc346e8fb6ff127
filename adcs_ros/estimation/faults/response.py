"""Acting on what the monitors have found. Every rule that rescales Q is here."""

import math

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import (
    NOBODY,
    Reason,
    Sensors,
    count_in,
    is_live,
    log_filter_event,
    patience,
    report,
)
from adcs_ros.estimation.faults import isolation
from adcs_ros.estimation.monitors import adaptive_q, bias_step, glr
from adcs_ros.estimation.monitors.adaptive_q import LARGEST_SCALE
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel

NEGLIGIBLE_OFFSET = 1.5
"""[χ² for each sample] Every real sensor has an offset. One within its noise is not a fault."""
TESTS_TO_DISMISS = 4
"""[tests] Before an offset is called negligible. Sound samples before its onset dilute it."""
Q_RAISE = 10.0
"""[1] Of the process noise when it has failed. A few failures then reach any level."""
DYNAMICS_HOLDOFF = 100.0
"""[s] For which the gyro leads after repeated knocks."""
DYNAMICS_LONG_HOLDOFF = 1200.0
"""[s] The same after a slow misfit, which takes long to show again."""
HOLDOFF_GROWTH = 3.0
"""[1] Of the time for which the gyro leads, each time that the dynamics fail again."""
RELAPSE_HOLDOFFS = 10.0
"""[holdoffs] A failure this soon after the last one is a relapse."""
MISFIT_INFLATION = 3.0
"""[1] Is added to the variance of the rate and the bias when the model fails, doubling each σ."""
TOUCH_INFLATION = 100.0
"""[1] Of the knock's square, so that the model says next to nothing about that step."""


class DynamicsRecord:
    """How the model of the body has fared."""

    failed_at: float
    holdoff: float
    """Seconds for which the next failure suspends it."""
    suspended_until: float
    """Until then the gyro leads, and the torque noise may not come down."""


@kernel
def forget_failures(dynamics: DynamicsRecord) -> None:
    dynamics.failed_at = dynamics.suspended_until = -math.inf


@kernel
def review(bank: Bank, sensors: Sensors, dynamics: DynamicsRecord) -> None:
    """Call after each update by a measurement with white noise."""
    if bank.monitors.valid and bank.model.adaptive:
        _adapt_q(bank, sensors, dynamics)
        if glr.is_due(bank.monitors.glr):
            _answer_glr(bank, sensors, dynamics)


@kernel
def _adapt_q(bank: Bank, sensors: Sensors, dynamics: DynamicsRecord) -> None:
    main, uses_dynamics = bank.filters[MAIN], bank.model.uses_dynamics
    if sensors.gyro != NOBODY:
        gyro = sensors.each[sensors.gyro]
        if gyro.isolated or not is_live(sensors, gyro):  # so it cannot lead
            dynamics.suspended_until = -math.inf
    suspended = sensors.now <= dynamics.suspended_until
    # Unknown torques last, so the white noise that best predicts the next sample is too small.
    fitted = adaptive_q.review(bank.monitors.white_fit, main.q_scale_white, uses_dynamics)
    if fitted > main.q_scale_white or not suspended:
        main.q_scale_white = fitted
    fitted = adaptive_q.review(bank.monitors.bias_walk_fit, main.q_scale_bias_walk, False)
    if uses_dynamics and fitted > main.q_scale_bias_walk and not suspended:
        _blame_dynamics(bank, sensors, dynamics, 0.0)
    else:
        main.q_scale_bias_walk = fitted


@kernel
def _answer_glr(bank: Bank, sensors: Sensors, dynamics: DynamicsRecord) -> None:
    found, onset = glr.test(bank.monitors.glr)
    if found < 0 or _is_premature(bank, found, onset):
        glr.advance(bank.monitors.glr, bank.model.index)
        if not bank.model.uses_dynamics:
            bias_step.weigh(bank.monitors.glr)
        return
    suspect = bank.monitors.glr.suspects[found]
    who, hypothesis = suspect.who, suspect.onsets[onset]
    size = g.norm(glr.fault(hypothesis))
    # An unknown torque can pass for a bias. Only one that persists without the model is the gyro's.
    trusted = bank.model.uses_dynamics and sensors.now > dynamics.suspended_until
    if who == glr.RATE_STEP or (who == glr.BIAS_STEP and trusted):
        _blame_dynamics(bank, sensors, dynamics, size)
    elif who == glr.BIAS_STEP:
        isolation.blame_gyro(sensors, size)
    else:
        if not bank.model.handles_faults or _is_negligible(hypothesis):
            glr.reset(bank.monitors.glr, bank.model.index)
            return
        if isolation.defers_fault(sensors):
            return
        sensor = sensors.each[who]
        angle = size / (sensor.magnitude * sensor.spec.to_si) if sensor.spec.has_length else size
        dispensable = isolation.poll_others(sensors, sensor)[0] > 0
        report(sensors, sensor, Condition.BIASED, dispensable, Reason.OFFSET, angle)
    banks.undo_fault(bank, hypothesis)
    glr.reset(bank.monitors.glr, bank.model.index)


@kernel
def _is_premature(bank: Bank, found: int, onset: int) -> bool:
    """At first no onset may lie near the true one. A sensor's step then looks small, or a drift."""
    test, suspect = bank.monitors.glr, bank.monitors.glr.suspects[found]
    if suspect.who < 0:  # a young drift must stand out at a second test
        is_young = suspect.onsets[onset].updates <= TESTS_TO_DISMISS * glr.GLR_STRIDE
        return suspect.who == glr.BIAS_STEP and is_young and test.lead == 1
    return _is_negligible(suspect.onsets[onset]) and test.lead < TESTS_TO_DISMISS


@kernel
def _is_negligible(hypothesis: glr.Hypothesis) -> bool:
    return glr.test_statistic(hypothesis) < NEGLIGIBLE_OFFSET * hypothesis.own_samples


@kernel
def raise_process_noise(bank: Bank, at_least: float) -> None:
    main = bank.filters[MAIN]
    main.q_scale_white = min(max(Q_RAISE * main.q_scale_white, at_least), LARGEST_SCALE)


@kernel
def _blame_dynamics(
    bank: Bank, sensors: Sensors, dynamics: DynamicsRecord, rate_error: float
) -> None:
    index = bank.model.index
    period = 0.0 if sensors.gyro == NOBODY else sensors.each[sensors.gyro].period
    why = Reason.KNOCKED if rate_error else Reason.MODEL_WRONG
    log_filter_event(sensors, Condition.DISTURBED, why, rate_error)
    _suspend_dynamics(bank, dynamics, sensors.now, period, False)
    for at in (index.rate, index.gyro_bias):
        if at:
            banks.inflate(bank, MAIN, at, rate_error**2, MISFIT_INFLATION)


@kernel
def _suspend_dynamics(
    bank: Bank, dynamics: DynamicsRecord, t: float, gyro_period: float, sudden: bool
) -> None:
    """The model has failed. Unless that was one sudden knock, let the gyro lead for a while.

    That is done with a torque noise which changes the rate by more than the gyro's own noise.
    """
    main, model = bank.filters[MAIN], bank.model
    relapse = t - dynamics.failed_at < RELAPSE_HOLDOFFS * dynamics.holdoff
    dynamics.failed_at = t
    if not relapse:
        dynamics.holdoff = DYNAMICS_HOLDOFF
    if gyro_period == 0:
        raise_process_noise(bank, 0.0)
    elif relapse or not sudden:
        largest_inertia = g.trace(g.mat(model.inertia)) / 2  # by the triangle inequality
        torque_variance = largest_inertia**2 * model.gyro_variance / gyro_period**2
        scale = Q_RAISE * torque_variance / model.torque_variance
        main.q_scale_white = max(main.q_scale_white, scale)
        if relapse and t > dynamics.suspended_until:
            dynamics.holdoff *= HOLDOFF_GROWTH
        if not sudden:
            dynamics.holdoff = max(dynamics.holdoff, DYNAMICS_LONG_HOLDOFF)
        dynamics.suspended_until = max(dynamics.suspended_until, t + dynamics.holdoff)


@kernel
def give_way_to_gyro(
    bank: Bank, sensors: Sensors, dynamics: DynamicsRecord, dt: float, rate_change: float
) -> None:
    """The gyro's innovation contradicts the model, as when someone touches the table.

    The model is made to know nothing about that interval. The update then does exactly what a
    gyro-driven filter would.
    """
    if sensors.now - dynamics.failed_at > patience(dt):  # closer knocks are logged as one
        log_filter_event(sensors, Condition.DISTURBED, Reason.KNOCKED, rate_change)
    variance = min(TOUCH_INFLATION * rate_change**2, (math.pi / dt) ** 2)
    banks.add_unknown_torque(bank, variance, dt)
    banks.innovate(bank, MAIN, 1.0)
    _suspend_dynamics(bank, dynamics, sensors.now, dt, True)
    bank.multi_hypothesis_active = False
    if count_in(sensors.each[sensors.gyro].outliers) > 1:  # no single knock, so expect more
        impulse = g.trace(g.mat(bank.model.inertia)) / 3 * rate_change
        raise_process_noise(bank, impulse**2 / dt / bank.model.torque_variance / Q_RAISE)
