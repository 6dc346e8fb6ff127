"""Photodiodes' gains and normals. With s toward the Sun in the sensor's axes, a lit one reads

    y = v · s + |v| a E(v),

where v is its normal times what it reads facing the Sun. In orbit, a E is the Earth's light, whose
brightness a is fitted too. On a table, so are the lamp's direction and the parallax. The attitude
comes from the truth, or else from the other sensors.
"""

import dataclasses
import math

import numpy as np

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import LeastSquaresFit, across, fit
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry.quaternions import conjugate, from_rotation_vector, rotate, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import chart, colour, points
from adcs_ros.sensors.earth_light import earth_view
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.world.surroundings import Laboratory, Space

_FITTED, _FEWEST_LIT = 4000, 30  # samples
# The angle beyond which the cover glass reflects, and a margin at the edge of the view.
_WIDEST, _EDGE = math.radians(75), math.radians(5)
_BRIGHT = 0.4  # of a diode's highest reading; the Earth's light alone gives less
_DARK = 0.15  # of the brightest diode's highest reading; below this, a diode was never lit
_CLOUDS = 0.5  # of the Earth's light, by which it differs from its mean
_LAMP_SIGMA, _PARALLAX_SIGMA = math.radians(5), 0.05  # a lamp set by eye, some 2 m away
# The largest σ of a normal, and the largest scatter as a share of the full Sun.
_DETERMINED, _WORST_SCATTER = math.radians(1), 0.1
_AMBIENT = 0.02  # of the full Sun; more bends the Sun's direction by a degree
_ADVICE = (
    'Turn it right round while rocking it widely, so that the light reaches each diode from all '
    'sides.'
)


def calibrate(log: Log) -> Outcome:
    outcome, names = Outcome(), inputs.names_of(log, 'photodiodes')
    others = {name: s for name, s in log.config.sensors.items() if name not in names}
    config = log.config.model_copy(update={'sensors': others})
    world = config.world()
    if not log.truth and not inputs.shows_attitude(config, world):
        raise Undetermined(
            'The diodes cannot calibrate themselves. Record a truth, or a gyro and other sensors '
            'of a direction.'
        )
    attitude = log.truth or inputs.smoothed_attitude(dataclasses.replace(log, config=config))
    outcome.try_each(names, lambda name: _calibrate(log, name, attitude, outcome))
    if not log.truth:
        outcome.advice.append(
            'The attitude came from the other sensors, so any constant error of theirs turns all '
            'the normals alike, and is not in the uncertainty.'
        )
    return outcome


class _Light:
    """The readings and their model. `extra` is the albedo, or the lamp's shift and parallax."""

    def __init__(self, log: Log, name: str, sensor: Photodiodes, attitude: Samples) -> None:
        self._sensor, self.world = sensor, inputs.world_of(log)
        raw = inputs.usable(log, name)
        raw = raw[self.world.sunlit(raw.t + sensor.time_offset) > 0.999]
        raw = inputs.at_most(_FITTED, raw[attitude_at(raw.t + sensor.time_offset, attitude)[0]])
        if len(raw) < _FEWEST_LIT:
            raise Undetermined('it is hardly ever in the light while the attitude is known.')
        self.t = t = raw.t + sensor.time_offset
        self._ref_to_body = conjugate(attitude_at(t, attitude)[1])
        self._sun_ref, self.most = self.world.sun(t), np.percentile(raw.values, 99, axis=0)
        if not (size := float(self.most.max())) > 0:
            raise Undetermined('it never reads above zero; a lit diode must read more.')
        self.size, self.read, self.most = size, raw.values / size, self.most / size
        self.start, self.prior = (
            [0.0] * 2 + [*sensor.parallax],
            [_LAMP_SIGMA] * 2 + [_PARALLAX_SIGMA] * 3,
        )
        if isinstance(self.world, Space):
            self.start, self.prior = [sensor.albedo], [1.0]
            nadir = self.world.nadir(t)
            self._nadir = sensor.in_sensor_axes(rotate(self._ref_to_body, nadir))
            self._daylight = np.maximum(-(self._sun_ref * nadir).sum(axis=1, keepdims=True), 0)
            self._limb = self.world.limb_angle(t)[:, None]

    def sun(self, extra: Array) -> Array:
        if isinstance(self.world, Space):
            return self._sensor.in_sensor_axes(rotate(self._ref_to_body, self._sun_ref))
        at_pivot = rotate(self._ref_to_body, self.lamp(extra))
        return self._sensor.in_sensor_axes(unit(at_pivot - extra[2:]))

    def lamp(self, extra: Array) -> Array:
        return rotate(from_rotation_vector(extra[:2] @ across(self._sun_ref[0])), self._sun_ref[0])

    def earth(self, v: Array, extra: Array) -> Array:
        if not isinstance(self.world, Space):
            return np.zeros((len(self.t), len(v)))
        view = earth_view(self._nadir @ unit(v).T, self._limb)
        return extra[0] * self._daylight * view * np.linalg.norm(v, axis=1)


