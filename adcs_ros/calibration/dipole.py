"""The residual magnetic dipole: m in the equation of `impulses`.

Its torque is a few µN·m, so other small effects are fitted with it: a table's offset and
friction, the shape of the inertia, and a steady torque, as from a draught or a truth that is not
quite level. The size of the inertia is taken as configured, and m is in proportion to it.
"""

import numpy as np

from adcs_ros.calibration.fitting import LeastSquaresFit, fit
from adcs_ros.calibration.impulses import Impulses, MomentumTerms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.calibration.rates import every_source
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.world.surroundings import Laboratory
from adcs_ros.world.world_settings import inertia_tensor

_WINDOWS = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0)  # s; the length that gives the least σ is kept
_DIPOLE, _OFFSET, _BIAS, _STEADY = slice(3), slice(3, 6), slice(6, 9), slice(9, 12)
_SHAPE, _FRICTION = slice(12, 17), 17
_OFFSET_UNIT, _TORQUE_UNIT = 1e-6, 1e-5  # m and N·m; both are typical of a good air bearing
_FRICTION_SIGMA, _FIXED = 0.01, 1e-9  # 1/s; and a prior that holds an unknown at its start
_DETERMINED = 0.2, 0.005  # the largest σ: a share of the dipole, plus A·m²
_ADVICE = (
    'Balance the table first, since its weight hides so small a torque. Then let it float, slowly '
    "turning and tilting, for ten minutes or more in the cage's strongest field, such as that of "
    'the preset cage_sweep.'
)


def _sides(log: Log, impulses: Impulses, x: Array) -> tuple[Array, Array]:
    """The impulses that nothing else explains, and the dipole's."""
    config, world = log.config, log.config.world()
    inertia = inertia_tensor(config.spacecraft.inertia)
    xx, yy, xy, xz, yz = x[_SHAPE] * np.trace(inertia) / 3
    inertia = inertia + np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])
    weight = config.table.mass * world.settings.gravity if isinstance(world, Laboratory) else 0.0
    left = (
        impulses.of_body(inertia, x[_BIAS], x[_FRICTION])
        - impulses.of_actuators(x[_BIAS])
        - impulses.of_weight(weight * x[_OFFSET] * _OFFSET_UNIT)
        - impulses.of_steady_torque(x[_STEADY] * _TORQUE_UNIT)
    )
    return left, impulses.of_dipole(x[_DIPOLE])


def _fit(log: Log, impulses: Impulses) -> LeastSquaresFit:
    on_table = isinstance(log.config.world(), Laboratory)
    start, prior = np.zeros(_FRICTION + 1), np.full(_FRICTION + 1, _FIXED)
    prior[_DIPOLE], prior[_BIAS] = np.inf, impulses.motion.rates.bias_sigma
    prior[_SHAPE] = max(log.config.spacecraft.inertia_sigma, _FIXED)
    if on_table:
        start[_FRICTION], prior[_FRICTION] = 1 / log.config.table.friction_time, _FRICTION_SIGMA
        prior[_OFFSET], prior[_STEADY] = np.inf, 1.0
    return fit(lambda x: np.subtract(*_sides(log, impulses, x)), start, prior)


def calibrate(log: Log) -> Outcome:
    craft = log.config.spacecraft
    if craft.inertia is None:
        raise Undetermined(
            'The motion shows only the dipole over the inertia: give spacecraft.inertia, or find '
            'it with adcs calibrate inertia.'
        )
    motions = [MomentumTerms(log, rates, magnetic=True) for rates in every_source(log)]
    if not (motions := [motion for motion in motions if motion.has_field]):
        raise Undetermined(
            'The field and the attitude must be known. Record in a cage, or give '
            'environment.lab.field or an orbit; and record a truth or sensors of a direction.'
        )
    fits = [(one, _fit(log, one)) for motion in motions for one in motion.windows(_WINDOWS)]
    if not fits:
        raise Undetermined(f'The log is too short, or has too many gaps. {_ADVICE}')
    impulses, found = min(fits, key=lambda pair: pair[1].sigma[_DIPOLE].max())
    dipole, fitted = found.x[_DIPOLE], found.sigma[_DIPOLE]
    size = float(np.linalg.norm(dipole))
    if not fitted.max() < _DETERMINED[0] * size + _DETERMINED[1]:
        raise Undetermined(
            f'The motion leaves the dipole uncertain by {fitted.max():.2g} A·m² along '
            f'{"xyz"[fitted.argmax()]}. {_ADVICE}'
        )

    outcome = Outcome()
    sigma = np.hypot(fitted, craft.inertia_sigma * dipole)
    outcome.fitted('spacecraft.dipole', dipole, sigma, 'A·m²')
    outcome.set('spacecraft.dipole_sigma', sigma.max())
    outcome.verdicts.append(
        f'The dipole is ({", ".join(f"{part:.3g}" for part in dipole)}) A·m², to '
        f'{sigma.max():.2g}, by the rates from {impulses.motion.rates.source}.'
    )
    if craft.inertia_sigma * size > sigma.max() / 2:
        outcome.advice.append(
            f'Much of that σ is from spacecraft.inertia_sigma, {100 * craft.inertia_sigma:.2g} %. '
            'adcs calibrate inertia would narrow it.'
        )
    if isinstance(log.config.world(), Laboratory):
        outcome.advice.append("The dipole includes the table's own steel and wires.")
    outcome.figures += impulses.figures(_sides(log, impulses, found.x)[0], found.residuals)
    return outcome
