"""Hard and soft iron: the magnetometer reads soft · field + hard."""

from collections.abc import Callable

import numpy as np

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import SYMMETRIC, LeastSquaresFit, fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry.quaternions import conjugate, rotate
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import chart, colour, points
from adcs_ros.sensors.model import Kind

_DETERMINED = 0.03  # standard uncertainty, as a share of the field
_SOFT_DETERMINED = 0.01  # soft iron is itself only a few hundredths
_ABOVE_NOISE = 2.5  # noise alone spreads the samples, and would pass for motion
_WORST_SCATTER = 0.2  # of the residuals, as a share of the field
_TURN_ADVICE = 'Turn it slowly about all three axes, until each has pointed up and down.'


def calibrate(log: Log) -> Outcome:
    outcome = Outcome()
    return outcome.try_each(
        inputs.names_of(log, 'magnetometer'), lambda name: _fit(log, name, outcome)
    )


def _reference(log: Log, name: str, t: Array) -> tuple[Array | None, str]:
    """The true field in reference axes, and its name. It is NaN or None where it is unknown."""
    world = inputs.world_of(log)
    if log.cage_field and (cage := inputs.tidy(log.cage_field)):
        field = inputs.interpolated(t, cage)
        field[(t < cage.t[0]) | (t > cage.t[-1])] = np.nan
        return field, "the cage's field"
    if log.config.sensors[name].model(world).kind == Kind.ROOM_FIELD or log.config.cage:
        return None, 'a constant field'
    return world.field(t), "the room's field" if log.config.environment.lab else 'IGRF'


def _fit(log: Log, name: str, outcome: Outcome) -> None:
    sensor = log.config.sensors[name]
    samples = inputs.at_most(20_000, inputs.usable(log, name))
    spread = np.linalg.norm(samples.values - np.median(samples.values, axis=0), axis=1)
    samples = samples[spread <= 4 * np.percentile(spread, 90)]  # without outliers
    field_ref, against = _reference(log, name, samples.t + sensor.time_offset)
    if field_ref is not None:
        known = np.isfinite(field_ref).all(axis=1)
        samples, field_ref = samples[known], field_ref[known]
    if len(samples) < 30:
        raise Undetermined(f'its samples do not overlap {against} in time.')
    # The fits work in units of the typical reading.
    size = float(rms(samples.values) * np.sqrt(3)) * sensor.to_si
    if not 2e-6 < size < 5e-3:
        raise Undetermined(f'it reads about {size:.2g} T; check its "unit".')
    read = Samples(samples.t, inputs.in_own_si(log, name, samples) / size)
    strength = None if field_ref is None else np.linalg.norm(field_ref, axis=1) / size
    found = None if field_ref is None else _by_vector(log, name, read, field_ref / size)
    (hard, soft), (hard_sigma, soft_sigma) = found or _by_strength(read.values, strength)

    before = np.linalg.norm(read.values, axis=1)
    after = np.linalg.norm((read.values - hard) @ np.linalg.inv(soft).T, axis=1)
    misses = [
        (one - (one.mean() if strength is None else strength)) * size for one in (before, after)
    ]
    key = f'sensors.{name}'
    outcome.fitted(f'{key}.hard_iron', hard * size, hard_sigma * size, 'T')
    outcome.set(f'{key}.soft_iron', soft)
    if soft_sigma.any():
        outcome.note(f'{key}.soft_iron', soft, soft_sigma, '')
    else:
        outcome.advice.append(
            f'{name}: the motion is too narrow, or the noise too large, to show soft iron. '
            f'{_TURN_ADVICE}'
        )
    outcome.note(f'{name}.residual_before', rms(misses[0]), None, 'T')
    outcome.note(f'{name}.residual_after', rms(misses[1]), None, 'T')
    outcome.verdicts.append(
        f"Against {against}, the error in {name}'s strength falls from {rms(misses[0]) * 1e6:.2f} "
        f'to {rms(misses[1]) * 1e6:.2f} µT RMS.'
    )
    traces = [
        points(read.t - read.t[0], miss * 1e6, when, colour(1 - i))
        for i, (when, miss) in enumerate(zip(('before', 'after'), misses, strict=True))
    ]
    outcome.figures.append(
        (name, f'Its strength, less that of {against}.', chart(traces, 'time (s)', 'error (µT)'))
    )


