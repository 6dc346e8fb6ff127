"""The bank: the main filter, the hypotheses that run beside it, and the monitors that follow it.

The policies above this layer change a covariance only through these functions.
"""

from typing import Annotated, cast

import numpy as np

from adcs_ros.estimation.baselines import sliding_window
from adcs_ros.estimation.baselines.sliding_window import Rule, SlidingWindow
from adcs_ros.estimation.core.sensor_status import SensorStatus
from adcs_ros.estimation.core.state import (
    KNOWN_VARIANCE,
    UNKNOWN_VARIANCE,
    FilterModel,
    FilterState,
    Preintegration,
    attitude_variance,
    boxplus,
    clear_preintegration,
    covariance,
    has_large_angle,
)
from adcs_ros.estimation.filters import kalman, pooling, selection, smoother
from adcs_ros.estimation.filters.pooling import Pool
from adcs_ros.estimation.filters.selection import Workspace
from adcs_ros.estimation.filters.smoother import Segment
from adcs_ros.estimation.models import dispatch, kinematics, process_noise
from adcs_ros.estimation.models.dynamics import Forcing
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.monitors import glr, suite
from adcs_ros.estimation.monitors.adaptive_r import NoiseLevel
from adcs_ros.estimation.monitors.glr import Hypothesis
from adcs_ros.estimation.monitors.pass_cost import PassCost
from adcs_ros.estimation.monitors.pulses import Pulses
from adcs_ros.estimation.monitors.suite import Suite
from adcs_ros.estimation.monitors.whiteness import Whiteness
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.settings import MAX_SOURCES
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel, record
from adcs_ros.numerics.samples import Array

LEAST_TWIST = 3e-4
"""[rad] A smaller correction is not worth turning the covariance for (Eq. 4.12)."""
HYPOTHESES = 8
"""[filters] For an unknown angle. They start 45° apart, so one is near enough to be linear."""

MAIN, BACKUP = 0, 1


class Bank:
    model: FilterModel
    filters: Annotated[list[FilterState], 1 + HYPOTHESES]
    """The main one, and then those that run while it is in question."""
    backup_active: bool
    """One other filter runs; see `faults/recovery`."""
    multi_hypothesis_active: bool
    """They all run; see `alignment/multi_hypothesis`."""
    forcing: Forcing
    measurement: Measurement
    """The one in hand."""
    work: Workspace
    pools: Annotated[list[Pool], MAX_SOURCES]
    observed: bool
    realignments: int

    noise_levels: Annotated[list[NoiseLevel], MAX_SOURCES]
    whiteness: Annotated[list[Whiteness], MAX_SOURCES]
    pulses: Annotated[list[Pulses], MAX_SOURCES]
    scores: Annotated[list[PassCost], MAX_SOURCES]
    monitors: Suite
    window: SlidingWindow
    smoothing: bool
    segment: Segment


@kernel
def running(bank: Bank) -> int:
    """How many of the filters run."""
    return 2 if bank.backup_active else 1 + HYPOTHESES if bank.multi_hypothesis_active else 1


@kernel
def propagate_covariance(bank: Bank) -> None:
    """Bring every covariance to the present."""
    main, step, n = bank.filters[MAIN], bank.work.step, bank.model.index.monitored
    dt = main.preintegration.dt
    if dt <= 0:
        return
    for k in range(running(bank) - 1, -1, -1):  # the main filter's step stays in the workspace
        selection.predict(bank.filters[k], bank.model, bank.forcing, bank.work)
    if bank.window.rule == Rule.WINDOW_Q:
        sliding_window.predict(bank.window, dt, n)
        algebra.accumulate(main.P, bank.window.extra_walk, n, dt)
    if bank.monitors.valid:
        suite.predict(bank.monitors, step, bank.model)
    if bank.smoothing:
        smoother.predict(bank.segment, step, bank.model.index.states)


@kernel
def innovate(bank: Bank, k: int, noise_scale: float) -> float:
    """Set the measurement in hand against one of the filters. Returns its NIS."""
    propagate_covariance(bank)
    selection.innovate(bank.measurement, noise_scale, bank.filters[k], bank.model, bank.work)
    return bank.work.innovation.nis


@kernel
def may_pool(bank: Bank, sensor: SensorStatus) -> bool:
    """Only while nothing is in question."""
    is_sound = sensor.condition == Condition.OK and not sensor.outliers
    is_settled = running(bank) == 1 and not has_large_angle(bank.filters[MAIN])
    is_fast = pooling.is_worthwhile(bank.pools[sensor.index], sensor.period)
    return bank.model.pools_samples and is_fast and is_sound and is_settled


