"""The gyro as the clock and driver of the filter, through bad samples and gaps."""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import gyro_process
from adcs_ros.estimation.engine import Engine, rival_count
from adcs_ros.estimation.noise_matching import NOISY_SCALE, match_gyro
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.screening import longest_interval, screen
from adcs_ros.estimation.sources import Reason, Source, Sources, clear, report
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Vector
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat

_CALM_TO_CLEAR = 200  # samples


class GyroTrack:
    sample: Vector
    """The last one worth having, in body axes."""
    start: float
    end: float
    """The interval of the last sample taken."""
    trusted: bool
    extra_variance: float
    """rad² a second in that interval, beyond the configured noise."""
    lost_since: float
    agility: float
    """rad/s by which the rate may change unseen, beyond its own size..."""
    agility_time: float
    """...in this many seconds."""


@kernel
def covers(track: GyroTrack, gyro: Source, t: float) -> bool:
    """Whether a sample stamped t would speak for all the time since the last one."""
    return gyro.counts.received > 0 and t - track.end <= longest_interval(gyro)


@kernel
def take(
    engine: Engine, sources: Sources, track: GyroTrack, t: float, raw: Quat, adapt: bool
) -> None:
    """Read the sample that ends the interval now beginning."""
    gyro, before = sources.each[sources.gyro], g.vec(track.sample)
    continuous, period = covers(track, gyro, t), gyro.stream.period
    was_trusted, dt = track.trusted, t - track.end
    usable = screen(sources, gyro, t, raw)
    track.start = track.end
    track.end = t
    track.trusted = usable and continuous
    track.extra_variance = 0.0
    if usable or (gyro.condition == Condition.SATURATED and gyro.stream.usable_stamp == t):
        g.put(track.sample, g.apply(g.mat(gyro.to_body), g.vec(raw)))
    if not usable:
        if gyro.condition == Condition.SATURATED:  # the rate is wrong from the start, not in time
            track.lost_since = -math.inf
        return
    gyro.counts.fused += 1
    if track.trusted:
        change = g.sub(g.vec(track.sample), before)
        variance = engine.constants.gyro_variance
        if dt > 1.5 * period > 0:  # samples were dropped, and the rate in between is a guess
            track.extra_variance = g.dot(change, change) * (dt - period) ** 2 / (4 * dt)
        elif adapt and was_trusted:
            match_gyro(gyro, change, variance / gyro.stream.period)
        track.extra_variance += (gyro.noise_scale - 1) * variance
        gyro.raw_sigma = math.sqrt(variance / gyro.stream.period) / gyro.to_si
    _judge(engine, sources, gyro)


@kernel
def _judge(engine: Engine, sources: Sources, gyro: Source) -> None:
    drift = 1.0 if engine.constants.layout.rate else engine.belief.drive_scale
    gyro.calm += 1
    # Real gyros are a few times noisier when they move, which is no fault.
    if max(gyro.noise_scale, drift) > 4 * NOISY_SCALE and gyro.condition != Condition.BIASED:
        why = Reason.SCATTER if gyro.noise_scale > drift else Reason.DRIFT
        report(sources, gyro, Condition.NOISY, False, why, math.sqrt(max(gyro.noise_scale, drift)))
        gyro.calm = 0
    elif gyro.condition != Condition.OK and gyro.calm > _CALM_TO_CLEAR:
        clear(sources, gyro)


@kernel
def drive(engine: Engine, track: GyroTrack, start: float, end: float) -> None:
    """Carry the attitude from one time to the next. Without a good sample, hold the last rate."""
    dt, sample = end - start, g.vec(track.sample)
    trusted = track.trusted and end <= track.end
    if trusted:
        variance, track.lost_since = track.extra_variance * dt, end
    else:
        age = min(start - track.lost_since, 2 * track.agility_time)
        variance = _blind_turn(track, age + dt) ** 2 - _blind_turn(track, age) ** 2
    variance = min(variance, UNKNOWN_VARIANCE)
    gyro_process.integrate(engine.belief, engine.constants, sample, dt, trusted)
    engine.belief.interval.angle_variance += variance
    for k in range(rival_count(engine)):
        gyro_process.integrate(engine.rivals[k], engine.constants, sample, dt, trusted)
        engine.rivals[k].interval.angle_variance += variance


@kernel
def _blind_turn(track: GyroTrack, age: float) -> float:
    """How far a held rate may be off in angle after this long."""
    return (g.norm(g.vec(track.sample)) + track.agility) * min(age / track.agility_time, 1.0) * age
