"""The cage: field(t) = matrix · currents(t − lag) + the room's field.

A controller is given a field, so the logged currents come only from our coil model. The same fit
then shows how well the controller follows, and the room's field is measured while it is off.
"""

import numpy as np

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry.quaternions import rotate
from adcs_ros.hardware.cage.coils import in_microtesla
from adcs_ros.hardware.cage.controller import LEAST_ROOM_FIELD
from adcs_ros.hardware.cage.proof import ANSWER, TOLERANCE
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, chart

_LAGS = np.arange(0, 2, 0.02)  # s; the best of these starts the fit
_UNIT = 5e-5  # T, in which the fit works
_LEAST_SWING = 0.02  # A
_DETERMINED = 0.02  # the largest σ of an element of the matrix, as a share of its coil's gain
_START_UP = 1.0  # s in which the field still shows what came before the log
_EARLY = 0.3  # s before the first cage/wanted, since the coils come on a step before it
_ROOM_SPAN, _FEWEST_OFF = 2.0, 5  # s, and samples, that show the room's field
SWEEP_ADVICE = 'Record a minute of "adcs run" with the preset cage_sweep on top of your testbed.'


def calibrate(log: Log) -> Outcome:
    if not log.cage_current:
        raise Undetermined(
            f'{log.name} has no coil currents. {SWEEP_ADVICE} In a CSV log, name them in '
            'csv.cage_current.'
        )
    name, field = _field_in_laboratory(log)
    currents, cage, whole = inputs.tidy(log.cage_current), log.config.cage, field
    first, last = currents.t[[0, -1]]
    if cage and cage.has_controller and log.cage_wanted:
        first, last = log.cage_wanted.t[[0, -1]] - cage.lag
    field = inputs.at_most(20_000, field[(field.t >= first + _START_UP) & (field.t <= last)])
    if len(field) < 30:
        raise Undetermined(f'{name} and the currents hardly overlap in time. {SWEEP_ADVICE}')
    if not 1e-6 < (size := float(rms(field.values))) < 1e-2:
        raise Undetermined(f'{name} reads about {size:.2g} T; check its "unit".')

    # A step in the lag would be lost in the rounding of a Unix time.
    currents, field = (Samples(one.t - field.t[0], one.values) for one in (currents, field))

    def design(lag: float) -> Array:
        return np.column_stack([inputs.interpolated(field.t - lag, currents), np.ones(len(field))])

    def solved(lag: float) -> tuple[float, Array]:
        terms = design(lag)
        answer = np.linalg.lstsq(terms, field.values / _UNIT, rcond=None)[0]
        return float(np.abs(terms @ answer - field.values / _UNIT).mean()), answer

    swings = np.linalg.eigh(np.cov(design(0.0)[:, :3].T))
    if swings[0][0] < _LEAST_SWING**2:
        weak = 'xyz'[np.abs(swings[1][:, 0]).argmax()]
        raise Undetermined(
            f'The current in {weak} hardly varies, or only with the others. {SWEEP_ADVICE}'
        )
    lag = min(_LAGS, key=lambda lag: solved(lag)[0])
    found = fit(
        lambda x: design(x[12]) @ x[:12].reshape(4, 3) - field.values / _UNIT,
        [*solved(lag)[1].ravel(), lag],
    )
    (matrix, matrix_sigma), (room, room_sigma) = (
        [pick(numbers[:12].reshape(4, 3) * _UNIT) for numbers in (found.x, found.sigma)]
        for pick in (lambda terms: terms[:3].T, lambda terms: terms[3])
    )
    gains = np.linalg.norm(matrix, axis=0)
    if (matrix_sigma / gains).max() > _DETERMINED or np.linalg.cond(matrix) > 15:
        raise Undetermined(
            f"{name}'s field does not follow the currents on every axis. It must be still, at the "
            'centre; check too that each coil is connected.'
        )

    outcome, residuals = Outcome(), found.residuals * _UNIT
    fits = f'the model fits to {rms(residuals, axis=0).max() * 1e6:.2f} µT RMS'
    if cage and cage.has_controller:
        shares = matrix @ np.linalg.inv(log.config.coils().matrix)
        outcome.note('cage.controller_gain', np.diag(shares), None, '')
        outcome.verdicts.append(
            f'The controller makes {", ".join(f"{s:.0%}" for s in np.diag(shares))} of a change '
            f'in its command, at the speed of the sweep, and {fits}.'
        )
        _measure_room(outcome, name, whole[whole.t < first - _EARLY] if log.cage_wanted else None)
    else:
        outcome.fitted('cage.matrix', matrix, matrix_sigma, 'T/A')
        outcome.fitted('environment.lab.field', room, room_sigma, 'T')
        outcome.verdicts.append(
            f'The coils give {", ".join(f"{gain * 1e6:.1f}" for gain in np.diag(matrix))} µT/A, '
            f'and {fits}.'
        )
    if found.sigma[12] < 0.05:
        outcome.fitted('cage.lag', max(found.x[12], 0.0), found.sigma[12], 's')
    else:
        outcome.advice.append(f'The currents change too slowly to show the lag. {SWEEP_ADVICE}')
    outcome.note('cage.residual', rms(residuals, axis=0), None, 'T')
    if (np.diag(matrix) < 0.9 * gains).any():
        outcome.advice.append(
            f"A coil's field is far from its own axis. Laboratory axes are now those that {name} "
            "shows; if that is not meant, check its mount and the coils' wires."
        )
    t = field.t
    outcome.figures += [
        (
            'Field',
            f'As {name} read it.',
            chart(axis_lines(t, field.values * 1e6), 'time (s)', 'field (µT)'),
        ),
        (
            'Residual',
            'The model, less the reading.',
            chart(axis_lines(t, residuals * 1e6), 'time (s)', 'error (µT)'),
        ),
    ]
    return outcome


def _measure_room(outcome: Outcome, name: str, off: Samples | None) -> None:
    """`off` is the field before the first command."""
    off = off[off.t > off.t[-1] - _ROOM_SPAN] if off else None
    if not off or len(off) < _FEWEST_OFF:
        why = f'{name} has too few samples from before the first command. {SWEEP_ADVICE}'
    elif np.linalg.norm(room := off.values.mean(axis=0)) < LEAST_ROOM_FIELD:
        why = (
            f'before the first command {name} read only {in_microtesla(room)}, so the controller '
            'was cancelling it. It must leave its coils off until it is commanded.'
        )
    elif (scatter := off.values.std(axis=0, ddof=1)).max() > TOLERANCE:
        why = f'{name} was not steady before the first command. Keep it still, and record again.'
    else:
        outcome.fitted('environment.lab.field', room, scatter / np.sqrt(len(off)), 'T')
        outcome.verdicts.append(
            f"With the controller off, the room's field is {in_microtesla(room)}."
        )
        return
    outcome.advice.append(f"The room's field was not measured, since {why}")


def _field_in_laboratory(log: Log) -> tuple[str, Samples]:
    """Without a truth, the body's axes are taken to lie along the laboratory's."""
    fixed = log.config.cage.reference if log.config.cage else None
    if log.cage_answer and not any(s.type == 'magnetometer' for s in log.config.sensors.values()):
        return ANSWER, inputs.tidy(log.cage_answer)
    name = fixed or inputs.names_of(log, 'magnetometer')[0]
    field = inputs.in_body(log, name)
    if fixed or not log.truth:
        return name, field
    rows, q = attitude_at(field.t, log.truth)
    return name, Samples(field.t[rows], rotate(q, field.values[rows]))
