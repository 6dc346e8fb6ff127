"""TRIAD and optimised TRIAD: the attitude from the latest two directions, with no memory."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import engine as engines
from adcs_ros.estimation.engine import Engine
from adcs_ros.estimation.sources import Source, Sources
from adcs_ros.estimation.state import UNKNOWN_VARIANCE
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.sensors.model import Kind


@kernel
def keep(engine: Engine, sources: Sources, source: Source) -> None:
    """Hold the direction in hand, in the estimate's reference axes, so that a gyro carries it."""
    value = g.rotate(g.quat(engine.belief.state.q), g.vec(engine.seen.value))
    if sources.gyro < 0 and source.counts.fused:  # how fast it goes stale, then
        pace = g.angle_between(value, g.vec(source.latest)) / (sources.now - source.latest_t)
        source.miss += (pace - source.miss) * max(0.1, 1 / source.counts.fused)
    g.put(source.latest, (value[0], value[1], value[2], g.trace(g.mat(engine.seen.noise)) / 3))
    g.put(source.latest_extra, g.vec(engine.seen.reference))
    source.latest_t = sources.now
    source.counts.fused += 1


@kernel
def _variance(sources: Sources, source: Source) -> float:
    """Of a held direction, now; infinite if there is none."""
    age = sources.now - source.latest_t
    if (
        source.kind <= Kind.RATE
        or not source.counts.fused
        or age > 1.5 * source.stream.period + 1e-3
    ):
        return math.inf
    return source.latest[3] + (source.miss * age) ** 2


@kernel
def _turn_onto(value: Vec, reference: Vec) -> Quat:
    axis = g.cross(value, reference)
    axis = g.unit(axis) if g.dot(axis, axis) > 0 else g.perpendicular(reference)
    return g.from_rotation_vector(g.scale(axis, g.angle_between(value, reference)))


@kernel
def _across(direction: Vec, variance: float) -> Mat:
    return g.mat_scale(g.mat_add(g.IDENTITY, g.outer(direction, direction), -1.0), 1 / variance)


@kernel
def _best_pair(sources: Sources) -> tuple[int, int]:
    """The most accurate direction, and the one that best fixes the angle about it."""
    anchor, second, least, most = -1, -1, math.inf, 0.0
    for i in range(sources.count):
        variance = _variance(sources, sources.each[i])
        if variance < least and sources.each[i].kind != Kind.ROOM_FIELD:
            anchor, least = i, variance
    for i in range(sources.count if anchor >= 0 else 0):
        lever = g.cross(g.vec(sources.each[anchor].latest), g.vec(sources.each[i].latest))
        information = g.dot(lever, lever) / _variance(sources, sources.each[i])
        if i != anchor and information > most:
            second, most = i, information
    return anchor, second


@kernel
def solve(engine: Engine, sources: Sources, optimised: bool) -> float:
    """Replace the attitude. Returns a variance to add if the two contradict each other."""
    anchor, second = _best_pair(sources)
    if anchor < 0:
        return 0.0
    first = sources.each[anchor]
    anchor_ref = g.vec(first.latest_extra)
    anchor_variance = _variance(sources, first)
    turn, doubt = _turn_onto(g.vec(first.latest), anchor_ref), 0.0
    information = g.mat_add(_across(anchor_ref, anchor_variance), g.IDENTITY, 1 / UNKNOWN_VARIANCE)
    if second >= 0:
        other = sources.each[second]
        value = g.rotate(turn, g.vec(other.latest))
        reference = g.vec(other.latest_extra)
        variance = _variance(sources, other)
        if other.kind == Kind.ROOM_FIELD:  # north is known, and the dip is whatever was measured
            reference = (0.0, math.hypot(value[0], value[1]), value[2])
        seen_normal = g.unit(g.cross(anchor_ref, value))
        normal = g.unit(g.cross(anchor_ref, reference))
        twist = math.atan2(
            g.dot(g.cross(seen_normal, normal), anchor_ref), g.dot(seen_normal, normal)
        )
        turn = g.multiply(g.from_rotation_vector(g.scale(anchor_ref, twist)), turn)
        mismatch = g.angle_between(anchor_ref, reference) - g.angle_between(anchor_ref, value)
        if optimised and other.kind != Kind.ROOM_FIELD:
            # The weighted mean of the two TRIADs, which differ by a turn about the normal.
            share = anchor_variance / (anchor_variance + variance)
            turn = g.multiply(g.from_rotation_vector(g.scale(normal, share * mismatch)), turn)
            information = g.mat_add(information, _across(reference, variance))
        else:
            used = g.cross(reference, normal)
            information = g.mat_add(information, g.outer(used, used), 1 / variance)
        if mismatch**2 > engine.constants.gate * (anchor_variance + variance):
            doubt = UNKNOWN_VARIANCE

    engines.catch_up(engine)
    engines.forget(engine, 0, 3, 1.0)
    g.put_mat(engine.belief.covariance, algebra.inverse_covariance(information))
    g.put(engine.belief.state.q, g.normalised(g.multiply(turn, g.quat(engine.belief.state.q))))
    for i in range(sources.count):
        g.put(sources.each[i].latest, g.rotate(turn, g.vec(sources.each[i].latest)))
    engine.observed = True
    return doubt
