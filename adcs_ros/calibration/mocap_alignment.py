"""Aligning motion capture to the sensors: attitude(t) = world · pose(t − offset) · mount⁻¹."""

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.analysis.accuracy import attitude_at, is_attitude
from adcs_ros.analysis.procrustes import nearest_rotation
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import LeastSquaresFit, fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined, late_or_early
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples, sample_period
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, chart
from adcs_ros.validation.errors import InputError
from adcs_ros.world.world_settings import MocapSettings

_SETTLING = 0.1  # the share of the log that is skipped while the filter converges
_DETERMINED, _WORST_SCATTER = np.radians(0.5), np.radians(3)
_LEAST_SWING = np.radians(1)
_FAR_BETTER = 2.0  # ratio of scatters
_FLIP, _FLIP_SCATTERS = np.radians(5), 6.0  # beyond both, a pose is wrong and not merely noisy
_OFFSETS = np.linspace(-1, 1, 101)  # s; the time offsets that are tried
_TURN_TIME, _AS_GOOD = 0.5, 1.2  # s over which turns are compared, and a ratio of their misses
_SHOWN = 4.0  # standard deviations, below which an offset is left alone
_ADVICE = 'Turn the table right round, while rocking it 10° or more about both level axes.'


def calibrate(log: Log) -> Outcome:
    if not log.truth:
        raise Undetermined(
            f'{log.name} has no poses; set truth.mode to mocap, and truth.mocap.topic.'
        )
    ours, poses = inputs.smoothed_attitude(log), inputs.tidy(log.truth[is_attitude(log.truth)])
    first = max(ours.t[int(_SETTLING * len(ours))], ours.t[0] + _OFFSETS[-1])
    poses = inputs.at_most(5000, poses[(poses.t > first) & (poses.t < ours.t[-1] + _OFFSETS[0])])
    if len(poses := poses[attitude_at(poses.t, ours)[0]]) < 50:
        raise Undetermined('The poses and the sensors hardly overlap in time; check their clocks.')
    # A step in the offset would be lost in the rounding of a Unix time.
    ours, poses = (Samples(one.t - first, quat.unit(one.values)) for one in (ours, poses))
    if (swing := _least_swing(ours)) < _LEAST_SWING:
        raise Undetermined(f'The motion cannot tell the world from the mount. {_ADVICE}')

    found, alignment = _aligned(ours, poses, _likeliest_offset(ours, poses))
    offset, offset_sigma = found.x[6], found.sigma[6]
    if not (is_off := abs(offset) > _SHOWN * offset_sigma):
        found, alignment = _aligned(ours, poses, None)
    truth = log.config.truth
    before = truth.mocap if truth and truth.mode == 'mocap' else MocapSettings()
    inverse = Samples(poses.t, quat.conjugate(poses.values))
    if _aligned(ours, inverse, offset if is_off else None)[0].scatter * _FAR_BETTER < found.scatter:
        raise InputError(
            "The poses turn against the sensors: they are the room's, as seen from the table. Give "
            f'truth.mocap "inverse: {str(not before.inverse).lower()}", and calibrate again.'
        )
    if found.scatter > _WORST_SCATTER:
        raise InputError(
            f'No alignment brings the poses within {np.degrees(found.scatter):.0f}° of the '
            'sensors. Check the sensors with "adcs check", that it is the right rigid body, and '
            "that its clock is within a second of the gyro's."
        )
    if found.sigma[:6].max() > _DETERMINED or swing < 3 * found.scatter:
        raise Undetermined(
            f'The poses stay {np.degrees(found.scatter):.1f}° from the sensors, which is too much '
            'for this motion to tell the world from the mount. Calibrate the sensors first, and '
            f"check that the poses' clock is steady and within a second of the gyro's. {_ADVICE}"
        )

    outcome = Outcome()
    outcome.set('truth.mode', 'mocap')
    outcome.set('truth.mocap.up', before.up)
    for key, change, sigma in zip(
        ('world', 'mount'), alignment, found.sigma[:6].reshape(2, 3), strict=True
    ):
        total = quat.multiply(change, quat.unit(getattr(before, key)))
        outcome.set(f'truth.mocap.{key}', total)
        outcome.note(f'truth.mocap.{key}', quat.to_rotation_vector(total), sigma, 'rad')
    outcome.verdicts.append(
        f'Once aligned, the poses are {np.degrees(rms(found.residuals) * np.sqrt(3)):.2f}° RMS '
        'from the sensors.'
    )
    total = offset + (truth.time_offset if truth else 0.0)
    if offset_sigma < _OFFSETS[-1] / 100:
        outcome.note('truth.time_offset', total, offset_sigma, 's')
    if is_off:
        outcome.set('truth.time_offset', total)
        outcome.verdicts.append(f'They are stamped {late_or_early(total)}.')
    angles = np.linalg.norm(found.residuals, axis=1)
    if (wild := (angles > max(_FLIP, _FLIP_SCATTERS * found.scatter)).mean()) > 0:
        outcome.advice.append(
            f'{wild:.1%} of the poses are far off. This fit discounts them, but a score does not. '
            "A flat marker's pose flips when it faces the camera squarely: view it at a slant, or "
            'use a board of several.'
        )
    outcome.advice.append(
        'A constant error of the sensors is now part of the truth, so a score will not show it.'
    )
    figure = chart(axis_lines(poses.t, np.degrees(found.residuals)), 'time (s)', 'angle (°)')
    outcome.figures.append(
        ('Residual', 'From the smoothed estimate to the pose, about the body axes.', figure)
    )
    return outcome


