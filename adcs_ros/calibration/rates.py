"""A body's rate and attitude through a log, from its gyro or from its truth alone."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import savgol_coeffs

from adcs_ros.analysis.accuracy import attitude_at, is_attitude
from adcs_ros.calibration import inputs
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.geometry.quaternions import conjugate, multiply, rotate, unit
from adcs_ros.numerics.samples import Array, Samples, sample_period
from adcs_ros.recordings.log import Log
from adcs_ros.world.surroundings import Space

# The polynomial's span in s, and its degree. A swing of 2 s keeps 99.9 % of its rate.
_SMOOTHING, _DEGREE = 0.5, 4
# The grid's least step in s, and a limit of some hours in case one stamp is far off.
_FINEST_STEP, _MOST_STEPS = 0.005, 2_000_000
_BRIDGED = 0.2  # s without a pose, in which a swing is still nearly straight
_FEWEST_POSES = 30


@dataclass(frozen=True)
class Rates:
    source: str
    t: Array
    rate_body: Array
    """Relative to inertial space, as a gyro measures it."""
    q_body_to_ref: Array | None
    """None only in orbit, where the torques that depend on it are small."""
    bias_sigma: float = 1e-9
    scale_sigma: float = 0.0


def every_source(log: Log) -> list[Rates]:
    """The rates from the gyro and then those from the truth, as far as the log has them."""
    gyros = [n for n, s in log.config.sensors.items() if s.type == 'gyro' and n in log.sensors]
    found = [_from_gyro(log, name) for name in gyros[:1]]
    if log.truth and len(poses := inputs.tidy(log.truth[is_attitude(log.truth)])) >= _FEWEST_POSES:
        found.append(_from_poses(poses, log.config.world().turning))
    if not (found := [rates for rates in found if len(rates.t) >= _FEWEST_POSES]):
        raise Undetermined(
            'This calibration needs a gyro or a truth. If the log has both, check that their '
            'clocks agree.'
        )
    return found


def _from_gyro(log: Log, name: str) -> Rates:
    gyro, sensor = inputs.in_body(log, name), log.config.sensors[name]
    t, rate = (gyro.t[1:] + gyro.t[:-1]) / 2, gyro.values[1:]  # each is the mean since the last
    sigmas = max(getattr(sensor, 'bias_sigma', 0.0), 1e-6), getattr(sensor, 'scale_sigma', 0.0)
    world = log.config.world()
    if not log.truth and isinstance(world, Space) and not inputs.shows_attitude(log.config, world):
        return Rates('the gyro', t, rate, None, *sigmas)
    rows, q = attitude_at(t, log.truth or inputs.smoothed_attitude(log))
    return Rates('the gyro', t[rows], rate[rows], q, *sigmas)


def _from_poses(poses: Samples, turning_ref: tuple[float, float, float]) -> Rates:
    """ω = 2 q* ⊗ q̇, from local polynomials, since single poses differ mostly by their jitter."""
    step = max(sample_period(poses.t), _FINEST_STEP)
    t = poses.t[0] + step * np.arange(min(int(np.ptp(poses.t) / step) + 1, _MOST_STEPS))
    flips = np.copysign(1, (poses.values * np.roll(poses.values, 1, axis=0)).sum(axis=1))
    raw = inputs.interpolated(t, Samples(poses.t, unit(poses.values) * np.cumprod(flips)[:, None]))
    around = np.diff(poses.t)[np.searchsorted(poses.t, t).clip(1, len(poses) - 1) - 1]
    raw[around > max(_BRIDGED, 1.5 * step)] = np.nan
    width = max(round(_SMOOTHING / step), _DEGREE) | 1
    q, slope = (
        convolve1d(raw, savgol_coeffs(width, _DEGREE, order, step), 0, mode='constant', cval=np.nan)
        for order in (0, 1)
    )
    rows = np.isfinite(q + slope).all(axis=1)
    q, slope = unit(q[rows]), slope[rows]
    rate = 2 * multiply(conjugate(q), slope)[:, :3] + rotate(conjugate(q), turning_ref)
    return Rates('the truth', t[rows], rate, q)
