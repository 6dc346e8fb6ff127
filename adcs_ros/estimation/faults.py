"""Gating, isolation and recovery.

When a sensor keeps disagreeing with the filter, either may be wrong. A challenger is then started
from nothing and given every sample. If it cannot reconcile them either, the sensor is at fault. If
it can, and the other sensors do not vouch for the old belief, the challenger takes over.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import (
    algebra,
    jumps,
    kalman,
    noise_fitting,
    observations,
)
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.noise_matching import NOISY_SCALE, match_residuals
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import (
    NOBODY,
    PROOF,
    Reason,
    Source,
    Sources,
    bits,
    clear,
    is_live,
    note,
    report,
)
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, copy_belief, is_wide
from adcs_ros.geometry import kernels as g
from adcs_ros.sensors.model import Kind

_USELESS_VARIANCE = 0.3**2  # rad²: a direction this noisy no longer fits a linear model
_CALM_TO_READMIT = 20
_HOLD_TO_WIN, _HOLD_TO_DRIFT, _HOLD_TO_BLAME, _HOLD_TO_OVERRULE = 8, 20, 30, 400
_DECISIVE_VOTE = 40.0


class Dispute:
    suspect: int
    opened: float
    first_miss: float
    held: int
    """Samples of the suspect that the challenger has accepted."""
    excess: float
    """The challenger's NIS beyond its expectation, summed."""
    vote: float
    """How much better the other sensors fit the challenger than the belief."""
    failures: int
    distrust: bool
    """Nothing reconciled the sensors, and they have not agreed since."""


class Policy:
    adaptive: bool
    fault_handling: bool
    dispute: Dispute


@kernel
def admit(engine: Engine, sources: Sources, source: Source, policy: Policy) -> bool:
    """Compare the observation in hand with the belief, and say whether it should be fused."""
    engines.catch_up(engine)
    challenging = engine.challenged and (
        source.index == policy.dispute.suspect or not source.isolated
    )
    rival_nis = _feed_challenger(engine, source, policy.dispute) if challenging else 0.0
    nis = engines.compare(engine, source.noise_scale)
    innovation, freedom = engine.work.innovation, observations.freedom(engine.seen.form)
    outlier = policy.fault_handling and not nis <= engine.constants.gate
    admitted = not outlier and not source.isolated
    unaligned = innovation.wide and not outlier and _corrects_much(engine)
    source.has_residual = source.has_residual and not unaligned
    leap = match_residuals(source, innovation, freedom, admitted, policy.adaptive)
    source.has_residual = not unaligned
    source.outliers = (source.outliers << 1 | outlier) & 0xFF
    source.leaps = (source.leaps << 1 | (leap > engine.constants.gate / 2)) & 0xFF
    source.miss = g.norm(g.vec(innovation.residual)) / _unit_of(engine)
    if outlier and not source.proven:
        source.trust = 0
    elif admitted and not innovation.wide and source.noise_scale < NOISY_SCALE:
        source.trust += 1
        source.proven = source.proven or source.trust >= PROOF
    if challenging and source.index != policy.dispute.suspect:
        policy.dispute.vote = max(
            policy.dispute.vote + min(nis, engine.constants.gate) - rival_nis, 0.0
        )
    if policy.fault_handling:
        _follow_recovery(engine, sources, source, outlier)
    return admitted


@kernel
def _corrects_much(engine: Engine) -> bool:
    return g.norm(g.vec(engine.work.alignment.turn)) > engines.SMALL_TURN


@kernel
def _unit_of(engine: Engine) -> float:
    """What a residual is divided by to make it an angle."""
    return g.norm(g.vec(engine.seen.reference)) if engine.seen.form == Form.FIELD else 1.0


