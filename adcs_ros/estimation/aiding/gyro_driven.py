"""The gyro as the clock and driver of the filters, through bad samples and gaps."""

import math
from typing import Any

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.aiding import gyro_spikes, saturation
from adcs_ros.estimation.aiding.gyro_spikes import Spikes
from adcs_ros.estimation.aiding.saturation import Saturation
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sample_clock import DROPPED_PERIODS
from adcs_ros.estimation.core.sensor_status import (
    CONFIRMING_SAMPLES,
    GAP_PERIODS,
    Reason,
    Sensors,
    SensorStatus,
    clear,
    report,
)
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, Vector
from adcs_ros.estimation.faults.screening import (
    SAMPLES_TO_KNOW,
    RawStream,
    longest_interval,
    screen,
)
from adcs_ros.estimation.filters import pooling
from adcs_ros.estimation.models.kinematics import integrate
from adcs_ros.estimation.monitors import adaptive_r
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Quat
from adcs_ros.numerics.compiled import kernel

RATE_MEMORY_SHARE = 0.025
"""[1] Of the time in which a body's rate can change: the span over which the gyro is smoothed."""
REBOOT_TIME = 2.0
"""[s] A gyro that was silent for less has not been switched off and on."""
LONGEST_ROUNDING = 10.0
"""[samples] A rounding error that lasts longer is learnt as a bias."""
NOISY_GYRO_SCALE = 36.0
"""[1] The variance ratio from which a gyro is called noisy. Real ones are noisier in motion."""
STEADY_SHARE = 0.05
"""[1] Of the body's agility, if it is left alone or its controller goes on holding it."""


class GyroTrack:
    sample: Vector
    """The last one worth having, in body axes."""
    held: Vector
    """What stands in for it if it is not trusted. After a gap, it may have a new bias."""
    start: float
    end: float
    """The interval of the last sample taken."""
    smooth_rate: Vector
    angular_acceleration: Vector
    """These two follow the samples, but not a fast gyro's noise."""
    trusted: bool
    extra_variance: float
    """rad² a second in that interval, beyond the configured noise."""
    spikes: Spikes
    saturation: Saturation
    lost_since: float
    stays_steady: bool
    """The hypothesis that the body keeps its rate until the gyro is back."""
    reboot_variance: float
    """What a gap may add to the bias, if the gyro was switched off and on."""
    agility: float
    """rad/s by which the rate may change unseen, beyond its own size..."""
    agility_time: float
    """...in this many seconds."""


@kernel
def covers(track: GyroTrack, gyro: SensorStatus, t: float) -> bool:
    """Whether a sample stamped t would speak for all the time since the last one."""
    return gyro.counts.received > 0 and t - track.end <= longest_interval(gyro)


@kernel
def may_have_rebooted(silence: Any, period: float) -> Any:
    """`silence` may also be an array."""
    return silence > max(GAP_PERIODS * period, REBOOT_TIME)


@kernel
def take(
    bank: Bank, sensors: Sensors, track: GyroTrack, stream: RawStream, t: float, raw: Quat
) -> None:
    """Read the sample that ends the interval now beginning."""
    gyro, before = sensors.each[sensors.gyro], g.vec(track.sample)
    continuous, period = covers(track, gyro, t), gyro.period
    was_trusted, dt = track.trusted, t - track.end
    usable = screen(sensors, gyro, stream, t, raw)
    saturated = gyro.condition == Condition.SATURATED
    track.start = track.end
    track.end = t
    track.trusted = usable and continuous
    track.extra_variance = 0.0
    if usable or (saturated and gyro.usable_stamp == t):
        g.put(track.sample, g.apply(g.mat(gyro.spec.to_body), g.vec(raw)))
    g.put(track.held, before if may_have_rebooted(dt, period) and period else g.vec(track.sample))
    if not usable:
        if saturated:  # the rate is wrong from the start, not in time
            track.lost_since = -math.inf
        return
    gyro.counts.fused += 1
    if track.trusted and (track.saturation.in_a_room or bank.model.calibrates) and dt < math.inf:
        excess = saturation.follow(bank, track.saturation, sensors, stream, g.vec(raw), dt)
        g.put(track.sample, g.add(g.vec(track.sample), excess))
    if not (track.trusted and was_trusted):
        g.put(track.smooth_rate, g.vec(track.sample))
        track.spikes.last_dt = 0.0
    if track.trusted:
        change, variance = g.sub(g.vec(track.sample), before), bank.model.gyro_variance
        if was_trusted:
            _follow_motion(track, dt)
        if was_trusted and bank.model.calibrates:
            gyro_spikes.follow(bank, track.spikes, change, dt, variance / dt)
        if dt > DROPPED_PERIODS * period > 0:  # the rate in between is a guess
            track.extra_variance = g.dot(change, change) * (dt - period) ** 2 / (4 * dt)
        elif bank.model.adaptive and was_trusted:
            noise = bank.noise_levels[gyro.index]
            adaptive_r.match_gyro(noise, gyro, change, variance / gyro.period)
        rounding = _rounding_variance(gyro, stream, dt) if bank.model.calibrates else 0.0
        track.extra_variance += max((gyro.noise_scale - 1) * variance, rounding - variance)
        stream.sigma = math.sqrt(variance / gyro.period) / gyro.spec.to_si
    _judge(bank, sensors, gyro)


