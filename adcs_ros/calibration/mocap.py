"""Aligning motion capture: attitude = world · pose · mount⁻¹, against the sensors' own attitude."""

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import Fit, fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry import quaternions as quat
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, chart
from adcs_ros.samples import Array, Samples
from adcs_ros.world.settings import MocapSettings

_SETTLING = 0.1  # share of the log
_DETERMINED, _WORST_SCATTER = np.radians(0.5), np.radians(3)
_LEAST_SWING = np.radians(1)
_FAR_BETTER = 2.0  # ratio of scatters
_FLIP, _FLIP_SCATTERS = np.radians(5), 6.0  # beyond both, a pose is wrong and not merely noisy
_ADVICE = 'Turn the table right round, while rocking it 10° or more about both level axes.'


def calibrate(log: Log) -> Outcome:
    if not log.truth:
        raise Undetermined(
            f'{log.name} has no poses; set truth.mode to mocap, and truth.mocap.topic.'
        )
    ours = inputs.smoothed_attitude(log)
    ours = inputs.at_most(5000, ours[int(_SETTLING * len(ours)) :])
    rows, theirs = attitude_at(ours.t, log.truth)
    if len(ours := ours[rows]) < 50:
        raise Undetermined('The poses and the sensors hardly overlap in time; check their clocks.')

    found, alignment = _aligned(ours, theirs)
    truth = log.config.truth
    before = truth.mocap if truth and truth.mode == 'mocap' else MocapSettings()
    if _aligned(ours, quat.conjugate(theirs))[0].scatter * _FAR_BETTER < found.scatter:
        raise Undetermined(
            "The poses turn against the sensors: they are the room's, as seen from the table. Give "
            f'truth.mocap "inverse: {str(not before.inverse).lower()}", and calibrate again.'
        )
    if found.scatter > _WORST_SCATTER:
        raise Undetermined(
            f'No alignment brings the poses within {np.degrees(found.scatter):.0f}° of the '
            'sensors. Check the sensors with "adcs check", and that it is the right rigid body.'
        )
    if found.sigma.max() > _DETERMINED or found.excitation < max(_LEAST_SWING, 3 * found.scatter):
        raise Undetermined(f'The motion cannot tell the world from the mount. {_ADVICE}')

    outcome = Outcome()
    outcome.set('truth.mode', 'mocap')
    outcome.set('truth.mocap.up', before.up)
    for key, change, sigma in zip(
        ('world', 'mount'), alignment, found.sigma.reshape(2, 3), strict=True
    ):
        total = quat.multiply(change, quat.unit(getattr(before, key)))
        outcome.set(f'truth.mocap.{key}', total)
        outcome.note(f'truth.mocap.{key}', quat.to_rotation_vector(total), sigma, 'rad')
    outcome.verdicts.append(
        f'Once aligned, the poses are {np.degrees(rms(found.residuals) * np.sqrt(3)):.2f}° RMS '
        'from the sensors.'
    )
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
    figure = chart(
        axis_lines(ours.t - ours.t[0], np.degrees(found.residuals)), 'time (s)', 'angle (°)'
    )
    outcome.figures.append(
        ('Residual', 'From the smoothed estimate to the pose, about the body axes.', figure)
    )
    return outcome


def _aligned(ours: Samples, theirs: Array) -> tuple[Fit, tuple[Array, Array]]:
    """The fit, and its world and mount."""
    # The same turns, seen in the two bodies' axes, show the mount; the world follows from that.
    apart = max(len(ours) // 100, 1)
    turns = [quat.difference_body(q[:-apart], q[apart:]) for q in (ours.values, theirs)]
    small = np.linalg.norm(turns[0], axis=1) < 2
    spread = np.linalg.svd(turns[0][small], compute_uv=False) if small.sum() > 3 else np.zeros(3)
    if not spread[1] > 1e-6 * spread[0]:
        raise Undetermined(f'The table turned about one axis at most. {_ADVICE}')
    left, _, right = np.linalg.svd(turns[0][small].T @ turns[1][small])
    mount = Rotation.from_matrix(left * (1, 1, np.linalg.det(left @ right)) @ right).as_quat()
    world = (
        Rotation.from_quat(quat.multiply(quat.multiply(ours.values, mount), quat.conjugate(theirs)))
        .mean()
        .as_quat()
    )

    def alignment(x: Array) -> tuple[Array, Array]:
        return quat.multiply(quat.from_rotation_vector(x[:3]), world), quat.multiply(
            quat.from_rotation_vector(x[3:]), mount
        )

    def misses(x: Array) -> Array:
        to_lab, to_body = alignment(x)
        return quat.difference_body(
            ours.values, quat.multiply(quat.multiply(to_lab, theirs), quat.conjugate(to_body))
        )

    found = fit(misses, np.zeros(6))
    return found, alignment(found.x)
