"""The inertia: J in the equation of `impulses`.

Free motion is the same for any multiple of J, so something known must act: wheels, rods, or the
weight of a mass m at p, which makes J into J + m (|p|² I − p pᵀ), and w r into w r + m g p.
"""

import math
from dataclasses import dataclass

import numpy as np

from adcs_ros.calibration.fitting import SYMMETRIC, LeastSquaresFit, fit
from adcs_ros.calibration.impulses import Impulses, MomentumTerms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.calibration.rates import every_source
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.validation.section import Vector
from adcs_ros.world.surroundings import Laboratory
from adcs_ros.world.world_settings import TYPICAL_INERTIA, inertia_tensor

_WINDOWS = (1.0, 2.0, 4.0, 8.0)  # s; the length that gives the least σ is kept
_OFFSET, _FRICTION, _DIPOLE, _BIASES = slice(6, 9), 9, slice(10, 13), 13  # in x, after J
_OFFSET_UNIT = 1e-4  # m
_FRICTION_SIGMA, _DIPOLE_SIGMA, _FIXED = 0.01, 1.0, 1e-9  # 1/s and A·m²: more than any table has
_DETERMINED = 0.05  # standard uncertainty, as a share of the moments
_UNEXPLAINED = 0.3  # of the motion; more means that an unknown torque has acted
_WHEEL_ADVICE = 'Drive each wheel in turn, some ten seconds each way, for three minutes in all.'
_SWING_ADVICE = (
    'Tilt it 15°, and let it go with a sideways push and a spin, so that it swings about both '
    'level axes while it turns. Record for three minutes.'
)


@dataclass(frozen=True)
class AddedMass:
    mass: float
    place_body: Vector
    """The centre of the added mass, in metres from the pivot."""
    without: Log | None = None
    """A log of free swings without the added mass."""

    @property
    def inertia(self) -> Array:
        p = np.array(self.place_body)
        return self.mass * (p @ p * np.eye(3) - np.outer(p, p))

    @property
    def moment(self) -> Array:
        return self.mass * np.array(self.place_body)


class _Problem:
    """The unknowns are J, r, 1/T, the dipole, and the gyro's bias in each log."""

    def __init__(self, log: Log, added: AddedMass | None, parts: list[Impulses]) -> None:
        config, world = log.config, log.config.world()
        self.parts, self._table = parts, config.table
        self._gravity = world.settings.gravity if isinstance(world, Laboratory) else 0.0
        self._added = added or AddedMass(0.0, (0.0, 0.0, 0.0))
        typical = TYPICAL_INERTIA['table' if self._gravity else 'orbit']
        self._unit = np.trace(inertia_tensor(config.spacecraft.inertia or typical)) / 3
        self.trusts_offset = bool(added and not added.without and not parts[0].motion.is_driven)
        """Whether the configured offset, along the added mass's arm, sets the scale."""
        arm = unit(self._added.place_body) if self.trusts_offset else np.zeros(3)
        self._free_offset = np.eye(3) - np.outer(arm, arm)

        start = np.zeros(_BIASES + 3 * len(parts))
        prior = np.full(len(start), np.inf)
        start[:3], prior[_DIPOLE] = 1.0, _DIPOLE_SIGMA
        prior[_OFFSET] = 1e3  # very wide: it only steadies a component that is not fitted
        start[_FRICTION] = bool(self._gravity) / self._table.friction_time
        prior[_FRICTION] = _FRICTION_SIGMA if self._gravity else _FIXED
        prior[_BIASES:] = np.repeat([part.motion.rates.bias_sigma for part in parts], 3)
        self.found: LeastSquaresFit = fit(lambda x: np.subtract(*self.sides(x)), start, prior)
        self.inertia = self.found.x[SYMMETRIC] * self._unit
        self.offset = self._offset(self.found.x)
        self.offset_sigma = self.found.sigma[_OFFSET] * _OFFSET_UNIT

    def _offset(self, x: Array) -> Array:
        return self._table.offset + self._free_offset @ x[_OFFSET] * _OFFSET_UNIT

    def sides(self, x: Array) -> tuple[Array, Array]:
        """Both sides of the equation: the impulses that the motion needs, and those that acted."""
        taken, given = [], []
        for number, (part, bias) in enumerate(
            zip(self.parts, x[_BIASES:].reshape(-1, 3), strict=True)
        ):
            carried = number == 0
            inertia = x[SYMMETRIC] * self._unit + carried * self._added.inertia
            moment = self._table.mass * self._offset(x) + carried * self._added.moment
            taken.append(part.of_body(inertia, bias, x[_FRICTION]))
            given.append(
                part.of_actuators(bias)
                + part.of_weight(moment * self._gravity)
                + part.of_dipole(x[_DIPOLE])
            )
        return np.concatenate(taken), np.concatenate(given)

    @np.errstate(all='ignore')
    def share_sigma(self) -> Array:
        """(3, 3): the uncertainty of each element, over the moments of its row and column."""
        moments = np.diag(self.inertia)
        if not np.linalg.eigvalsh(self.inertia)[0] > 0:
            return np.full((3, 3), np.inf)
        size = np.sqrt(np.outer(moments, moments))
        fitted = self.found.sigma[SYMMETRIC] * self._unit / size
        # Noise in the rates looks like motion without a torque, which biases J low by this much.
        lowered = len(self.found.residuals) * (self.found.white[SYMMETRIC] * self._unit / size) ** 2
        scale = self.parts[0].motion.rates.scale_sigma
        if self.trusts_offset:
            moment = self._table.mass * self.offset + self._added.moment
            along = abs(moment @ unit(self._added.place_body))
            scale = math.hypot(scale, self._table.mass * self._table.offset_sigma / along)
        return np.sqrt(fitted**2 + lowered**2 + (scale * self.inertia / size) ** 2)


