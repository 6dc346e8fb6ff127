"""What an emulated array sees: Sun, Earth and cold space, or a lamp and a plate in a room."""

import math

import numpy as np

from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, to_matrix, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS, Optics, celsius, radiance
from adcs_ros.sensors.sensor_base import Instrument, Sensor
from adcs_ros.world.orbit import EARTH_RADIUS
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space, Surroundings

_SUN_FLUX = float(radiance(265.0))  # as if it all fell in one pixel...
_WIDE_PIXEL = math.radians(110 / COLUMNS) * math.radians(75 / ROWS)  # ...of this solid angle
_NOISE_AT_1_HZ = 4 * 0.14 / 300  # 0.14 K at room temperature
_ROOM, _PLATE, _AIR = (float(radiance(temperature)) for temperature in (22.0, 60.0, -45.0))
_GROUND, _CLOUD_SPREAD = -12.0, 15.0  # °C
# One fixed weather for every array: waves from continents down to a few hundred kilometres.
_WEATHER = np.random.default_rng(0)
_WAVES = unit(_WEATHER.normal(size=(16, 3))) * np.geomspace(3, 80, 16)[:, None]
_PHASES = _WEATHER.uniform(0, 2 * np.pi, 16)


class ArrayInstrument(Instrument):
    def __init__(
        self,
        sensor: Sensor,
        world: Surroundings,
        rng: np.random.Generator,
        optics: Optics,
        refresh_rate: float,
        blur: float,
        dead_pixels: int,
    ) -> None:
        super().__init__(sensor, world, rng)
        self._refresh_rate = refresh_rate
        self._directions = optics.pixel_directions()
        solid_angle = optics.column_angle * optics.row_angle
        self._blur = blur * math.sqrt(solid_angle)
        self._sun_peak = _SUN_FLUX * _WIDE_PIXEL / (2 * np.pi * self._blur**2)
        self._dead = rng.choice(ROWS * COLUMNS, dead_pixels, replace=False)
        rows, columns = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
        self._subpage = (rows + columns) % 2
        off_axis = np.hypot(rows / ROWS - 0.5, columns / COLUMNS - 0.5)
        self._sigma = (
            _NOISE_AT_1_HZ * math.sqrt(refresh_rate) * (1 + 8 * off_axis**4)
        )  # corners are worst

    def ideal(self, scene: Scene) -> Array:
        """Radiance. The two sub-pages are exposed either side of the stamp."""
        frames = np.empty((len(scene.t), ROWS * COLUMNS))
        for page, offset in enumerate(np.array([-0.5, 0.5]) / self._refresh_rate):
            attitude = multiply(scene.q_body_to_ref, from_rotation_vector(scene.rate_body * offset))
            to_ref = to_matrix(multiply(attitude, unit(self.sensor.mount)))
            pixels = self._subpage == page
            frames[:, pixels] = self._radiance(
                scene.t, self._directions[pixels] @ to_ref.transpose(0, 2, 1)
            )
        frames[:, self._dead] = np.nan
        return frames

    def _radiance(self, t: Array, looks: Array) -> Array:
        """For (frames, pixels, 3) directions in reference axes."""
        from scipy.special import ndtr

        def angle_to(targets: Array) -> Array:
            return np.arccos(np.clip((looks @ targets[..., None])[..., 0], -1, 1))

        world = self.world
        sun = (
            self._sun_peak
            * world.sunlit(t)[:, None]
            * np.exp(-0.5 * (angle_to(world.sun(t)) / self._blur) ** 2)
        )
        from_nadir = angle_to(world.nadir(t))
        inside_limb = (
            ndtr((world.limb_angle(t)[:, None] - from_nadir) / self._blur)
            if world.shows_limb
            else 0.0
        )
        if not isinstance(world, Space):
            return sun + _ROOM + (_PLATE - _ROOM) * inside_limb
        position = world.position(t)[:, None] / EARTH_RADIUS
        height = np.linalg.norm(position, axis=-1)
        on_ground = ndtr((np.arcsin(1 / height) - from_nadir) / self._blur)
        steepness = np.sqrt(np.maximum(1 - (height * np.sin(from_nadir)) ** 2, 0))
        place = position + looks * (height * np.cos(from_nadir) - steepness)[..., None]
        weather = np.cos(place @ _WAVES.T + _PHASES).sum(axis=-1) * math.sqrt(2 / len(_WAVES))
        ground = radiance(np.clip(_GROUND + _CLOUD_SPREAD * weather, -55, 25))
        haze = 0.5 * (1 - steepness) ** 2  # a slanting path sees more cold air
        return (
            sun + on_ground * (ground + haze * (_AIR - ground)) + (inside_limb - on_ground) * _AIR
        )

    def noise(self, count: int) -> Array:
        return self.rng.normal(size=(count, ROWS * COLUMNS)) * self._sigma

    def disturbed(self, ideal: Array, error: Array) -> Array:
        return celsius(ideal + error).astype(np.float32)