_Iron = tuple[tuple[Array, Array], tuple[Array, Array]]
"""The hard and the soft iron, and then their uncertainties."""


def _by_vector(log: Log, name: str, read: Samples, field_ref: Array) -> _Iron | None:
    """With a true attitude the whole vector is known, and so a small misalignment shows too."""
    sensor, cage = log.config.sensors[name], log.config.cage
    if cage and cage.reference == name:
        return None  # the cage's field is measured by this very sensor
    rows, q = attitude_at(read.t + sensor.time_offset, log.truth)
    if rows.sum() < 0.5 * len(rows):
        return None
    expected = sensor.in_sensor_axes(rotate(conjugate(q), field_ref[rows]))
    start = np.concatenate([np.zeros(3), np.eye(3).ravel()])
    found = fit(lambda x: expected @ x[3:].reshape(3, 3).T + x[:3] - read.values[rows], start)
    soft = found.x[3:].reshape(3, 3)
    scale = float(rms(expected)) * np.sqrt(3)
    # A misaligned truth would be mistaken for soft iron.
    plausible = found.scatter < 0.05 * scale and np.abs(soft - np.eye(3)).max() < 0.3
    if (
        not plausible
        or found.sigma.max() > _DETERMINED * min(scale, 1)
        or found.excitation < found.scatter
    ):
        return None
    return (found.x[:3], soft), (found.sigma[:3], found.sigma[3:].reshape(3, 3))


def _by_strength(read: Array, strength: Array | None) -> _Iron:
    """An ellipsoid if the motion shows one, or else a sphere."""
    design = np.column_stack([2 * read, np.ones(len(read))])
    squares = np.square(read).sum(axis=1) - (0 if strength is None else strength**2)
    centre = np.linalg.lstsq(design, squares, rcond=None)[0][:3]
    radius = float(
        np.linalg.norm(read - centre if strength is None else strength[:, None], axis=1).mean()
    )
    read = read / radius
    wanted = 1.0 if strength is None else strength / radius

    def misses(soft_of: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: (
            np.linalg.norm((read - x[:3]) @ np.linalg.pinv(soft_of(x)).T, axis=1) - wanted
        )

    free_size = [1.0] * (strength is None)
    sphere = fit(
        misses(lambda x: np.eye(3) * (x[3] if free_size else 1)), [*centre / radius, *free_size]
    )
    ellipsoid = fit(misses(lambda x: x[3:][SYMMETRIC]), [*sphere.x[:3], 1, 1, 1, 0, 0, 0])
    soft = ellipsoid.x[3:][SYMMETRIC]
    sharp = ellipsoid.sigma[3:].max() < _SOFT_DETERMINED
    if sharp and _is_determined(ellipsoid) and np.linalg.eigvalsh(soft)[0] > 0.3:
        scale = np.cbrt(np.linalg.det(soft)) if strength is None else 1.0
        return (ellipsoid.x[:3] * radius, soft / scale), (
            ellipsoid.sigma[:3] * radius,
            ellipsoid.sigma[3:][SYMMETRIC],
        )
    if not _is_determined(sphere):
        raise Undetermined(
            f'the motion cannot tell its offset from the field. {_TURN_ADVICE} If it did turn so, '
            'check its unit, and keep steel and currents away.'
        )
    return (sphere.x[:3] * radius, np.eye(3)), (sphere.sigma[:3] * radius, np.zeros((3, 3)))


def _is_determined(found: LeastSquaresFit) -> bool:
    moved = found.excitation > max(_ABOVE_NOISE * found.scatter, 0.01)
    return moved and found.sigma.max() < _DETERMINED and found.scatter < _WORST_SCATTER
