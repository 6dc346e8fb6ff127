"""Acting on what the noise fits and the jump tests have found."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation import jumps, noise_fitting
from adcs_ros.estimation.disputes import Policy, blame_gyro, company
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.sources import (
    NOBODY,
    Reason,
    Sources,
    is_live,
    note,
    report,
)
from adcs_ros.geometry import kernels as g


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
            company(sources, source)[0] > 0,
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
