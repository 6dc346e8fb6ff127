"""Thermal frames on their way to the filter, as the directions of the Sun and of nadir.

Free-running arrays expose at different times. A set of their frames is carried to its last stamp by
the estimated rate ω̂, so that one limb can be fitted to all of them:

    R(then → last) = exp(−∫ ω̂ dt),   with the variance σ_ω² age² + σ_v² age

σ_ω is the uncertainty of the rate, or of the gyro's bias, and σ_v is the gyro's white noise.
"""

from collections.abc import Mapping

import numpy as np

from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import GAP_PERIODS
from adcs_ros.estimation.core.state import covariance
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import array_mounts
from adcs_ros.estimation.results import Estimates
from adcs_ros.geometry.quaternions import (
    accumulate,
    conjugate,
    from_rotation_vector,
    multiply,
    rotate,
    unit,
)
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.infrared import NADIR, InfraredArray
from adcs_ros.sensors.infrared.frame_directions import (
    FrameReader,
    Sighting,
    as_samples,
    is_too_noisy,
)
from adcs_ros.sensors.infrared.frame_sets import FrameGrouper, FrameSet

RATE_MEMORY = 10.0
"""[s] Of the estimated rates that carry thermal frames to one time. No set of frames is longer."""


class ThermalArrays:
    def __init__(self, arrays: Mapping[str, InfraredArray], setup: FilterSetup) -> None:
        knows_rate = bool(setup.gyro) or setup.starts_with_dynamics
        self._grouper = FrameGrouper(list(arrays), across_stamps=knows_rate)
        self._reader, self._names = FrameReader(arrays, setup.world), set(arrays)
        self._rates = Samples(np.empty(0), np.empty((0, 3)))
        self._sightings: list[Sighting] = []
        self._responses: dict[str, list[Array]] = {}
        self._pixels_body = {
            name: rotate(unit(array.mount), array.optics.pixel_directions()).reshape(-1, 3)
            for name, array in setup.learnt_arrays.items()
        }

    def find_noisy(self, samples: Mapping[str, Samples]) -> dict[str, Array]:
        """A flag for each frame of each array."""
        names = [name for name in sorted(self._names) if samples.get(name)]
        return {name: is_too_noisy(samples[name].values) for name in names}

    def group(self, frames: Mapping[str, Samples]) -> list[tuple[FrameSet, float]]:
        """The sets that these frames complete, each with the limb's expected angle."""
        sets = self._grouper.add(frames)
        return list(zip(sets, self._reader.limb_angles(sets), strict=True))

    def follow(self, estimates: Estimates) -> None:
        """Call with every row that settles."""
        if estimates:
            rates = Samples.join([self._rates, Samples(estimates.t, estimates.rate)])
            self._rates = rates[rates.t > rates.t[-1] - RATE_MEMORY]

    def read(self, frames: FrameSet, limb_angle: float, bank: Bank) -> None:
        """Unless the set is simultaneous, the filter must have just reached its last stamp."""
        turns = None if frames.is_simultaneous else self._turns(frames.stamps, bank)
        sightings = self._reader.sight(frames, limb_angle, turns)
        self._sightings += sightings
        has_frame = np.isin(list(self._pixels_body), frames.names)
        pixels = np.array(list(self._pixels_body.values()))[has_frame]
        for name, _, direction, _ in sightings if len(pixels) else []:
            each = np.zeros((len(has_frame), 3, 3))
            limb = limb_angle if name == NADIR else 0.0
            each[has_frame] = array_mounts.responses(direction, pixels, limb)
            self._responses.setdefault(name, []).append(each.ravel())

    def take_directions(self) -> tuple[dict[str, Samples], dict[str, Array]]:
        """With each sample's response to the arrays' mounts, if those may be learnt."""
        directions = as_samples(self._sightings)
        responses = {name: np.array(rows) for name, rows in self._responses.items()}
        self._sightings, self._responses = [], {}
        return directions, responses

    def _turns(self, stamps: Array, bank: Bank) -> tuple[Array, Array]:
        t, rates, age = self._rates.t, self._rates.values, stamps[-1] - stamps
        if len(t) <= 1 or stamps[-1] - t[-1] > GAP_PERIODS * (t[-1] - t[0]) / (len(t) - 1):
            return np.tile(np.eye(4)[3], (len(age), 1)), np.where(age, np.inf, 0.0)
        # A rate is the mean up to its stamp. The last one is held for what is left.
        t, rates = np.append(t, stamps[-1]), np.vstack([rates, rates[-1]])
        angles = np.cumsum(rates * np.diff(t, prepend=t[0])[:, None], axis=0)
        at_stamps = np.column_stack([np.interp(stamps, t, axis) for axis in angles.T])
        q = accumulate(from_rotation_vector(np.diff(at_stamps, axis=0, prepend=at_stamps[:1])))

        index = bank.model.index
        rate_variance = np.trace(covariance(bank.filters[MAIN], index.rate or index.gyro_bias)) / 3
        variance = rate_variance * age**2 + bank.model.gyro_variance * age
        return multiply(conjugate(q[-1]), q), np.where(stamps < t[0], np.inf, variance)