def _calibrate(log: Log, name: str, attitude: Samples, outcome: Outcome) -> None:
    sensor = log.config.sensors[name]
    assert isinstance(sensor, Photodiodes)
    light = _Light(log, name, sensor, attitude)
    extra = np.array(light.start)
    sun = light.sun(extra)
    # The first guess owes nothing to the configured normals, which may be in the wrong order.
    bright = (light.read > _BRIGHT * light.most) & (light.most > _DARK)
    diodes = np.flatnonzero(bright.sum(axis=0) >= _FEWEST_LIT)
    if not len(diodes):
        raise Undetermined(f'no diode is lit for long enough. {_ADVICE}')
    v = np.array([
        np.linalg.lstsq(sun[bright[:, k]], light.read[bright[:, k], k], rcond=None)[0]
        for k in diodes
    ])  # fmt: skip
    away = sun @ unit(v).T < -math.sin(_EDGE)
    in_room = isinstance(light.world, Laboratory) and away.any()
    ambient = float(np.median(light.read[:, diodes][away])) if in_room else 0.0
    ambient *= abs(ambient) > _AMBIENT / 4  # a smaller value is only the median's noise
    for _ in range(2):
        cosines = light.sun(extra) @ unit(v).T
        lit = cosines > math.cos(min(_WIDEST, math.radians(sensor.fov_deg / 2) - _EDGE))
        kept = lit.sum(axis=0) >= _FEWEST_LIT
        if not kept.any():
            raise Undetermined(f'no diode is lit for long enough. {_ADVICE}')
        diodes, lit = diodes[kept], lit[:, kept]
        found, misses = _fit(light, light.read[:, diodes] - ambient, lit, v[kept], sensor.sigma)
        v, extra = found.x[: 3 * len(diodes)].reshape(-1, 3), found.x[3 * len(diodes) :]
    if found.scatter > _WORST_SCATTER:
        raise Undetermined(
            'its readings do not follow the cosine of the light. Check the attitude, the clocks, '
            'and environment.lab.sun on a table.'
        )
    _write(outcome, name, sensor, light, diodes, found)
    if ambient > _AMBIENT:
        outcome.advice.append(
            f'{name}: a diode that faces away still reads {100 * ambient:.0f} % of the lamp. The '
            'fit allows for that, but the estimator does not: darken the room.'
        )
    angles = np.degrees(np.arccos((light.sun(extra) @ unit(v).T).clip(-1, 1)))
    traces = [
        points(angles[rows, i], 100 * misses[rows, i], f'diode {k}', colour(i))
        for i, (k, rows) in enumerate(zip(diodes, lit.T, strict=True))
    ]
    figure = chart(traces, 'angle of the light from the normal (°)', 'error (%)')
    outcome.figures.append((name, 'What the cosine law does not explain.', figure))


def _fit(
    light: _Light, read: Array, lit: Array, v: Array, noise: float
) -> tuple[LeastSquaresFit, Array]:
    weights = noise / np.hypot(noise, _CLOUDS * light.earth(v, np.array(light.start)))

    def misses(x: Array) -> Array:
        trial, extra = x[: v.size].reshape(-1, 3), x[v.size :]
        return read - light.sun(extra) @ trial.T - light.earth(trial, extra)

    start, prior = [*v.ravel(), *light.start], [np.inf] * v.size + light.prior
    found = fit(lambda x: (misses(x) * weights)[lit], start, prior)
    return found, misses(found.x)


def _write(
    outcome: Outcome,
    name: str,
    sensor: Photodiodes,
    light: _Light,
    diodes: Array,
    found: LeastSquaresFit,
) -> None:
    """A diode whose normal the motion does not determine keeps its configured values."""
    count = 3 * len(diodes)
    v, v_sigma = (numbers[:count].reshape(-1, 3) for numbers in (found.x, found.sigma))
    strengths, squares = np.linalg.norm(v, axis=1), np.square(unit(v))
    angle_sigma = np.sqrt((v_sigma**2 * (1 - squares)).sum(axis=1)) / strengths
    gain_sigma = np.sqrt((v_sigma**2 * squares).sum(axis=1))
    if not (sure := angle_sigma < _DETERMINED).any():
        raise Undetermined(f'the motion shows no normal to 1°. {_ADVICE}')
    diodes, typical = diodes[sure], float(np.median(strengths[sure]))
    normals, gains = unit(sensor.normals), np.ones(sensor.channels) * (sensor.gains or 1.0)
    moved = np.degrees(np.arccos((normals[diodes] * unit(v[sure])).sum(axis=1).clip(-1, 1)))
    normals[diodes], gains[diodes] = unit(v[sure]), strengths[sure] / typical
    key = f'sensors.{name}'
    outcome.set(f'{key}.full_sun', typical * light.size)
    outcome.set(f'{key}.normals', normals)
    outcome.set(f'{key}.gains', gains)
    for k, angle, gain in zip(diodes, angle_sigma[sure], gain_sigma[sure], strict=True):
        outcome.note(f'{key}.normals.{k}', normals[k], angle, '')
        outcome.note(f'{key}.gains.{k}', gains[k], gain / typical, '')
    if isinstance(light.world, Laboratory):
        extra, sigma = found.x[count:], found.sigma[count:]
        outcome.fitted('environment.lab.sun', light.lamp(extra), np.full(3, sigma[:2].max()), '')
        outcome.fitted(f'{key}.parallax', extra[2:], sigma[2:], '')
    outcome.verdicts.append(
        f'{len(diodes)} of the {sensor.channels} diodes of {name} face up to {moved.max():.2f}° '
        f'off their configured normals, known to {np.degrees(angle_sigma[sure].max()):.2f}°. Their '
        f'gains run from {gains[diodes].min():.3f} to {gains[diodes].max():.3f}.'
    )
    if left := [str(k) for k in range(sensor.channels) if k not in diodes]:
        outcome.advice.append(
            f'{name}: the light did not show diode {", ".join(left)} (counting from 0), which '
            f'keeps its normal and gain. {_ADVICE}'
        )
