"""Whether an observation is fused, and when an isolated sensor is readmitted."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation import observations, windows
from adcs_ros.estimation.disputes import Policy, angle_unit, feed_challenger, scatter
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.noise_matching import NOISY_SCALE, match_residuals
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import (
    PROOF,
    Reason,
    Source,
    Sources,
    bits,
    clear,
    report,
)
from adcs_ros.estimation.windows import Rule
from adcs_ros.geometry import kernels as g

_USELESS_VARIANCE = 0.3**2  # rad²: a direction this noisy no longer fits a linear model
_CALM_TO_READMIT = 20


@kernel
def admit(engine: Engine, sources: Sources, source: Source, policy: Policy) -> bool:
    """Compare the observation in hand with the belief, and say whether it should be fused."""
    engines.catch_up(engine)
    challenging = engine.challenged and (
        source.index == policy.dispute.suspect or not source.isolated
    )
    rival_nis = feed_challenger(engine, source, policy.dispute) if challenging else 0.0
    nis = engines.compare(engine, source.noise_scale)
    innovation = engine.work.innovation
    freedom = observations.freedom(engine.seen.form)
    if engine.windows.rule == Rule.WINDOW_R and not innovation.wide:
        response = observations.error_response(
            engine.seen, engine.belief.state, engine.constants.layout
        )
        windows.scale_noise(engine.windows, source.index, engine.seen, innovation, response)
        nis = engines.compare(engine, source.noise_scale)
    outlier = policy.fault_handling and not nis <= engine.constants.gate
    admitted = not outlier and not source.isolated
    unaligned = innovation.wide and not outlier and _corrects_much(engine)
    source.has_residual = source.has_residual and not unaligned
    leap = match_residuals(source, innovation, freedom, admitted, policy.adaptive)
    source.has_residual = not unaligned
    source.outliers = (source.outliers << 1 | outlier) & 0xFF
    source.leaps = (source.leaps << 1 | (leap > engine.constants.gate / 2)) & 0xFF
    source.miss = g.norm(g.vec(innovation.residual)) / angle_unit(engine)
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
    elif policy.adaptive and nis > engine.constants.gate:
        # With no gate, a sudden fault would be fused whole until the running level had caught up.
        engines.compare(engine, source.noise_scale * nis / freedom)
    return admitted


@kernel
def _corrects_much(engine: Engine) -> bool:
    return g.norm(g.vec(engine.work.alignment.turn)) > engines.SMALL_TURN


@kernel
def _follow_recovery(engine: Engine, sources: Sources, source: Source, outlier: bool) -> None:
    innovation = engine.work.innovation
    variance = g.trace(g.mat(engine.seen.noise)) / 3 / angle_unit(engine) ** 2
    useless = source.noise_scale > NOISY_SCALE and source.noise_scale * variance > _USELESS_VARIANCE
    if source.condition == Condition.OK:
        if source.noise_scale > NOISY_SCALE and source.leaps | source.outliers == 0:
            _call_noisy(sources, source)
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
        report(sources, source, Condition.NOISY, True, Reason.SCATTER, scatter(engine, source))
    elif source.calm >= _CALM_TO_READMIT << min(source.relapses, 2):
        if source.noise_scale > (NOISY_SCALE if source.isolated else NOISY_SCALE / 3):
            _call_noisy(sources, source)
        else:
            source.relapses += source.condition == Condition.BIASED
            clear(sources, source)


@kernel
def _call_noisy(sources: Sources, source: Source) -> None:
    """Noisy, but fused with the weight that it deserves."""
    report(sources, source, Condition.NOISY, False, Reason.SCATTER, math.sqrt(source.noise_scale))