@kernel
def innovate_for_pool(bank: Bank, noise_scale: float) -> float:
    """As if the main filter were exact. The NIS that it returns is a little too large."""
    measurement, state, index = bank.measurement, bank.filters[MAIN].state, bank.model.index
    R = g.mat_scale(dispatch.residual_noise(measurement, state, index), noise_scale)
    residual = dispatch.residual(measurement, state, index)
    kalman.put_residual(bank.work.innovation, residual, R, algebra.whitener(R))
    bank.work.innovation.is_pooled = True
    return bank.work.innovation.nis


@kernel
def innovate_pool(bank: Bank, pool: Pool) -> float:
    """Set a pool's mean against the main filter. Returns what P adds to its samples' costs."""
    innovation, share = bank.work.innovation, 1 / pool.count
    mean, R = g.scale(g.vec(pool.residual), share), g.mat_scale(g.mat(pool.noise), share**2)
    kalman.put_residual(innovation, mean, R, algebra.whitener(R))
    if_exact = kalman.cost(innovation)
    propagate_covariance(bank)
    selection.innovate_linearly(bank.measurement, R, bank.filters[MAIN], bank.model, bank.work)
    kalman.put_residual(innovation, mean, R, g.mat(innovation.whitener))
    return kalman.cost(innovation) - if_exact


@kernel
def stop_pooling(bank: Bank) -> None:
    """The filter has changed, so each sensor's next sample is to be fused by itself."""
    for i in range(MAX_SOURCES):
        bank.pools[i].capacity = 0.0


@kernel
def update_other(bank: Bank, k: int) -> None:
    """Fuse the last innovation into filter k, for which it was made. No monitor follows that."""
    selection.update(bank.filters[k], bank.model.index, bank.work)


@kernel
def feed_others(bank: Bank) -> None:
    """Give the other filters the measurement in hand, which is not in question."""
    for k in range(1, running(bank)):
        innovate(bank, k, 1.0)
        update_other(bank, k)


@kernel
def update(bank: Bank, sensor: int, white: bool) -> None:
    """Fuse the main filter's innovation. Likelihoods mean nothing unless its noise is `white`."""
    main, innovation, index = bank.filters[MAIN], bank.work.innovation, bank.model.index
    n = index.monitored
    if selection.realigns(bank.work):
        reset_linearisation(bank)
    elif bank.smoothing:
        smoother.update(bank.segment, innovation, index.states)
    if innovation.large_angle:
        bank.monitors.valid = False
    elif bank.monitors.valid:
        response = dispatch.error_response(bank.measurement, main.state, index)
        samples = max(bank.pools[sensor].count, 1)
        suite.update(bank.monitors, innovation, response, sensor, samples, white, bank.model)
    pooling.note_update(bank.pools[sensor], innovation)
    before = covariance(main, 0)
    selection.update(main, index, bank.work)
    correction = g.vec(innovation.correction)
    if bank.model.calibrates and index.states > index.core and g.norm(correction) > LEAST_TWIST:
        turn = g.from_rotation_vector(correction)
        twist = g.to_matrix(kalman.twist_about_unknown_axis(turn, before))
        kalman.turn_errors(main, twist, index.states)
        if bank.smoothing:
            smoother.turn(bank.segment, twist, index.states)
    bank.observed = True
    if bank.window.rule == Rule.WINDOW_Q and not innovation.large_angle:
        sliding_window.note_update(bank.window, innovation.correction, n)
    # A pass's monitors take the calibration as known. In a search it is far from that, so they can
    # diverge, and then put more of the attitude's variance down to noise than there is.
    from_noise = g.trace(g.mat(bank.monitors.white_fit.P_slope))
    if n < index.states and not from_noise <= attitude_variance(main):
        bank.monitors.valid = False
    if white and not innovation.large_angle and not bank.monitors.valid:
        suite.reset(bank.monitors, index)