@kernel
def _follow_recovery(engine: Engine, sources: Sources, source: Source, outlier: bool) -> None:
    innovation = engine.work.innovation
    variance = g.trace(g.mat(engine.seen.noise)) / 3 / _unit_of(engine) ** 2
    useless = source.noise_scale > NOISY_SCALE and source.noise_scale * variance > _USELESS_VARIANCE
    if source.condition == Condition.OK:
        if source.noise_scale > NOISY_SCALE and source.leaps | source.outliers == 0:
            report(
                sources,
                source,
                Condition.NOISY,
                False,
                Reason.SCATTER,
                math.sqrt(source.noise_scale),
            )
        return
    # An offset is fixed in the body, so it is there that the residuals are averaged.
    response = observations.error_response(
        engine.seen, engine.belief.state, engine.constants.layout
    )
    seen = g.product(g.mat(innovation.whitener), response)
    offset = g.apply_transposed(seen, g.vec(innovation.whitened))
    offset = g.scale(g.unit(offset), math.sqrt(min(innovation.nis, engine.constants.gate)))
    mean = g.add(g.scale(g.vec(source.mean_offset), 0.9), g.scale(offset, 0.1))
    g.put(source.mean_offset, mean)
    source.calm = 0 if outlier or useless or g.dot(mean, mean) > 0.8 else source.calm + 1
    if useless or (source.condition == Condition.BIASED and bits(source.leaps) >= 4):
        report(sources, source, Condition.NOISY, True, Reason.SCATTER, _scatter(engine, source))
    elif source.calm >= _CALM_TO_READMIT << min(source.relapses, 2):
        if source.noise_scale > (NOISY_SCALE if source.isolated else NOISY_SCALE / 3):
            report(
                sources,
                source,
                Condition.NOISY,
                False,
                Reason.SCATTER,
                math.sqrt(source.noise_scale),
            )
        else:
            source.relapses += source.condition == Condition.BIASED
            clear(sources, source)


@kernel
def _scatter(engine: Engine, source: Source) -> float:
    sigma = math.sqrt(g.trace(g.mat(engine.seen.noise)) / 3) / _unit_of(engine)
    return max(math.sqrt(source.noise_scale), source.miss / sigma / math.sqrt(2))


@kernel
def _feed_challenger(engine: Engine, source: Source, dispute: Dispute) -> float:
    constants = engine.constants
    kalman.compare(engine.seen, source.noise_scale, engine.rivals[0], constants, engine.work)
    nis = min(engine.work.innovation.nis, constants.gate)
    dispute.excess = max(dispute.excess + nis - 1.5 * observations.freedom(engine.seen.form), 0.0)
    if nis < constants.gate:
        kalman.correct(engine.rivals[0], constants.layout, engine.work)
        dispute.held += source.index == dispute.suspect
    return nis


@kernel
def _challenge(engine: Engine, sources: Sources, source: Source, dispute: Dispute) -> None:
    layout, challenger = engine.constants.layout, engine.rivals[0]
    copy_belief(challenger, engine.belief, layout)
    algebra.forget(challenger.covariance, layout.states, 0, 3, UNKNOWN_VARIANCE)
    # The miss may have built up over the last few samples alone.
    period = max(source.stream.period, 1e-3)
    drift = min(source.miss / 3, 0.2) / period
    for at in (layout.bias, layout.rate):
        for i in range(at, at + 3 if at else 0):
            challenger.covariance[i, i] += min(drift, 0.3) ** 2
    engine.challenged, engine.twisting = True, False
    dispute.suspect, dispute.opened, dispute.first_miss = source.index, sources.now, source.miss
    dispute.held, dispute.excess, dispute.vote = 0, 0.0, 0.0


@kernel
def _company(sources: Sources, source: Source) -> tuple[int, int]:
    """How many other sensors the belief satisfies, and how many it does not."""
    content = dissenting = 0
    for i in range(sources.count):
        other = sources.each[i]
        if i != source.index and other.kind > Kind.RATE and is_live(sources, other):
            if not other.isolated and bits(other.outliers) < 2:
                content += 1
            elif other.condition <= Condition.BIASED:
                dissenting += 1
    return content, dissenting


