"""The brightness of a cloudy Earth, as each of several flat detectors sees it."""

import numpy as np

from adcs_ros.geometry.frames import transform
from adcs_ros.numerics.samples import Array
from adcs_ros.world.surroundings import Space

_RAYS = 48  # over the Earth's disc; the ground below is then sampled about each 300 km
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_GRAZING = 1e-9  # keeps the mean defined for a detector that only just sees the limb


def ground_brightness(world: Space, t: Array, normals_ref: Array, albedo: float) -> Array:
    """(n, detectors): the mean of albedo · cos(the Sun's zenith angle) over each one's view.

    `normals_ref` is (n, detectors, 3). Each ray stands for the same solid angle.
    """
    assert world.clouds
    limb, axes = world.limb_angle(t), world.lvlh(t)
    nadir, sun, to_itrs = world.nadir(t), world.sun(t), world.to_itrs(t)
    total, weights = np.zeros((2, *normals_ref.shape[:2]))
    for k in range(_RAYS):
        off_nadir = np.arccos(1 - (k + 0.5) / _RAYS * (1 - np.cos(limb)))[:, None]
        aside = axes @ (np.cos(k * _GOLDEN_ANGLE), np.sin(k * _GOLDEN_ANGLE), 0.0)
        ray = np.cos(off_nadir) * nadir + np.sin(off_nadir) * aside
        # The law of sines gives the angle at the Earth's centre, from below to where the ray lands.
        central = np.arcsin(np.sin(off_nadir) / np.sin(limb)[:, None]) - off_nadir
        place = np.sin(central) * aside - np.cos(central) * nadir
        sunshine = np.maximum((place * sun).sum(axis=1), 0)
        brightness = world.clouds.albedo(albedo, transform(to_itrs, place)) * sunshine
        weight = np.maximum(transform(normals_ref, ray), _GRAZING)
        total += weight * brightness[:, None]
        weights += weight
    return np.asarray(total / weights)