@kernel
def _follow_motion(track: GyroTrack, dt: float) -> None:
    """A critically damped α-β filter. In a Jacobian, the gyro's noise would pass for motion."""
    share = min(dt / (RATE_MEMORY_SHARE * track.agility_time), 1.0)
    expected = g.add(g.vec(track.smooth_rate), g.scale(g.vec(track.angular_acceleration), dt))
    miss = g.sub(g.vec(track.sample), expected)
    g.put(track.smooth_rate, g.add(expected, g.scale(miss, share * (2 - share))))
    acceleration = g.add(g.vec(track.angular_acceleration), g.scale(miss, share**2 / dt))
    g.put(track.angular_acceleration, acceleration)


@kernel
def _rounding_variance(gyro: SensorStatus, stream: RawStream, dt: float) -> float:
    """rad² a second. A coarse gyro's error lasts for as long as it keeps its value."""
    changes = (stream.changes[0] + stream.changes[1] + stream.changes[2]) / 3
    if changes < SAMPLES_TO_KNOW:
        return 0.0
    kept = min(gyro.usable / changes, LONGEST_ROUNDING) * dt
    return (stream.finest_step * gyro.spec.to_si) ** 2 / 12 * kept


@kernel
def _judge(bank: Bank, sensors: Sensors, gyro: SensorStatus) -> None:
    drift = 1.0 if bank.model.uses_dynamics else bank.filters[MAIN].q_scale_white
    scale = max(gyro.noise_scale, drift)
    gyro.good_samples += 1
    if gyro.condition == Condition.SATURATED:  # and compensated; the screening clears that
        return
    if scale > NOISY_GYRO_SCALE and gyro.condition != Condition.BIASED:
        why = Reason.SCATTER if gyro.noise_scale > drift else Reason.DRIFT
        report(sensors, gyro, Condition.NOISY, False, why, math.sqrt(scale))
        gyro.good_samples = 0
    elif gyro.condition != Condition.OK and gyro.good_samples > CONFIRMING_SAMPLES:
        clear(sensors, gyro)


@kernel
def propagate(bank: Bank, track: GyroTrack, start: float, end: float) -> None:
    """Turn the attitude from one time to the next. Without a good sample, hold the last rate."""
    dt, trusted = end - start, track.trusted and end <= track.end
    sample = g.vec(track.held if not trusted and end <= track.end else track.sample)
    if trusted:
        variance = track.extra_variance * dt
        track.lost_since, track.stays_steady = end, False
    else:
        age = min(start - track.lost_since, 2 * track.agility_time)
        variance = _blind_turn(track, age + dt) ** 2 - _blind_turn(track, age) ** 2
        variance *= STEADY_SHARE**2 if track.stays_steady else 1.0
    for k in range(banks.running(bank)):
        integrate(bank.filters[k], bank.model, sample, dt, trusted)
        bank.filters[k].preintegration.angle_variance += min(variance, UNKNOWN_VARIANCE)
    main, index = bank.filters[MAIN], bank.model.index
    span = main.preintegration.dt  # in a room, the next block of samples ends it
    may_wait = index.velocity > 0 or pooling.covariance_may_wait(main, index.gyro_bias, span)
    if span > pooling.POOL_TIME or not may_wait:
        banks.propagate_covariance(bank)


@kernel
def _blind_turn(track: GyroTrack, age: float) -> float:
    """How far a held rate may be off in angle after this long."""
    return (g.norm(g.vec(track.sample)) + track.agility) * min(age / track.agility_time, 1.0) * age
