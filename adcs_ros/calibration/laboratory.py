"""Where the lamp, the Earth's stand-in and the coils are, against gravity and each other.

A cage's coils define the laboratory's x and y. Without a cage the lamp does, or else the field.
"""

import numpy as np

from adcs_ros.calibration.joint_fit import MOTION_ADVICE, JointFit
from adcs_ros.calibration.joint_samples import FIELD, FIELD_UNIT, LAMP, PLATE
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry import quaternions as quat
from adcs_ros.hardware.cage.coils import in_microtesla
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, chart
from adcs_ros.validation.errors import InputError

SHOWN = 4.0  # standard deviations, within which a configured direction is kept
_DETERMINED = np.radians(1)  # the largest σ of a direction, or of a field as a share of it
_WORST_SCATTER = np.radians(5)
_LEANING = np.radians(0.5)  # a cage that leans by more, and cannot be corrected, gets advice
_NAMES = {LAMP: 'The lamp', PLATE: "The Earth's stand-in"}


def calibrate(log: Log) -> Outcome:
    found, outcome = JointFit(log), Outcome()
    if (worst := max(found.streams, key=lambda stream: stream.noise)).noise > _WORST_SCATTER:
        raise InputError(
            f'{worst.name} stays {np.degrees(worst.noise):.0f}° from the other sensors. Check its '
            'axes with "adcs check". Keep your shadow, your watch and your phone off the table.'
        )
    to_lab = _heading(log, found)
    if FIELD in found.seen:
        _write_field(log, found, quat.to_matrix(to_lab), outcome)
    for target in sorted(found.seen & {LAMP, PLATE}, reverse=True):
        direction = quat.rotate(to_lab, found.direction(target))
        write_direction(log, target, direction, found.sigma(target, 'direction'), outcome)
    for stream, misses in zip(found.streams, found.misses().values(), strict=True):
        figure = chart(axis_lines(stream.t, np.degrees(misses)), 'time (s)', 'error (about °)')
        outcome.figures.append((stream.name, 'What the fit does not explain.', figure))
    return outcome


def attitude(log: Log, found: JointFit) -> Samples:
    """The fit's attitude in laboratory axes. It stands in for a truth before calibration."""
    own = found.attitude()
    return Samples(own.t, quat.multiply(_heading(log, found), own.values))


def write_direction(
    log: Log, target: str, direction: Array, sigma: Array, outcome: Outcome
) -> None:
    """`sigma` is in rad. A direction that the configuration has right is left alone."""
    if sigma.max() > _DETERMINED:
        raise Undetermined(
            f"{_NAMES[target]}'s direction is uncertain by {np.degrees(sigma.max()):.1f}°. "
            f'{MOTION_ADVICE}'
        )
    told, key = _configured(log, target), f'environment.lab.{target}'
    outcome.note(key, direction, np.full(3, sigma.max()), '')
    angle, known = np.arccos(np.clip(told @ direction, -1, 1)), np.degrees(sigma.max())
    if angle < SHOWN * sigma.max():
        outcome.verdicts.append(f'{_NAMES[target]} is as configured, to within {known:.2f}°.')
    else:
        outcome.set(key, direction)
        outcome.verdicts.append(
            f'{_NAMES[target]} is {np.degrees(angle):.2f}° ± {known:.2f}° from its configured '
            'direction.'
        )


def _configured(log: Log, target: str) -> Array:
    return quat.unit(getattr(getattr(log.config.world(), 'settings', None), target))


def _heading(log: Log, found: JointFit) -> Array:
    """The turn about the vertical from the fit's axes to the laboratory's."""
    angle, is_caged = 0.0, FIELD in found.seen and bool(log.cage_field)
    if is_caged and log.config.sets_currents():
        x, y, _ = quat.unit((found.coil_gain() @ log.config.coils().matrix).T).T
        # The angles are multiplied by four, so that swapped or reversed coils give the same.
        angle = -np.angle(((x + 1j * y) ** 4).sum()) / 4
    if LAMP in found.seen and not (is_caged and not log.config.sets_currents()):
        told, seen = (complex(*v[:2]) for v in (_configured(log, LAMP), found.direction(LAMP)))
        by_lamp = np.angle(told * seen.conjugate())
        sideways = abs(np.angle(np.exp(1j * (by_lamp - angle)))) * abs(seen)
        is_overhead = min(abs(told), abs(seen)) < 0.1
        agrees = sideways < SHOWN * found.sigma(LAMP, 'direction').max()
        if (agrees or not is_caged) and not is_overhead:
            angle = by_lamp
    return quat.from_rotation_vector((0.0, 0.0, angle))


def _write_field(log: Log, found: JointFit, to_lab: Array, outcome: Outcome) -> None:
    room, room_sigma = to_lab @ found.room_field(), found.sigma(FIELD, 'room').max() * FIELD_UNIT
    if log.cage_field:
        sigma = max(found.sigma(FIELD, 'shape').max(), found.sigma(FIELD, 'turn').max())
        if not log.config.sets_currents():
            _judge_axes(found, outcome)
            return
        if sigma > _DETERMINED:
            raise Undetermined(f"The coils' fields are uncertain by {sigma:.0%}. {MOTION_ADVICE}")
        matrix = to_lab @ found.coil_gain() @ log.config.coils().matrix
        gains = np.linalg.norm(matrix, axis=0)
        outcome.fitted('cage.matrix', matrix, np.tile(sigma * gains, (3, 1)), 'T/A')
        skew = np.degrees(np.arccos(np.abs(matrix / gains).max(axis=0).min()))
        outcome.verdicts.append(
            f'At the pivot the coils give {", ".join(f"{gain * 1e6:.2f}" for gain in gains)} µT/A, '
            f'up to {skew:.2f}° ± {np.degrees(sigma):.2f}° off their axes.'
        )
    if room_sigma > 3 * _DETERMINED * FIELD_UNIT:
        raise Undetermined(
            f"The room's field is uncertain by {room_sigma * 1e6:.1f} µT. {MOTION_ADVICE}"
        )
    outcome.fitted('environment.lab.field', room, np.full(3, room_sigma), 'T')
    outcome.verdicts.append(f"The room's field is {in_microtesla(room)}.")


def _judge_axes(found: JointFit, outcome: Outcome) -> None:
    lean, sigma = found.value(FIELD, 'turn')[:2], found.sigma(FIELD, 'turn')[:2]
    outcome.note('cage.lean', lean, sigma, 'rad')
    angle = np.degrees(np.hypot(*lean))
    outcome.verdicts.append(
        f"The cage's z is {angle:.2f}° ± {np.degrees(sigma.max()):.2f}° from the vertical."
    )
    if np.hypot(*lean) > max(_LEANING, SHOWN * sigma.max()):
        outcome.advice.append(
            'No setting corrects that lean, and the attitude suffers by about as much. Level the '
            'magnetometer by which the field is controlled.'
        )
