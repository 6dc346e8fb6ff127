"""What a fit assumes beyond constant errors: how each sensor's noise lasts, and what has changed.

None of this is linear in a state, so each choice is a hypothesis that is tried with a pass.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.core.state import Key, Prior
from adcs_ros.estimation.planning.state_layout import StateLayout
from adcs_ros.estimation.step.estimator_state import EstimatorState

SYSTEMATIC_SHARE = 0.5
"""[1] Of an error that follows the attitude, as the panels' currents do. Half is its mean."""
SUNWARD_TIME = 1500.0
"""[s] For which the currents' part lasts: about from noon to dusk, in low orbit."""


@dataclass(frozen=True)
class Noise:
    """Of one sensor, beyond its white noise."""

    smoothing_time: float = 0.0
    wander: float = 0.0
    """σ on each axis, in the unit of the sensor's own."""
    wander_time: float = 0.0
    block: str = 'wander'
    """It is `field_wander` if the error stays in reference axes as the body turns."""
    systematic: str = ''
    """The block that holds the lasting part of a wander as large as the white noise.

    Such a wander has a cause, which may follow the attitude and so not average out. A reflection
    acts like a wrong `mount`. Currents follow the Sun, so they act like a `field_wander`.
    """

    @property
    def terms(self) -> int:
        return bool(self.smoothing_time) + bool(self.wander)

    def prior(self) -> Prior:
        rate = 1 / self.wander_time
        return Prior(self.wander, self.wander * math.sqrt(2 * rate), fading=rate)


@dataclass(frozen=True)
class Change:
    """Just after a stamp, some blocks stepped. If none did, the sensor became faulty."""

    t: float
    sensor: int
    """Whose samples showed it."""
    sigmas: tuple[tuple[Key, float], ...]
    """Of each block's step."""
    stays_steady: bool = False
    """Whether the body keeps its rate through the gap that begins here."""
    turns_fixed_sensor: bool = False
    """Whether the mount that defines the body's axes stepped. Until then it was exact."""

    def apply(self, estimator: EstimatorState, layout: StateLayout) -> None:
        estimator.gyro.stays_steady = self.stays_steady
        if not self.sigmas:
            estimator.sensors.each[self.sensor].distrusted = True
        for key, sigma in self.sigmas:
            if key[0] == 'attitude' or key in layout.priors:
                banks.widen(estimator.bank, layout.start(key), sigma**2)


@dataclass(frozen=True)
class ErrorModel:
    noises: Mapping[int, Noise] = field(default_factory=dict)
    """By sensor. One that is missing has the configured noise."""
    gyro_scales: tuple[float, float] = 1.0, 1.0
    """The factors on its white noise and its bias walk from which a pass starts, if it leads."""
    changes: tuple[Change, ...] = ()
    """In the order of their stamps."""
    settled: frozenset[float] = frozenset()
    """The stamps at which a change has been weighed for good."""
    stepping: frozenset[int] = frozenset()
    """The magnetometers whose offset steps so often that the filter follows it with no fit."""
    has_drag: bool = False
    """Whether a fit has found drag, which is then taken to wander."""
    noises_weighed_at: float = -math.inf

    def added_blocks(self) -> dict[Key, Prior]:
        """Those that are no constant error, and so start from zero in every pass."""
        priors = {(n.block, index): n.prior() for index, n in self.noises.items() if n.wander}
        knocked = [change.sensor for change in self.changes if change.turns_fixed_sensor]
        priors |= {('mount', index): Prior(0.0, walk=0.0) for index in knocked}
        for index, noise in self.noises.items():
            if noise.systematic == 'mount':
                priors['mount', index] = Prior(noise.wander, walk=0.0)
            elif noise.systematic:
                lasting = Noise(0.0, SYSTEMATIC_SHARE * noise.wander, SUNWARD_TIME)
                priors['field_wander', index] = lasting.prior()
        return priors

    def smoothing_times(self) -> dict[int, float]:
        return {index: noise.smoothing_time for index, noise in self.noises.items()}

    @property
    def is_plain(self) -> bool:
        return not self.changed() and not any(noise.terms for noise in self.noises.values())

    @property
    def blames_a_sensor(self) -> bool:
        """A new bias after a gap does not count, since it is assumed without any evidence."""
        stepped = any(block != 'gyro_bias' for block, _ in self.changed())
        return stepped or any(noise.terms for noise in self.noises.values())

    def changed(self) -> set[Key]:
        stepped = {key for c in self.changes for key, _ in c.sigmas if key[0] != 'attitude'}
        return stepped | {('mag_bias', index) for index in self.stepping}
