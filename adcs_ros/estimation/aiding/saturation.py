"""A gyro's range, learnt from its samples, and the turn that is missed while an axis is beyond it.

The other axes are still good, so only the clipped one is doubted. It has crossed the range at the
slope s₁, and a time t later it is given half of the rise s₁ t. A tumbling body, unlike a hand,
clips in the same way again and again. After two stretches of about the time T, it gets (Eq. 8.9)

    excess = s₁ t (1 − t / T)

When the axis is back, at the slope s₂, an arch joins the free samples y₁ and y₂ on either side of
the n clipped ones, which sum to

    n (y₁ + y₂) / 2 + n (n + 1) s₁ s₂ / (3 (s₁ + s₂))

Rates are in the gyro's own axes and unit, and slopes are changes from one sample to the next.
"""

import math
from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.ahrs.blocks import LASTING_TIME
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.odds import BEYOND_NOISE
from adcs_ros.estimation.core.sensor_status import Sensors
from adcs_ros.estimation.core.state import Vector, covariance
from adcs_ros.estimation.faults import screening
from adcs_ros.estimation.faults.screening import RawStream
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

FULL_SCALE_REPEATS = 2
"""[samples] An axis that sets a record and then repeats it so often may have reached its range."""
FULL_SCALE_SLOPE = 5.0
"""[noise widths] Derived: a smooth peak cannot rise by more, and then stay within one."""
FULL_SCALE_SPREAD = 0.01
"""[1] A driver that calibrates the chip leaves each axis and each sign a range of its own."""
BRIEF_CLIPPING = 0.5
"""[agility times] A jerk is over by then, and the slope at its start says nothing of the rate."""
RISE_SIGMA = 0.3
"""[1] Derived: the σ of a share of the rise that may be anything from 0 to 1."""
SPAN_TOLERANCE = 0.25
"""[1] By which clipped stretches may differ and count as alike, and the doubt of their excess."""


class ClippedStretch:
    """Of one axis. Rates and slopes here are sizes, without their sign."""

    level: int
    """Samples in a row that were no different from the one before."""
    clipped: int
    sign: float
    before: float
    slope: float
    """y₁ and s₁."""
    after: float
    ended: bool
    """y₂ has come, and the next sample gives s₂."""
    read: float
    guessed: float
    """The sums of the clipped samples, and of what was added to them."""
    axis_ref: Vector
    """Summed too. It turns a rate into SI units."""
    duration: float
    angle_sigma: float
    added_variance: float
    """Of the angle: its σ since the field last showed it, and all that the filter was told."""
    span: float
    span_before: float
    """Of its last two stretches, in samples."""


class Saturation:
    in_a_room: bool
    """Elsewhere, only a rate that repeats exactly is taken for the range."""
    agility_time: float
    previous: Vector
    earlier: Vector
    """The last two samples."""
    full_scale: float
    """It is 0 while none has shown."""
    peak: float
    axes: Annotated[list[ClippedStretch], 3]
    active: bool
    age: float
    """Seconds since an axis was clipped."""
    variance: float
    """Of the missed turn, until the other sensors have shown it."""


@kernel
def follow(
    bank: Bank, saturation: Saturation, sensors: Sensors, stream: RawStream, raw: Vec, dt: float
) -> Vec:
    """Call with each usable sample. Returns what to add to it, in body axes."""
    gyro, excess_body = sensors.each[sensors.gyro], g.ZERO
    size = max(abs(raw[0]), abs(raw[1]), abs(raw[2]))
    saturation.age += dt
    least = stream.least_range if saturation.in_a_room else saturation.peak
    if saturation.active or size >= least:
        noise = saturation.in_a_room * BEYOND_NOISE * stream.sigma
        band = noise + saturation.in_a_room * FULL_SCALE_SPREAD * size
        _find_full_scale(saturation, stream, raw, size, noise, band)
        saturation.active = False
        for i in range(3):
            axis_body = g.transposed(g.mat(gyro.spec.to_body))[i]
            excess = _follow_axis(bank, saturation, i, raw[i], band, axis_body, dt)
            excess_body = g.add(excess_body, g.scale(axis_body, excess))
        if saturation.age == 0:
            screening.note_clipped(sensors, gyro, stream, size)
    elif saturation.age > LASTING_TIME:
        saturation.variance = 0.0
    g.put(saturation.earlier, g.vec(saturation.previous))
    g.put(saturation.previous, raw)
    return excess_body


@kernel
def _find_full_scale(
    saturation: Saturation, stream: RawStream, raw: Vec, size: float, noise: float, band: float
) -> None:
    """A record rate that is reached steeply and then held. A driver may leave some noise on it."""
    if size > saturation.peak + band:
        saturation.full_scale = 0.0
    saturation.peak = max(saturation.peak, size)
    for i in range(3):
        stretch, previous = saturation.axes[i], saturation.previous[i]
        if abs(raw[i] - previous) > noise or abs(raw[i]) < saturation.peak - band:
            stretch.level = 0
            if not stretch.clipped:
                _note_approach(saturation, i, abs(raw[i]))
        elif stream.repeats == 0:
            stretch.level += 1
        steep = stretch.slope > FULL_SCALE_SLOPE * max(noise, BEYOND_NOISE * stream.finest_step)
        gradual = stretch.before > stretch.slope  # a step from nothing is no turn of a real body
        if stretch.level == FULL_SCALE_REPEATS and steep and gradual and not saturation.full_scale:
            saturation.full_scale = abs(raw[i])
            stretch.clipped, stretch.read = stretch.level, stretch.level * saturation.full_scale
            stream.least_range = stream.least_range or saturation.full_scale
    if stream.full_scale or stream.limit < math.inf:
        saturation.full_scale = min(stream.full_scale or math.inf, stream.limit)


