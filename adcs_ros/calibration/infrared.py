"""A thermal array's mount, centre and distortion, from a source whose direction the truth gives."""

import numpy as np

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import LeastSquaresFit, fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import chart, colour, points
from adcs_ros.sensors.infrared import SUN, InfraredArray
from adcs_ros.sensors.infrared.frame_directions import FrameReader
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS

_FEWEST_SPOTS = 15
_EDGE = 1.5  # pixels; nearer the edge a spot is cut, and pulled inward
# the largest σ of the mount: fitted alone, and fitted with the optics
_DETERMINED, _DETERMINED_WITH_OPTICS = np.radians([0.15, 1.0])
_WORST_SCATTER = np.radians(1.5)
_PIXELS = 10.0  # in one unit of the fit's centre
_SWEEP_ADVICE = 'Turn the body so that the source crosses the whole of its view, corners too.'


def calibrate(log: Log) -> Outcome:
    names, outcome = inputs.names_of(log, 'infrared'), Outcome()
    if not log.truth:
        raise Undetermined(
            "The source's direction must be known: record a truth, and give environment.lab.sun "
            'or an orbit.'
        )
    return outcome.try_each(names, lambda name: _fit(log, name, outcome))


def clear_spots(log: Log, name: str, array: InfraredArray) -> Samples | None:
    """The source's directions in body axes, where it is not at the edge of the view."""
    frames, reader = log.sensors.get(name), FrameReader({name: array}, inputs.world_of(log))
    if not (seen := reader.read({name: frames}).get(SUN) if frames else None):
        return None
    row, column = array.optics.project(array.in_sensor_axes(seen.values))
    return seen[np.min([row, ROWS - 1 - row, column, COLUMNS - 1 - column], axis=0) > _EDGE]


def _spots(log: Log, name: str, array: InfraredArray) -> tuple[Array, Array, Array]:
    """The row and the column of the source in each frame, and its true direction in body axes."""
    if (seen := clear_spots(log, name, array)) is None:
        raise Undetermined(f'it never shows the source. {_SWEEP_ADVICE}')
    known, q = attitude_at(seen.t + array.time_offset, log.truth)
    if len(seen := seen[known]) < _FEWEST_SPOTS:
        raise Undetermined(
            f'it shows the source clearly in only {len(seen)} frames. {_SWEEP_ADVICE}'
        )
    row, column = array.optics.project(array.in_sensor_axes(seen.values))
    return row, column, quat.rotate(quat.conjugate(q), inputs.world_of(log).sun(seen.t))


def _fit(log: Log, name: str, outcome: Outcome) -> None:
    array = log.config.sensors[name]
    assert isinstance(array, InfraredArray)
    row, column, true_body = _spots(log, name, array)

    def corrected(x: Array) -> tuple[Array, Array, float]:
        x = np.pad(x, (0, 6 - len(x)))
        mount = quat.multiply(quat.from_rotation_vector(x[:3]), quat.unit(array.mount))
        return mount, array.centre + x[3:5] * _PIXELS, array.distortion + x[5]

    def misses(x: Array) -> Array:
        mount, (centre_column, centre_row), distortion = corrected(x)
        optics = array.optics._replace(
            centre_column=centre_column, centre_row=centre_row, distortion=distortion
        )
        return (optics.direction(row, column) - quat.rotate(quat.conjugate(mount), true_body))[
            :, :2
        ]

    # A shifted centre looks much like a turned mount, except across the whole of the view.
    found = fit(misses, np.zeros(6))
    shown = _is_determined(found, _DETERMINED_WITH_OPTICS) and -0.1 < corrected(found.x)[2] < 0.5
    if not shown or (np.abs(found.x) < 4 * found.sigma)[3:].all():
        found = fit(misses, np.zeros(3))
    if found.scatter > _WORST_SCATTER:
        raise Undetermined(
            "its spots do not follow the truth; check the source's direction and the truth's "
            'alignment.'
        )
    if len(found.x) == 3 and not _is_determined(found, _DETERMINED):
        raise Undetermined(f'the source stays in too small a part of its view. {_SWEEP_ADVICE}')

    key = f'sensors.{name}'
    mount, centre, distortion = corrected(found.x)
    outcome.set(f'{key}.mount', mount)
    outcome.note(f'{name}.mount_correction', found.x[:3], found.sigma[:3], 'rad')
    if len(found.x) > 3:
        outcome.fitted(f'{key}.centre', centre, found.sigma[3:5] * _PIXELS, 'pixels')
        outcome.fitted(f'{key}.distortion', distortion, found.sigma[5], '')
    elif not shown:
        outcome.advice.append(f'{name}: only its mount could be fitted. {_SWEEP_ADVICE}')
    before, after = (np.degrees(np.linalg.norm(misses(x), axis=1)) for x in (np.zeros(3), found.x))
    outcome.verdicts.append(
        f"{name}'s error falls from {rms(before):.2f}° to {rms(after):.2f}° RMS."
    )
    true_row, true_column = array.optics.project(array.in_sensor_axes(true_body))
    traces = [
        points(true_column, true_row, 'expected, as it was configured', colour(1), 5, 'x'),
        points(column, row, 'seen', colour(0), 5),
    ]
    view = {
        'xaxis': {'range': [0, COLUMNS - 1], 'constrain': 'domain'},
        'yaxis': {'range': [ROWS - 1, 0], 'scaleanchor': 'x'},
    }
    outcome.figures.append(
        (name, 'Where the source was.', chart(traces, 'column', 'row', height=420, **view))
    )


def _is_determined(found: LeastSquaresFit, angle: float) -> bool:
    return bool(found.sigma[:3].max() < angle and found.excitation > 3 * found.scatter)
