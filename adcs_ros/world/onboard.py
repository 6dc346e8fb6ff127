"""What goes on aboard and disturbs the sensors: heat, the panels' currents and the magnetorquers.

Each follows from the stamp and the attitude alone, so separate nodes agree on them.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from adcs_ros.numerics.samples import Array
from adcs_ros.world.error_settings import OnboardSettings
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space, Surroundings

Quantity = Literal['temperature', 'panel_currents', 'torquer_commands']
COLUMNS: dict[Quantity, range] = {
    'temperature': range(1),
    'panel_currents': range(1, 7),
    'torquer_commands': range(7, 10),
}
"""Where each quantity is in a row of `Onboard.readings`."""
WIDTH = 10
MEAN_TEMPERATURE = 20.0
"""°C."""
MOST_DIPOLE = 1000.0
"""A·m². A larger dipole is not accepted as a command."""
_THERMAL_LAG = 600.0  # s by which a CubeSat's inside follows the sunlight
_ROOM_CYCLE = 1800.0  # s, of a laboratory's air conditioning
_PULSE_PERIOD, _PULSE_LENGTH = 10.0, 3.0  # s, as of a detumbling law that pauses to measure
_PULSES = 1000  # after which their pattern repeats


@dataclass(frozen=True)
class Onboard:
    settings: OnboardSettings
    world: Surroundings
    pulses: Array
    """(n, 3) shares of the largest dipole."""

    @staticmethod
    def draw(settings: OnboardSettings, world: Surroundings, rng: np.random.Generator) -> 'Onboard':
        return Onboard(settings, world, rng.uniform(-1, 1, (_PULSES, 3)))

    def readings(self, scene: Scene) -> Array:
        """(n, WIDTH) in °C, A and A·m²."""
        return np.column_stack(
            [self._temperature(scene.t), self._panel_currents(scene), self._dipole(scene)]
        )

    def _temperature(self, t: Array) -> Array:
        """In orbit it follows the Sun's height over the ground below."""
        if isinstance(self.world, Space):
            earlier = t - _THERMAL_LAG
            warmth = -(self.world.sun(earlier) * self.world.nadir(earlier)).sum(axis=1)
        else:
            warmth = np.sin(2 * np.pi * (t % _ROOM_CYCLE) / _ROOM_CYCLE)
        return np.asarray(MEAN_TEMPERATURE + self.settings.temperature_swing / 2 * warmth)

    def _panel_currents(self, scene: Scene) -> Array:
        """The currents of the panels on +x, −x, +y, −y, +z and −z."""
        sun_body = scene.in_body_axes(self.world.sun(scene.t))
        cosines = np.repeat(sun_body, 2, axis=1) * np.tile([1, -1], 3)
        full = self.settings.panel_current * self.world.sunlit(scene.t)
        return np.asarray(full[:, None] * np.maximum(cosines, 0))

    def _dipole(self, scene: Scene) -> Array:
        count, since = np.divmod(scene.t, _PULSE_PERIOD)
        pulses = self.pulses[count.astype(int) % len(self.pulses)] * self.settings.pulse_dipole
        commanded = 0.0 if scene.dipole_body is None else scene.dipole_body
        return np.asarray(np.where(since[:, None] < _PULSE_LENGTH, pulses, 0.0) + commanded)