def calibrate(log: Log, added: AddedMass | None = None) -> Outcome:
    on_table = isinstance(log.config.world(), Laboratory)
    if added and not on_table:
        raise Undetermined('An added mass has no weight in orbit; use the wheels.')
    logs = [log, added.without] if added and added.without else [log]
    advice = _SWING_ADVICE if added else _WHEEL_ADVICE
    problems = []
    for sources in zip(*map(every_source, logs), strict=False):
        motions = [MomentumTerms(one, rates) for one, rates in zip(logs, sources, strict=True)]
        if not added and not motions[0].is_driven:
            raise Undetermined(
                'Free motion does not show the size of the inertia. Record the wheels, as listed '
                'under actuators, while they turn the body. Or fix a known mass to the table, let '
                'it swing, and give --added-mass and --at.'
            )
        cuts = zip(*(motion.windows(_WINDOWS) for motion in motions), strict=False)
        problems += [_Problem(log, added, list(parts)) for parts in cuts]
    if not problems:
        raise Undetermined(f'The log is too short, or has too many gaps. {advice}')
    best = min(problems, key=lambda problem: problem.share_sigma().max())
    share, taken = best.share_sigma(), best.sides(best.found.x)[0]
    if not share.max() < _DETERMINED or best.found.scatter > _UNEXPLAINED * taken.std():
        if best.trusts_offset:
            advice += (
                ' The scale rests on table.offset and table.offset_sigma, so use a heavier mass, '
                'or give swings without the mass as --without.'
            )
        if not added:
            advice += " Check the wheels' axes, and that a momentum has the sign of its spin."
        raise Undetermined(f'The motion does not show the whole inertia to 5 %. {advice}')
    return _outcome(best, share, on_table, bool(added))


def _outcome(best: _Problem, share: Array, on_table: bool, has_mass: bool) -> Outcome:
    outcome, moments = Outcome(), np.diag(best.inertia)
    sigma = share * np.sqrt(np.outer(moments, moments))
    outcome.fitted('spacecraft.inertia', best.inertia, sigma, 'kg·m²')
    outcome.set('spacecraft.inertia_sigma', share.max())
    if on_table and not best.trusts_offset:  # an offset fitted with the old J is stale
        outcome.fitted('table.offset', best.offset, best.offset_sigma, 'm')
        from_scale = share.max() * np.linalg.norm(best.offset)
        outcome.set('table.offset_sigma', np.hypot(best.offset_sigma.max(), from_scale))
    least, middle, most = principal = np.linalg.eigvalsh(best.inertia)
    outcome.verdicts.append(
        f'The principal moments{", without the added mass," * has_mass} are '
        f'{", ".join(f"{one:.4g}" for one in principal)} kg·m², to {100 * share.max():.2g} %, '
        f'by the rates from {best.parts[0].motion.rates.source}.'
    )
    known = 'the mass and its place' if has_mass else "the actuators' own figures"
    outcome.advice.append(
        f'The uncertainty takes {known} as exact. Any error there goes into the inertia.'
    )
    if most > (least + middle) * (1 + 3 * share.max()):
        outcome.advice.append(
            'No body has one moment above the sum of the other two. Check the axes and the scales '
            'of the gyro and the wheels.'
        )
    part = best.parts[0]
    rows = slice(len(part.times))
    outcome.figures += part.figures(best.sides(best.found.x)[0][rows], best.found.residuals[rows])
    return outcome
