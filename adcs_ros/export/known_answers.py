"""The test vectors of the self-test, from the emulators' models and the references in Python."""

import functools
from dataclasses import dataclass

import numpy as np

from adcs_ros.export.roster import Member, Role, Roster
from adcs_ros.geometry.frames import gcrs_to_itrs, transform
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gps import Gps
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.world.scene import Scene
from adcs_ros.world.sun import sun_position_gcrs, sunlit_fraction
from adcs_ros.world.surroundings import Laboratory
from adcs_ros.world.world_settings import LabSettings

START = 1.8e9
"""Unix seconds; as large as real stamps are, so that a float in place of a double shows."""
STEP = -1
"""In place of a sensor's number, for a row that makes the filter take a step."""
_PERIOD, _STEPS = 0.125, 16  # s, which a float holds exactly
_FIRST_OBSERVED = 3  # the step by which the gyro's differences have settled
_RATE, _SPEEDING = 0.1, 0.05  # rad/s, and the share of that which each second adds
_SPIN_AXIS = unit((2.0, -1.0, 2.0))
_SUN, _NADIR, _FIELD = (0.8, 0.0, 0.6), (0.0, -0.8, -0.6), (-2e-5, 2.5e-5, -2e-5)
_DISTINCT_SINE = 0.2  # directions that are closer count as one
_TRIES = 50  # random attitudes, of which the one that best lights the diodes is taken
_FLAWLESS = {
    'bias_sigma': 0.0,
    'bias_walk': 0.0,
    'scale_sigma': 0.0,
    'misalignment_sigma': 0.0,
    'sun_exclusion_deg': 0.0,
    'earth_exclusion_deg': None,
    'fov_deg': None,
}
_ONLY_IN_A_LAB = {'field_offset': (0.0, 0.0, 0.0), 'parallax': (0.0, 0.0, 0.0)}
_PLACES = 8
_ORBIT_RADIUS = 6.9e6  # m


@dataclass(frozen=True)
class SelfTestRow:
    sensor: int
    seconds: float
    reference: Array
    raw: Array


def places(first_year: int, last_year: int) -> list[tuple[float, Array, Array, Array, float]]:
    """A date and a position in ITRS; and there, the Sun, the field and the share of sunlight."""
    from adcs_ros.world.igrf import field_itrs  # loads numba

    t = np.round((np.linspace(first_year + 0.3, last_year - 0.1, _PLACES) - 1970) * 365.25 * 86400)
    sun, to_itrs = sun_position_gcrs(t), gcrs_to_itrs(t)
    position = unit(np.random.default_rng(0).normal(size=(_PLACES, 3))) * _ORBIT_RADIUS
    position[0] = -unit(sun[0]) * _ORBIT_RADIUS  # in the shadow
    fixed = transform(to_itrs, position)
    field = transform(to_itrs.transpose(0, 2, 1), field_itrs(t, fixed))
    sunlit = sunlit_fraction(position, sun)
    return list(zip(t, fixed, unit(sun - position), field, sunlit, strict=True))