@kernel
def settle(engine: Engine, sources: Sources, source: Source, policy: Policy) -> None:
    """After a sample was fused or rejected: open, pursue or decide the dispute about its sensor."""
    dispute = policy.dispute
    disputed = source.isolated or source.outliers & 7 == 7 or bits(source.outliers) >= 4
    if engine.challenged and not is_live(sources, sources.each[dispute.suspect]):
        engine.challenged = False
    if not engine.challenged:
        if disputed:
            dispute.failures = dispute.failures if source.isolated else 0
            _challenge(engine, sources, source, dispute)
    elif source.index == dispute.suspect:
        if not source.isolated and source.outliers == 0:
            engine.challenged = False
        elif dispute.excess > 1.5 * engine.constants.gate:
            _challenger_failed(engine, sources, source, policy)
        elif _challenger_wins(sources, source, dispute):
            _take_over(engine, sources, source)
        elif dispute.held >= _HOLD_TO_BLAME and not source.isolated:
            _isolate(engine, sources, source)


@kernel
def _challenger_wins(sources: Sources, source: Source, dispute: Dispute) -> bool:
    if dispute.held < _HOLD_TO_WIN or source.condition == Condition.NOISY and source.isolated:
        return False
    if dispute.vote > _DECISIVE_VOTE:
        return True
    unopposed = _company(sources, source)[0] == 0 or source.trust < PROOF
    if unopposed and dispute.held >= _HOLD_TO_WIN << min(dispute.failures, 5):
        return True
    drifting = (
        dispute.failures == 0 and source.miss > 2.5 * dispute.first_miss and not source.isolated
    )
    if drifting and dispute.held >= _HOLD_TO_DRIFT:
        return True
    return dispute.held >= _HOLD_TO_OVERRULE and sources.now - dispute.opened > 30


@kernel
def _challenger_failed(engine: Engine, sources: Sources, source: Source, policy: Policy) -> None:
    dispute = policy.dispute
    dispute.failures += 1
    engine.challenged = False
    content, dissenting = _company(sources, source)
    scattered = source.condition == Condition.NOISY or bits(source.leaps) >= 3
    if content == 0 and (
        dissenting > 0 or (not scattered and (not source.proven or dispute.failures > 10))
    ):
        # Everything is rejected and nothing adds up, so it is the propagation that fails.
        if policy.adaptive:
            engine.belief.drive_scale = min(
                10 * engine.belief.drive_scale, noise_fitting.LARGEST_SCALE
            )
        _challenge(engine, sources, source, dispute)
        _take_over(engine, sources, source)
        dispute.distrust = True
    elif not source.isolated:
        _isolate(engine, sources, source)


@kernel
def _isolate(engine: Engine, sources: Sources, source: Source) -> None:
    if bits(source.leaps) >= 3:
        report(sources, source, Condition.NOISY, True, Reason.SCATTER, _scatter(engine, source))
    else:
        report(sources, source, Condition.BIASED, True, Reason.OFFSET, source.miss)


@kernel
def _take_over(engine: Engine, sources: Sources, source: Source) -> None:
    layout, old, new = engine.constants.layout, engine.belief, engine.rivals[0]
    note(sources, NOBODY, Condition.OK.value, False, Reason.RESTART.value, source.miss)
    if layout.bias:
        at = layout.bias
        change = g.sub(g.vec(new.state.x, at), g.vec(old.state.x, at))
        spread = g.mat_add(g.mat(new.covariance, at, at), g.mat(old.covariance, at, at))
        if g.norm(g.apply(algebra.whitener(spread), change)) ** 2 > engine.constants.gate:
            blame_gyro(sources, g.norm(change))
    copy_belief(old, new, layout)
    engine.challenged = False
    engines.break_with_past(engine)
    for i in range(sources.count):
        other = sources.each[i]
        other.outliers, other.trust = 0, 0
        if other.kind > Kind.RATE:
            other.has_residual = False
            if other.condition == Condition.BIASED:
                clear(sources, other)


@kernel
def blame_gyro(sources: Sources, change: float) -> None:
    gyro = sources.each[sources.gyro]
    aligned = False  # until then, a jump only makes up for a poor start
    for i in range(sources.count):
        aligned = aligned or sources.each[i].proven or sources.each[i].kind == Kind.SPECIFIC_FORCE
    if aligned and not gyro.isolated:
        report(sources, gyro, Condition.BIASED, False, Reason.BIAS_JUMP, change)