def _least_swing(ours: Samples) -> float:
    """How far the steadiest body axis moves, rad RMS. If it stays, the fit is ambiguous."""
    steadiest = np.linalg.svd(quat.to_matrix(ours.values).mean(axis=0), compute_uv=False)[0]
    return float(np.sqrt(max(1 - steadiest, 0.0)))


def _likeliest_offset(ours: Samples, poses: Samples) -> float:
    """The time offset at which the angles turned agree best. Those are the same in any axes."""
    apart = max(round(_TURN_TIME / sample_period(poses.t)), 1)

    def sizes(q: Array) -> Array:
        return np.linalg.norm(quat.difference_body(q[:-apart], q[apart:]), axis=1)

    theirs, tried = sizes(poses.values), _OFFSETS[np.argsort(np.abs(_OFFSETS))]
    misses = np.array([
        np.median(np.abs(sizes(quat.interpolate(poses.t + offset, ours.t, ours.values)) - theirs))
        for offset in tried
    ])  # fmt: skip
    # A steady swing repeats, so of the offsets that fit about equally, take the smallest.
    return float(tried[np.argmax(misses <= _AS_GOOD * misses.min())])


def _aligned(
    track: Samples, poses: Samples, offset: float | None
) -> tuple[LeastSquaresFit, tuple[Array, Array]]:
    """The fit, and its world and mount. Given an offset to start from, it fits that too."""
    theirs = poses.values
    ours = Samples(poses.t, quat.interpolate(poses.t + (offset or 0.0), track.t, track.values))
    # The same turns, seen in the two bodies' axes, show the mount; the world follows from that.
    apart = max(len(ours) // 100, 1)
    turns = [quat.difference_body(q[:-apart], q[apart:]) for q in (ours.values, theirs)]
    small = np.linalg.norm(turns[0], axis=1) < 2
    spread = np.linalg.svd(turns[0][small], compute_uv=False) if small.sum() > 3 else np.zeros(3)
    if not spread[1] > 1e-6 * spread[0]:
        raise Undetermined(f'The table turned about one axis at most. {_ADVICE}')
    mount = Rotation.from_matrix(nearest_rotation(turns[0][small].T @ turns[1][small])).as_quat()
    world = (
        Rotation.from_quat(quat.multiply(quat.multiply(ours.values, mount), quat.conjugate(theirs)))
        .mean()
        .as_quat()
    )

    def alignment(x: Array) -> tuple[Array, Array]:
        return quat.multiply(quat.from_rotation_vector(x[:3]), world), quat.multiply(
            quat.from_rotation_vector(x[3:6]), mount
        )

    def misses(x: Array) -> Array:
        to_lab, to_body = alignment(x)
        then = (
            quat.interpolate(poses.t + x[6], track.t, track.values) if len(x) > 6 else ours.values
        )
        return quat.difference_body(
            then, quat.multiply(quat.multiply(to_lab, theirs), quat.conjugate(to_body))
        )

    found = fit(misses, np.zeros(6) if offset is None else [*np.zeros(6), offset])
    return found, alignment(found.x)
