"""What is there to be seen, in reference axes: GCRS in orbit, east-north-up in a laboratory."""

import dataclasses
import math

import numpy as np

from adcs_ros.geometry.frames import gcrs_to_itrs, lvlh_to_gcrs, transform
from adcs_ros.geometry.quaternions import unit
from adcs_ros.geometry.time import DAY, decimal_year, iso
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.world.clouds import Clouds
from adcs_ros.world.fixes import FixOrbit
from adcs_ros.world.kepler import KeplerOrbit
from adcs_ros.world.orbit import EARTH_RADIUS, TleOrbit
from adcs_ros.world.sun import sun_position_gcrs, sunlit_fraction
from adcs_ros.world.timeline import Timeline
from adcs_ros.world.world_settings import LabSettings, OrbitSettings

TYPICAL_ROOM_FIELD = (0.0, 2e-5, -4.4e-5)
"""Tesla. What an emulated laboratory has when no field is configured."""
_GLOWING_AIR = 30e3  # m of atmosphere that shine in the thermal infrared
EARTH_RATE = 7.292115e-5  # rad/s
_STALE_DAYS = 30
_IGRF_YEARS = (1900, 2030)


class Space:
    """The surroundings of a satellite. Each method takes n stamps, n > 0."""

    shows_limb = True
    darkness = "in the Earth's shadow"
    turning = (0.0, 0.0, 0.0)
    """The rate of the reference axes against the stars, rad/s."""
    clouds: Clouds | None = None
    """Only a simulated truth knows them."""

    def __init__(self, settings: OrbitSettings) -> None:
        self.orbit: TleOrbit | KeplerOrbit | FixOrbit = FixOrbit()
        if elements := settings.tle or settings.omm:
            self.orbit = TleOrbit(elements)
        elif settings.kepler:
            self.orbit = KeplerOrbit(settings.kepler)
        self.gps = settings.gps
        self.time_offset = settings.time_offset

    def position(self, t: Array) -> Array:
        return self.orbit.position_gcrs(t + self.time_offset)

    def velocity(self, t: Array) -> Array:
        return self.position(t + 0.5) - self.position(t - 0.5)

    def lvlh(self, t: Array) -> Array:
        """(n, 3, 3), from the local orbital frame to GCRS. Two positions give the orbit's plane."""
        if isinstance(self.orbit, FixOrbit):
            now, later = (self.orbit.position_gcrs(t + self.time_offset, s) for s in (0.0, 1.0))
            return lvlh_to_gcrs(now, np.cross(now, later))
        # Along the chord of each whole second, which is within 1e-6 rad and far quicker.
        seconds, index = np.unique(np.floor(t), return_inverse=True)
        stamps, ends = np.unique(np.concatenate([seconds, seconds + 1]), return_inverse=True)
        start, end = np.split(self.position(stamps)[ends], 2)
        position = start[index] + (t % 1)[:, None] * (end - start)[index]
        return lvlh_to_gcrs(position, np.cross(start, end)[index])

    def to_itrs(self, t: Array) -> Array:
        return gcrs_to_itrs(t + self.time_offset)

    def by_gps(self) -> 'Space':
        """A `Space` whose position comes only from the GPS fixes that `add_fixes` is given."""
        return Space(OrbitSettings(gps=self.gps, time_offset=self.time_offset))

    def add_fixes(self, positions_itrs: Samples) -> None:
        assert isinstance(self.orbit, FixOrbit)
        t = positions_itrs.t
        to_gcrs = self.to_itrs(positions_itrs.t).transpose(0, 2, 1)
        self.orbit.add(Samples(t + self.time_offset, transform(to_gcrs, positions_itrs.values)))

    def nadir(self, t: Array) -> Array:
        return -unit(self.position(t))

    def limb_angle(self, t: Array) -> Array:
        """From nadir to the Earth's edge in the thermal infrared."""
        radius = np.linalg.norm(self.position(t), axis=1)
        return np.arcsin(np.minimum((EARTH_RADIUS + _GLOWING_AIR) / radius, 1))

    def sun(self, t: Array) -> Array:
        return unit(sun_position_gcrs(t + self.time_offset) - self.position(t))

    def sunlit(self, t: Array) -> Array:
        return sunlit_fraction(self.position(t), sun_position_gcrs(t + self.time_offset))

    def field(self, t: Array) -> Array:
        from adcs_ros.world.igrf import field_itrs  # loads numba, which most nodes do without

        to_itrs = self.to_itrs(t)
        field = field_itrs(t + self.time_offset, transform(to_itrs, self.position(t)))
        return transform(to_itrs.transpose(0, 2, 1), field)

    def warnings(self, t: float) -> list[str]:
        """Why the references for this stamp may be poor."""
        date = t + self.time_offset
        found = []
        if (
            isinstance(self.orbit, TleOrbit)
            and (age := abs(date - self.orbit.epoch) / DAY) > _STALE_DAYS
        ):
            found.append(
                f'The {self.orbit.form} of {iso(self.orbit.epoch)} is {age:.0f} days from the '
                'stamps, so the position may be far off. Use elements of that date, and stamps in '
                'Unix seconds.'
            )
        if not _IGRF_YEARS[0] <= decimal_year(np.array([date]))[0] <= _IGRF_YEARS[1]:
            found.append(f'IGRF-14 ends in {_IGRF_YEARS[1]}; the field of that year is used.')
        return found


@dataclasses.dataclass(frozen=True)
class Laboratory:
    """The same questions as `Space` answers, for a room."""

    settings: LabSettings
    caged: bool = False
    """Whether `cage/field` takes the place of the room's field."""
    timeline: Timeline = dataclasses.field(default_factory=Timeline, compare=False)
    """When the lamp was switched."""
    lamp_warm_up: float = 0.0
    cage_error: Array | None = dataclasses.field(default=None, compare=False)
    """When emulated: [A | b], (3, 4). The cage makes A · (its reported field) + b."""
    darkness = 'the lamp is off'

    @property
    def turning(self) -> tuple[float, float, float]:
        if self.settings.latitude_deg is None:
            return 0.0, 0.0, 0.0
        latitude = math.radians(self.settings.latitude_deg)
        return 0.0, EARTH_RATE * math.cos(latitude), EARTH_RATE * math.sin(latitude)

    def nadir(self, t: Array) -> Array:
        return np.tile(unit(self.settings.nadir), (len(t), 1))

    @property
    def shows_limb(self) -> bool:
        return self.settings.earth_radius_deg is not None

    def limb_angle(self, t: Array) -> Array:
        return np.full(len(t), np.radians(self.settings.earth_radius_deg or 0.0))

    def sun(self, t: Array) -> Array:
        return np.tile(unit(self.settings.sun), (len(t), 1))

    def sunlit(self, t: Array) -> Array:
        return self.timeline.is_lit(t, self.lamp_warm_up).astype(float)

    def field(self, t: Array) -> Array:
        return np.broadcast_to(self.settings.field or TYPICAL_ROOM_FIELD, (len(t), 3))

    def warnings(self, t: float) -> list[str]:
        return []


Surroundings = Space | Laboratory