@kernel
def review(engine: Engine, sources: Sources, policy: Policy) -> None:
    """After an update: act on what the jump tests and the noise fits have found."""
    if not engine.watching:
        return
    belief, layout = engine.belief, engine.constants.layout
    if engine.fits_noise:
        # Unknown torques last, so the white noise that best predicts the next sample is too small.
        fitted = noise_fitting.review(engine.drive_fit, belief.drive_scale, layout.rate > 0)
        if layout.bias and (
            sources.each[sources.gyro].isolated or not is_live(sources, sources.each[sources.gyro])
        ):
            engine.model_benched = -math.inf  # there is no gyro to lead
        if fitted > belief.drive_scale or sources.now > engine.model_benched:
            belief.drive_scale = fitted
        fitted = noise_fitting.review(engine.walk_fit, belief.walk_scale, False)
        if layout.rate and fitted > belief.walk_scale and sources.now > engine.model_benched:
            _blame_model(engine, sources, 0.0)
        else:
            belief.walk_scale = fitted
    found, onset = jumps.test(engine.jumps, layout)
    if found < 0:
        return
    who, hypothesis = engine.jumps.suspects[found].who, engine.jumps.suspects[found].onsets[onset]
    size = g.norm(jumps.fault(hypothesis))
    # An unknown torque can pass for a bias. Only one that persists without the model is the gyro's.
    if layout.rate and (who == jumps.BODY_RATE or (who < 0 and sources.now > engine.model_benched)):
        _blame_model(engine, sources, size)
        if who == jumps.GYRO_BIAS:
            jumps.reset(engine.jumps, layout)
            return
    elif who == jumps.GYRO_BIAS:
        blame_gyro(sources, size)
    else:
        source = sources.each[who]
        # Every real sensor has some offset. One within its noise is not worth losing it for.
        if not policy.fault_handling or jumps.strength(hypothesis) < 1.5 * hypothesis.own_samples:
            jumps.reset(engine.jumps, layout)
            return
        angle = size / source.stream.magnitude if source.learns_bias else size
        report(
            sources,
            source,
            Condition.BIASED,
            _company(sources, source)[0] > 0,
            Reason.OFFSET,
            angle,
        )
        g.put(source.mean_offset, g.scale(g.unit(jumps.fault(hypothesis)), 1.5))
    jumps.undo(hypothesis, belief, layout, engine.work.error)
    jumps.reset(engine.jumps, layout)


@kernel
def _blame_model(engine: Engine, sources: Sources, rate_error: float) -> None:
    layout, p = engine.constants.layout, engine.belief.covariance
    period = sources.each[sources.gyro].stream.period if layout.bias else 0.0
    why = Reason.KNOCKED if rate_error else Reason.MODEL_WRONG
    note(sources, NOBODY, Condition.DISTURBED.value, False, why.value, rate_error)
    engines.distrust_dynamics(engine, sources.now, period, False)
    for at in (layout.rate, layout.bias):
        for i in range(at, at + 3 if at else 0):
            p[i, i] += rate_error**2 + 3 * p[i, i]


@kernel
def doubt(engine: Engine, sources: Sources, policy: Policy) -> float:
    """A variance to add to the reported one while it is unclear which sensor is right."""
    largest, disputed, content, witnesses, newcomers = 0.0, 0.0, 0, 0, 0
    for i in range(sources.count):
        source = sources.each[i]
        if source.kind in (Kind.ATTITUDE, Kind.DIRECTION) and is_live(sources, source):
            if not source.isolated and source.outliers & 1 == 0:
                content += 1
                witnesses += source.proven
                newcomers += source.trust < PROOF
            elif not source.proven and source.condition <= Condition.BIASED:
                largest = max(largest, 2 * source.miss, 0.5)
            elif not source.isolated and bits(source.leaps) < 3:
                disputed = max(disputed, source.miss)
    if policy.dispute.distrust:
        policy.dispute.distrust = newcomers > 0 or witnesses == 0 or is_wide(engine.belief)
        return UNKNOWN_VARIANCE
    if content == 0 and engine.challenged:
        largest = max(largest, disputed)
    return min(largest**2, UNKNOWN_VARIANCE) if witnesses < 2 else 0.0
