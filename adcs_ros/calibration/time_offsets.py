"""Time offsets from the gyro.

A sensor's directions, propagated back with the gyro to the start of a window, should match their
references up to one rotation. A wrong stamp spoils that match whenever the rate changes.
"""

from collections.abc import Callable

import numpy as np

from adcs_ros.analysis.procrustes import nearest_rotation
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import fit, rms
from adcs_ros.calibration.outcome import Outcome, Undetermined, late_or_early
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples, sample_period
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import chart, colour, line
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Space

_TRIED = np.linspace(-1, 1, 41)  # s
_WINDOW = 10.0  # s, in which a cheap gyro hardly drifts
_DETERMINED = 0.01  # s; the largest σ of an offset that is accepted
_LEAST_CHANGE = 0.01  # rad/s within a window, beyond the gyro's noise
_PRIOR = (np.inf, *[0.05] * 6)  # s, rad/s and rad
_SHAKE_ADVICE = 'Rock it briskly to and fro about each axis, for two minutes.'


def calibrate(log: Log) -> Outcome:
    world, outcome = inputs.world_of(log), Outcome()
    gyro_name = inputs.names_of(log, 'gyro')[0]
    gyro = inputs.in_body(log, gyro_name)
    quarter = max(round(1 / sample_period(gyro.t) / 4), 1)  # samples in 0.25 s
    means = gyro.values[: len(gyro) // quarter * quarter].reshape(-1, quarter, 3).mean(axis=1)
    if len(means) < 20 or np.linalg.norm(means.std(axis=0)) < _LEAST_CHANGE:
        raise Undetermined(
            f'At a steady rate, a late stamp looks like a turned mount. {_SHAKE_ADVICE}'
        )
    names = [name for name, s in log.config.sensors.items() if s.model(world).kind > Kind.RATE]
    if not names and not log.truth:
        raise Undetermined('There is no truth, direction or attitude to compare with the gyro.')
    return outcome.try_each(
        names + ['truth'] * bool(log.truth), lambda name: _fit(log, name, gyro, outcome)
    )


def _directions(log: Log, name: str) -> tuple[Array, Array, Array]:
    """Stamps, and (n, k, 3) unit vectors in body and in reference axes."""
    world, sensor = inputs.world_of(log), log.config.sensors.get(name)
    if sensor and sensor.model(world).kind != Kind.ATTITUDE:
        seen = inputs.at_most(6000, inputs.in_body(log, name))
        cage = log.cage_field if sensor.model(world).caged else None
        fixed = (
            inputs.interpolated(seen.t, inputs.tidy(cage))
            if cage
            else sensor.reference(seen.t, world)
        )
        assert fixed is not None
        return seen.t, quat.unit(seen.values)[:, None], quat.unit(fixed)[:, None]
    if sensor:
        raw = inputs.usable(log, name)
        poses = Samples(
            raw.t + sensor.time_offset,
            quat.multiply(raw.values, quat.conjugate(quat.unit(sensor.mount))),
        )
    else:
        assert log.truth
        poses = log.truth
    poses = inputs.at_most(6000, inputs.tidy(Samples(poses.t, quat.unit(poses.values))))
    return poses.t, quat.to_matrix(poses.values), np.broadcast_to(np.eye(3), (len(poses), 3, 3))


def _disagreement(
    gyro: Samples, t: Array, body: Array, fixed: Array, windows: tuple[Array, Array]
) -> Callable[[Array], Array]:
    """The residuals, as a function of the offset, the gyro's bias and the misalignment."""
    starts, window = windows
    steps = np.diff(gyro.t, prepend=0)[:, None]
    turned = quat.accumulate(quat.from_rotation_vector(gyro.values * steps))
    running = np.cumsum(quat.to_matrix(turned) * steps[..., None], axis=0).reshape(-1, 9)
    swept = inputs.interpolated(t, Samples(gyro.t, running)).reshape(-1, 3, 3)
    swept -= swept[starts][window]
    sideways = quat.unit(np.cross(body, np.eye(3)[np.abs(body).argmin(axis=2)]))
    across = np.array([sideways, np.cross(body, sideways)])

    def misses(x: Array) -> Array:
        undrift = quat.from_rotation_vector(-swept @ x[1:4])
        attitude = quat.multiply(undrift, quat.interpolate(t + x[0], gyro.t, turned))
        to_start = quat.to_matrix(quat.multiply(attitude, quat.from_rotation_vector(x[4:])))
        carried = body @ to_start.transpose(0, 2, 1)
        firsts = nearest_rotation(np.add.reduceat(carried.transpose(0, 2, 1) @ fixed, starts))
        expected_body = fixed @ firsts[window].transpose(0, 2, 1) @ to_start
        aside = (expected_body * across).sum(axis=3)
        return aside.transpose(1, 0, 2).reshape(len(t), -1)

    return misses


def _fit(log: Log, name: str, gyro: Samples, outcome: Outcome) -> None:
    t, body, fixed = _directions(log, name)
    inside = (
        (t > gyro.t[0] + _TRIED[-1])
        & (t < gyro.t[-1] + _TRIED[0])
        & np.isfinite(body + fixed).all(axis=(1, 2))
    )
    t, body, fixed = t[inside] - gyro.t[0], body[inside], fixed[inside]
    if len(t) < 50:
        raise Undetermined(
            "too few of its stamps lie among the gyro's. Bring the clocks within a second first."
        )
    windows = np.unique(
        t // max(_WINDOW, 10 * sample_period(t)), return_index=True, return_inverse=True
    )[1:]
    misses = _disagreement(Samples(gyro.t - gyro.t[0], gyro.values), t, body, fixed, windows)
    best = min(_TRIED, key=lambda offset: float(rms(misses(np.array([offset, *np.zeros(6)])))))
    found = fit(misses, [best, *np.zeros(6)], _PRIOR)
    # Once more without the bias, whose effect is modelled only to first order.
    unbiased = Samples(gyro.t - gyro.t[0], gyro.values - found.x[1:4])
    misses = _disagreement(unbiased, t, body, fixed, windows)
    found = fit(misses, [found.x[0], *np.zeros(6)], _PRIOR)
    offset, sigma = found.x[0], found.sigma[0]
    if sigma > _DETERMINED or abs(offset) > _TRIED[-1]:
        raise Undetermined(
            f'its offset is uncertain by {sigma * 1e3:.0f} ms, or over a second. {_SHAKE_ADVICE}'
        )

    timed = log.config.sensors.get(name) or log.config.truth
    key = 'truth' if name == 'truth' else f'sensors.{name}'
    total = offset + (timed.time_offset if timed else 0.0)
    outcome.note(f'{key}.time_offset', total, sigma, 's')
    if abs(offset) < 3 * sigma:
        outcome.verdicts.append(f'{name} needs no change, to {3 * sigma * 1e3:.2g} ms.')
    else:
        if not timed:
            outcome.set('truth.mode', 'orbit' if isinstance(log.config.world(), Space) else 'mocap')
        outcome.set(f'{key}.time_offset', total)
        outcome.verdicts.append(f'{name} is stamped {late_or_early(total)}.')
    profile = np.array([rms(misses(np.array([tried, *found.x[1:]]))) for tried in _TRIED])
    curve = line((_TRIED + total - offset) * 1e3, np.degrees(profile), name, colour(0))
    figure = chart([curve], 'offset (ms)', 'disagreement (° RMS)')
    outcome.figures.append((name, 'How far it is from the gyro, for each offset.', figure))
