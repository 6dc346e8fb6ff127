"""Deciding whether a sensor or the filter is wrong, and restarting the filter if it is.

When a sensor keeps disagreeing, a challenger is started from nothing and given every sample. If it
cannot reconcile them either, the sensor is at fault. If it can, and the other sensors do not vouch
for the old belief, the challenger takes over.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation import (
    kalman,
    noise_fitting,
    observations,
)
from adcs_ros.estimation.engine import Engine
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
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, attitude_variance, copy_belief, is_wide
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.sensors.model import Kind

# Samples of the suspect that the challenger must explain for each outcome.
_HOLD_TO_WIN = 8
_HOLD_TO_DRIFT = 20
_HOLD_TO_BLAME = 30
_HOLD_TO_OVERRULE = 400
_HOLD_AGAINST_WITNESS = 120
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
        elif _challenger_wins(engine, sources, source, dispute):
            _take_over(engine, sources, source)
        elif dispute.held >= _HOLD_TO_BLAME and not source.isolated:
            _isolate(engine, sources, source)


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
    dispute.suspect = source.index
    dispute.opened = sources.now
    dispute.first_miss = source.miss
    dispute.held, dispute.excess, dispute.vote = 0, 0.0, 0.0


@kernel
def feed_challenger(engine: Engine, source: Source, dispute: Dispute) -> float:
    constants = engine.constants
    kalman.compare(engine.seen, source.noise_scale, engine.rivals[0], constants, engine.work)
    nis = min(engine.work.innovation.nis, constants.gate)
    dispute.excess = max(dispute.excess + nis - 1.5 * observations.freedom(engine.seen.form), 0.0)
    if nis < constants.gate:
        kalman.correct(engine.rivals[0], constants.layout, engine.work)
        dispute.held += source.index == dispute.suspect
    return nis


@kernel
def company(sources: Sources, source: Source) -> tuple[int, int]:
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
def _challenger_wins(engine: Engine, sources: Sources, source: Source, dispute: Dispute) -> bool:
    if dispute.held < _HOLD_TO_WIN or source.condition == Condition.NOISY and source.isolated:
        return False
    if dispute.vote > _DECISIVE_VOTE:
        return True
    unopposed = company(sources, source)[0] == 0 or source.trust < PROOF
    confident = source.miss**2 > 400 * attitude_variance(engine.belief)
    needed = _HOLD_TO_WIN << min(dispute.failures, 5)
    for i in range(sources.count):
        other = sources.each[i]
        vouches = i != source.index and other.trust >= PROOF and bits(other.outliers) < 2
        if vouches and confident and not other.isolated:
            # A sensor that is back from silence may have come back faulty.
            needed = max(needed, _HOLD_AGAINST_WITNESS)
    if unopposed and dispute.held >= needed:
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
    content, dissenting = company(sources, source)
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
        report(sources, source, Condition.NOISY, True, Reason.SCATTER, scatter(engine, source))
    else:
        report(sources, source, Condition.BIASED, True, Reason.OFFSET, source.miss)


@kernel
def scatter(engine: Engine, source: Source) -> float:
    sigma = math.sqrt(g.trace(g.mat(engine.seen.noise)) / 3) / angle_unit(engine)
    return max(math.sqrt(source.noise_scale), source.miss / sigma / math.sqrt(2))


@kernel
def angle_unit(engine: Engine) -> float:
    """What a residual is divided by to make it an angle."""
    return g.norm(g.vec(engine.seen.reference)) if engine.seen.form == Form.FIELD else 1.0


@kernel
def _take_over(engine: Engine, sources: Sources, source: Source) -> None:
    layout = engine.constants.layout
    old = engine.belief
    new = engine.rivals[0]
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