@kernel
def _note_approach(saturation: Saturation, i: int, size: float) -> None:
    stretch, previous = saturation.axes[i], saturation.previous[i]
    stretch.before = abs(previous)
    stretch.slope = max(abs(previous - saturation.earlier[i]), size - abs(previous))


@kernel
def _follow_axis(
    bank: Bank, saturation: Saturation, i: int, rate: float, band: float, axis_body: Vec, dt: float
) -> float:
    stretch = saturation.axes[i]
    if stretch.ended:
        slope = max(stretch.after - stretch.sign * rate, saturation.full_scale - stretch.after)
        free = (2 * saturation.full_scale - stretch.before - stretch.after) / _slope(stretch)
        stretch.span_before, stretch.span = stretch.span, stretch.clipped + 1 - min(free, 2.0)
        _close(bank, stretch, _missed(stretch, slope))
    clipped = abs(rate) >= saturation.full_scale - band and saturation.full_scale > 0
    if stretch.duration and (not clipped or rate * stretch.sign < 0):
        stretch.after, stretch.ended = stretch.sign * rate, True
        saturation.active = True
        return 0.0
    if not clipped:
        return 0.0
    if not stretch.clipped:
        _note_approach(saturation, i, abs(rate))
    saturation.active, saturation.age = True, 0.0
    stretch.sign = math.copysign(1.0, rate)
    stretch.clipped += 1
    stretch.duration += dt
    excess, sigma = _excess(saturation, stretch)
    stretch.read += abs(rate)
    stretch.guessed += excess
    _doubt(bank, saturation, stretch, axis_body, sigma * dt, dt)
    return stretch.sign * excess


@kernel
def _slope(stretch: ClippedStretch) -> float:
    return max(stretch.slope, algebra.TINY)


@kernel
def _excess(saturation: Saturation, stretch: ClippedStretch) -> tuple[float, float]:
    """By how much the axis is beyond the range, and its σ. It is taken to reach twice the range."""
    most, span = saturation.full_scale, stretch.span
    t = stretch.clipped - min(max(most - stretch.before, 0.0) / _slope(stretch), 1.0)
    rise, difference = min(stretch.slope * t, most), abs(span - stretch.span_before)
    if max(difference, t - span) < SPAN_TOLERANCE * span and not saturation.in_a_room:
        excess = rise * max(1 - t / span, 0.0)
        return excess, SPAN_TOLERANCE * excess + rise * t * difference / span**2
    if stretch.duration > BRIEF_CLIPPING * saturation.agility_time:
        return 0.0, rise
    return rise / 2, min(RISE_SIGMA * stretch.slope * t, most)


@kernel
def _doubt(
    bank: Bank,
    saturation: Saturation,
    stretch: ClippedStretch,
    axis_body: Vec,
    sigma: float,
    dt: float,
) -> None:
    """The errors of one stretch's samples are alike, so they add in full."""
    axis_ref = g.rotate(g.quat(bank.filters[MAIN].state.q), axis_body)
    g.put(stretch.axis_ref, g.add(g.vec(stretch.axis_ref), g.scale(axis_ref, dt)))
    step = sigma * g.norm(axis_body)
    variance = step * (2 * stretch.angle_sigma + step)
    stretch.angle_sigma += step
    stretch.added_variance += variance
    saturation.variance += variance
    for k in range(banks.running(bank)):
        kf = bank.filters[k]
        axis = g.unit(g.rotate(g.quat(kf.state.q), axis_body))
        pending = kf.preintegration.clipping_covariance
        algebra.add_block(pending, g.mat_scale(g.outer(axis, axis), variance), 0, 0)


@kernel
def _missed(stretch: ClippedStretch, slope_out: float) -> float:
    """The sum of the true rates, less that of the clipped ones."""
    n, slope_in = stretch.clipped, stretch.slope
    arch = n * (n + 1) * slope_in * slope_out / (3 * max(slope_in + slope_out, algebra.TINY))
    missed = n * (stretch.before + stretch.after) / 2 + arch - stretch.read
    return min(max(missed, 0.0), stretch.read)


@kernel
def _close(bank: Bank, stretch: ClippedStretch, missed: float) -> None:
    """Put the missed turn for the guessed one, as far as no other sensor has done so already."""
    banks.propagate_covariance(bank)
    axis = g.unit(g.vec(stretch.axis_ref))
    left = g.dot(axis, g.apply(covariance(bank.filters[MAIN], 0), axis))
    share = min(left / max(stretch.added_variance, algebra.TINY), 1.0)
    rate = share * stretch.sign * (missed - stretch.guessed) / stretch.clipped
    turn = g.from_rotation_vector(g.scale(g.vec(stretch.axis_ref), rate))
    if not bank.model.uses_dynamics:
        banks.turn_all(bank, turn)
    stretch.clipped, stretch.ended = 0, False
    stretch.read = stretch.guessed = stretch.duration = 0.0
    stretch.angle_sigma = stretch.added_variance = 0.0
    g.put(stretch.axis_ref, g.ZERO)


@kernel
def note_realigned(saturation: Saturation, variance: float) -> None:
    """A direction of this variance has shown the missed turn."""
    kept = variance / (variance + saturation.variance)
    saturation.variance *= kept
    for i in range(3):
        saturation.axes[i].angle_sigma *= math.sqrt(kept)