class KnownTurn:
    """Two seconds of a turn, as the sensors would read it without noise.

    It begins where one of the filter's four hypotheses does. So the filter has no first error to
    forget, and ends on the truth however noisy it takes its sensors to be.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster, lab = roster, roster.lab
        self._caged = bool(lab and lab.caged)
        settings = lab.settings if lab else LabSettings()
        field = settings.field if self._caged else _FIELD
        settings = settings.model_copy(update={'sun': _SUN, 'nadir': _NADIR, 'field': field})
        self._world = Laboratory(settings, self._caged)
        self._seconds = np.arange(_STEPS) * _PERIOD
        # A compass takes minutes to settle, so it has no part in this.
        self._observers = [one for one in roster.sensors[1:] if one.role is not Role.COMPASS]
        self._start = self._start_that_lights_the_diodes()

    @property
    def attitude(self) -> Array:
        """The true attitude at the end of the turn."""
        return self._scene(self._start, self._seconds[-1:]).q_body_to_ref[0]

    @property
    def unseen_axis(self) -> Array:
        """The unobservable axis if the sensors give only one direction, and otherwise zero."""
        if self._fix_the_attitude(self._observers):
            return np.zeros(3)
        return self._direction(self._observers[0])

    def rows(self) -> list[SelfTestRow]:
        roster, none = self._roster, np.zeros(3)
        rows = [
            SelfTestRow(
                roster.members.index(one), -1 - one.sensor.time_offset, none, _channels(one)
            )
            for one in roster.inputs
            if not isinstance(one.sensor, Gps)
        ]
        # The other sensors sample between the gyro's stamps, and are carried on to them.
        taken = {one.name: self._seconds - _PERIOD / 2 for one in self._observers}
        raw = {one.name: self._raw(one, self._start, taken[one.name]) for one in self._observers}
        gyro = self._raw(roster.sensors[0], self._start, self._seconds)
        for k, seconds in enumerate(self._seconds):
            rows.append(SelfTestRow(0, seconds, none, gyro[k]))
            for one in self._observers * (k >= _FIRST_OBSERVED):
                stamp, number = (
                    taken[one.name][k] - one.sensor.time_offset,
                    roster.members.index(one),
                )
                rows.append(SelfTestRow(number, stamp, self._reference(one), raw[one.name][k]))
            rows.append(SelfTestRow(STEP, seconds, none, none[:1]))
        return rows

    @functools.cached_property
    def _cage_field(self) -> Array:
        """The coils are off unless other sensors give the attitude, which a gradient needs."""
        others = [one for one in self._observers if one.role is not Role.MAGNETOMETER]
        has_attitude = self._fix_the_attitude(others)
        return np.array(_FIELD) if has_attitude else self._world.field(np.zeros(1))[0]

    def _reference(self, member: Member) -> Array:
        if member.role is Role.MAGNETOMETER and self._caged:
            return self._cage_field
        reference = member.sensor.reference(np.zeros(1), self._world)
        return np.zeros(3) if reference is None else reference[0]

    def _direction(self, member: Member) -> Array:
        offset = getattr(member.sensor, 'field_offset', 0.0) if self._roster.lab else 0.0
        return unit(self._reference(member) + offset)

    def _fix_the_attitude(self, members: list[Member]) -> bool:
        if any(one.role is Role.STAR_TRACKER for one in members):
            return True
        directions = [self._direction(one) for one in members]
        return any(np.linalg.norm(np.cross(directions[0], n)) > _DISTINCT_SINE for n in directions)

    def _start_that_lights_the_diodes(self) -> Array:
        """A tilt across the first direction, and then a quarter turn about it."""
        rng, first = np.random.default_rng(0), self._observers[0]
        n = _SPIN_AXIS if first.role is Role.STAR_TRACKER else self._direction(first)
        tilts = unit(np.cross(n, rng.normal(size=(_TRIES, 3)))) * rng.uniform(0.5, 2.5, (_TRIES, 1))
        starts = multiply(from_rotation_vector(n * np.pi / 2), from_rotation_vector(tilts))
        return min(starts, key=self._diodes_variance)

    def _diodes_variance(self, start: Array) -> float:
        total = 0.0
        for one in self._observers:
            if isinstance(one.sensor, Photodiodes):
                light = Samples(self._seconds, self._raw(one, start, self._seconds))
                covariance = one.sensor.directions(light, self._world)[0].covariance
                assert covariance is not None
                total += covariance.trace(axis1=1, axis2=2).sum()
        return total

    def _scene(self, start: Array, seconds: Array) -> Scene:
        rate = min(_RATE, (self._roster.gyro.range or np.inf) / 4) * _SPIN_AXIS
        turn = rate * (seconds + _SPEEDING * seconds**2 / 2)[:, None]
        return Scene(
            seconds,
            multiply(start, from_rotation_vector(turn)),
            rate * (1 + _SPEEDING * seconds)[:, None],
            np.tile(self._cage_field, (len(seconds), 1)) if self._caged else None,
        )

    def _raw(self, member: Member, start: Array, seconds: Array) -> Array:
        keys = _FLAWLESS | ({} if self._roster.lab else _ONLY_IN_A_LAB)
        keys |= {'fov_deg': 180.0} if member.role is Role.PHOTODIODES else {}
        own = dict(member.sensor)
        sensor = member.sensor.model_copy(update={key: keys[key] for key in keys if key in own})
        instrument = sensor.instrument(self._world, np.random.default_rng(0))
        values = instrument.ideal(self._scene(start, seconds))
        for one in self._roster.inputs:
            if slopes := own.get('slopes', {}).get(one.name):
                values = values + _channels(one) @ slopes
        share = 1 / (1 + sensor.smoothing_time / _PERIOD)
        for k in range(_FIRST_OBSERVED + 1, len(values)):
            values[k] = values[k - 1] + share * (values[k] - values[k - 1])
        return (values @ sensor.relabelling if 'axes' in own else values) / sensor.to_si


def _channels(member: Member) -> Array:
    return 0.1 * np.cos(np.arange(member.sensor.channels))
