"""Drag and sunlight on a box. Both act through its centre, so they turn it about its mass."""

import numpy as np

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.world.orbit import EARTH_RADIUS
from adcs_ros.world.surroundings import EARTH_RATE, Space

SUNLIGHT_PRESSURE = 4.54e-6  # Pa
_EARTH_SPIN = (0.0, 0.0, EARTH_RATE)
# The exponential atmosphere's density (kg/m³) by height (km), for moderate solar activity.
_DENSITY = {
    150: 2.07e-9,
    200: 2.79e-10,
    300: 2.42e-11,
    400: 3.73e-12,
    500: 6.97e-13,
    600: 1.45e-13,
    700: 3.61e-14,
    800: 1.17e-14,
    1000: 3.02e-15,
    3000: 1e-18,
}


def wind_pressure(space: Space, t: Array) -> Array:
    """½ρv², as a vector pointing into the wind."""
    position = space.position(t)
    airspeed = space.velocity(t) - np.cross(_EARTH_SPIN, position)
    height = (np.linalg.norm(position, axis=1, keepdims=True) - EARTH_RADIUS) / 1e3
    density = np.exp(np.interp(height, list(_DENSITY), np.log(list(_DENSITY.values()))))
    return density / 2 * np.linalg.norm(airspeed, axis=1, keepdims=True) * airspeed


def light_pressure(space: Space, t: Array) -> Array:
    """As a vector pointing at the Sun."""
    return SUNLIGHT_PRESSURE * space.sunlit(t)[:, None] * space.sun(t)


@kernel
def box_force(areas: Vec, pressure_body: Vec, reflected: float) -> Vec:
    """On the faces that look toward a stream, which they absorb or mirror."""
    toward = g.unit(pressure_body)
    shown = areas[0] * abs(toward[0]), areas[1] * abs(toward[1]), areas[2] * abs(toward[2])
    mirrored = shown[0] * pressure_body[0], shown[1] * pressure_body[1], shown[2] * pressure_body[2]
    absorbed = g.scale(pressure_body, shown[0] + shown[1] + shown[2])
    return g.sub(g.scale(absorbed, reflected - 1), g.scale(mirrored, 2 * reflected))