@kernel
def unbias_gain(bank: Bank, noise_level: float) -> None:
    """Call after an update. `noise_level` is the gyro's true variance over the one that is applied.

    The gain error C multiplies the gyro's noise as well as its signal, so a smaller gain always
    seems to fit better. This takes that pull's expectation out of the step again (Eq. 8.8).
    """
    main, innovation, index = bank.filters[MAIN], bank.work.innovation, bank.model.index
    if innovation.large_angle or not bank.monitors.valid:
        return
    Ht, to_body = g.mat(innovation.whitened_Ht), g.to_matrix(g.conjugate(g.quat(main.state.q)))
    pull = g.product(g.product(Ht, g.transposed(Ht)), g.mat(bank.monitors.gyro_noise_share))
    pull = g.sandwich(to_body, pull)
    for i in range(index.states):
        innovation.correction[i] = 0.0
    for j in range(9):
        for i in range(index.states):
            innovation.correction[i] -= (
                noise_level * pull[j // 3][j % 3] * main.P[index.gyro_gain + j, i]
            )
    boxplus(main.state, innovation.correction, 1.0, index)


@kernel
def reset_linearisation(bank: Bank) -> None:
    """The main filter has changed in a way that no linear record can follow."""
    n = bank.model.index.states
    bank.monitors.valid = False
    bank.realignments += 1
    stop_pooling(bank)
    if bank.smoothing:
        smoother.cut(bank.segment, n, 0, n)


@kernel
def reset_covariance(bank: Bank, at: int, count: int, variance: float) -> None:
    """Give some states a fresh start in every filter."""
    n = bank.model.index.states
    for k in range(running(bank)):
        algebra.reset_covariance(bank.filters[k].P, n, at, count, variance)
    if bank.monitors.valid:
        suite.clear_states(bank.monitors, bank.model, at, count)
    if bank.smoothing:
        smoother.cut(bank.segment, n, at, count)


@kernel
def inflate(bank: Bank, k: int, at: int, variance: float, share: float) -> None:
    """Add a variance, and a share of their own, to three states of one filter."""
    P = bank.filters[k].P
    for i in range(at, at + 3):
        P[i, i] += variance + share * P[i, i]


@kernel
def add_attitude_covariance(bank: Bank, extra: Mat) -> None:
    algebra.add_block(bank.filters[MAIN].P, extra, 0, 0)


@kernel
def copy_filter(bank: Bank, target: int, source: int) -> None:
    kalman.copy_filter(bank.filters[target], bank.filters[source], bank.model.index)


@kernel
def set_attitude(bank: Bank, k: int, q: Quat, P: Mat) -> None:
    """Give one filter an attitude that owes nothing to its other states."""
    kf = bank.filters[k]
    algebra.reset_covariance(kf.P, bank.model.index.states, 0, 3, 0.0)
    g.put_mat(kf.P, P)
    g.put(kf.state.q, q)


@kernel
def turn_heading(bank: Bank, angle: float, variance: float) -> None:
    """Set an unknown heading. The velocity and the errors, in reference axes, turn with it."""
    propagate_covariance(bank)
    main, index, step = bank.filters[MAIN], bank.model.index, bank.work.step
    turn = g.from_rotation_vector((0.0, 0.0, angle))
    matrix = g.to_matrix(turn)
    algebra.fill(step.Phi, index.core, index.core, 1.0)
    g.put_mat(step.Phi, matrix)
    if index.velocity:
        at, x = index.velocity, main.state.x
        g.put(step.Phi[at], matrix[0][:2], at)
        g.put(step.Phi[at + 1], matrix[1][:2], at)
        g.put(x, g.rotate(turn, (x[at], x[at + 1], 0.0))[:2], at)
    algebra.transform(main.P, step.Phi, (index.moving, index.core), index.states, step.scratch)
    algebra.reset_covariance(main.P, index.states, 2, 1, variance)
    g.put(main.state.q, g.multiply(turn, g.quat(main.state.q)))
    bank.backup_active = False
    reset_linearisation(bank)


@kernel
def add_unknown_torque(bank: Bank, rate_variance: float, dt: float) -> None:
    """Let a torque have changed the rate during the last dt, after the fact."""
    main, index = bank.filters[MAIN], bank.model.index
    turn = g.scale(g.vec(main.state.x, index.rate), -dt)
    response_body = g.mat_scale(kinematics.mean_rotation(turn), dt)
    response_ref = g.product(g.to_matrix(g.quat(main.state.q)), response_body)
    variance = g.mat_scale(g.IDENTITY, rate_variance)
    process_noise.add_walk(
        main.P, variance, index.rate, response_ref, index.delta_angle, response_body
    )
    bank.monitors.valid = False


@kernel
def turn_all(bank: Bank, turn_ref: Quat) -> None:
    for k in range(running(bank)):
        g.put(bank.filters[k].state.q, g.multiply(turn_ref, g.quat(bank.filters[k].state.q)))


@kernel
def take_back_turn(bank: Bank, turn_body: Vec) -> None:
    """Every filter has just made a turn that may not have happened."""
    propagate_covariance(bank)
    for k in range(running(bank)):
        kf = bank.filters[k]
        turn_ref = g.rotate(g.quat(kf.state.q), turn_body)
        back = g.from_rotation_vector(g.scale(turn_ref, -1.0))
        g.put(kf.state.q, g.multiply(back, g.quat(kf.state.q)))
        algebra.add_block(kf.P, g.outer(turn_ref, turn_ref), 0, 0)
    reset_linearisation(bank)


@kernel
def undo_fault(bank: Bank, hypothesis: Hypothesis) -> None:
    """x ← x ⊞ V f̂ and P ← P + V Σ Vᵀ, for a fault that the GLR has found."""
    main, error = bank.filters[MAIN], bank.work.innovation.correction
    V = bank.monitors.glr.signatures[:, hypothesis.column :]
    size, uncertainty = glr.fault(hypothesis), glr.fault_uncertainty(hypothesis)
    for i in range(bank.model.index.states):
        error[i] = g.dot(g.vec(V[i]), size)
        spread = g.apply(uncertainty, g.vec(V[i]))
        for j in range(i + 1):
            main.P[i, j] = main.P[j, i] = main.P[i, j] + g.dot(spread, g.vec(V[j]))
    boxplus(main.state, error, 1.0, bank.model.index)
    stop_pooling(bank)  # its pools still show the fault


@kernel
def move_bias(bank: Bank, at: int, slope_at: int, change: float) -> None:
    """b ← b + c Δu, for the slope c of a bias against a channel that has changed (Eq. 8.2)."""
    n = bank.model.index.states
    for k in range(running(bank)):
        x, P = bank.filters[k].state.x, bank.filters[k].P
        for i in range(3):
            b, c = at + i, slope_at + i
            x[b] += change * x[c]
            if c < n:
                for j in range(n):
                    P[b, j] += change * P[c, j]
                P[b, b] += change * P[b, c]
                for j in range(n):
                    P[j, b] = P[b, j]


@kernel
def start_from_nothing(bank: Bank) -> None:
    main, model, n = bank.filters[MAIN], bank.model, bank.model.index.states
    algebra.fill(main.P, n, n, 0.0)
    for i in range(n):
        main.P[i, i] = model.initial_variance[i] if i >= 3 else UNKNOWN_VARIANCE
    for i in range(model.index.total):
        main.state.x[i] = model.initial[i]
    g.put(main.state.q, g.NO_TURN)
    g.put(main.state.delta_q, g.NO_TURN)
    clear_preintegration(main.preintegration)
    main.q_scale_white = main.q_scale_bias_walk = 1.0
    sliding_window.reset(bank.window, model.index.monitored)
    bank.backup_active = bank.multi_hypothesis_active = bank.observed = False
    reset_linearisation(bank)


def start_from_fit(bank: Bank, q: Array, x: Array, P: Array) -> None:
    """Hand the main filter the result of a fit. `x` is the additive states that have errors."""
    main, n = bank.filters[MAIN], bank.model.index.states
    main.state.x[:], main.P[: bank.model.index.total] = bank.model.initial, 0.0
    main.state.q[:], main.state.x[3:n], main.P[:n, :n] = q, x, (P + P.T) / 2
    main.state.delta_q[:] = g.NO_TURN
    if at := bank.model.index.delta_angle:  # the fit may have ended within a pool of the gyro
        main.state.x[at : at + 3] = main.P[at : at + 3] = main.P[:, at : at + 3] = 0.0
        main.P[at : at + 3, at : at + 3] = KNOWN_VARIANCE * np.eye(3)
    cast(Array, bank.pools)[:] = record(Pool)
    main.preintegration = record(Preintegration)
    main.q_scale_white, bank.observed = 1.0, True
    bank.backup_active = bank.multi_hypothesis_active = bank.monitors.valid = False
    bank.realignments += 1
    bank.segment.transition[:], bank.segment.changed = 0.0, True


@kernel
def widen(bank: Bank, at: int, variance: float) -> None:
    """Three states of every filter have just stepped, by about this much (Eq. 8.11)."""
    for k in range(running(bank)):
        inflate(bank, k, at, variance, 0.0)
    bank.monitors.valid = False
    stop_pooling(bank)


def main_estimate(bank: Bank) -> tuple[Array, Array, Array]:
    """Copies of the main filter's quaternion, additive states and covariance."""
    main, n = bank.filters[MAIN], bank.model.index.states
    return main.state.q.copy(), main.state.x.copy(), main.P[:n, :n].copy()
