"""The centre of mass from free swings: r in the equation of `impulses`."""

import numpy as np

from adcs_ros.calibration.fitting import fit
from adcs_ros.calibration.impulses import Impulses, Motion
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.calibration.rates import every_source
from adcs_ros.geometry.quaternions import unit
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Array
from adcs_ros.world.settings import TableSettings, inertia_tensor
from adcs_ros.world.surroundings import Laboratory

_WINDOW = 2.0  # s
_UNIT = 1e-4  # m
_LEAST_SWING = np.radians(0.5)
_DETERMINED = 0.1, 2e-6  # a share of the offset, and metres
_SWING_ADVICE = (
    'Tilt it 10° about one level axis and then the other, and let it swing for two minutes.'
)


def calibrate(log: Log) -> Outcome:
    craft = log.config.spacecraft
    table = log.config.table
    world = log.config.world()
    if craft.inertia is None or not isinstance(world, Laboratory):
        raise Undetermined(
            'Free swings show only the offset over the inertia, on a table: give '
            'spacecraft.inertia and table.mass.'
        )
    rates, inertia = every_source(log)[0], inertia_tensor(craft.inertia)
    motion = Motion(log, rates)
    try:
        swings = Impulses(motion, _WINDOW)
    except Undetermined as refusal:
        raise Undetermined(f'{refusal} {_SWING_ADVICE}') from None
    if np.linalg.norm(motion.down_body.std(axis=0)) < _LEAST_SWING:
        raise Undetermined(
            f'The table hardly tilts, which hides how low its centre is. {_SWING_ADVICE}'
        )
    weight = table.mass * world.settings.gravity

    def seen(x: Array) -> Array:
        return swings.of_body(inertia, bias=x[3:6], friction=x[6]) - swings.of_actuators(x[3:6])

    found = fit(
        lambda x: seen(x) - swings.of_weight(weight * x[:3] * _UNIT),
        start=[0, 0, 0, 0, 0, 0, 1 / table.friction_time],
        prior=[np.inf] * 3 + [rates.bias_sigma] * 3 + [0.01],
    )
    offset, sigma = found.x[:3] * _UNIT, found.sigma[:3] * _UNIT
    if sigma.max() > _DETERMINED[0] * np.linalg.norm(offset) + _DETERMINED[1]:
        raise Undetermined(
            'The motion is no free swing, or too small a one: the offset is uncertain by '
            f'{sigma.max() * 1e6:.0f} µm. {_SWING_ADVICE} Nothing may touch it, and its wheels '
            'must be off or recorded.'
        )

    outcome = Outcome()
    from_inertia = craft.inertia_sigma * np.linalg.norm(offset)
    outcome.fitted('table.offset', offset, sigma, 'm')
    outcome.set('table.offset_sigma', np.hypot(sigma.max(), from_inertia))
    if (friction := found.x[6]) > 5 * found.sigma[6]:
        outcome.fitted('table.friction_time', 1 / friction, found.sigma[6] / friction**2, 'seconds')
    microns = ', '.join(f'{part * 1e6:.1f}' for part in offset)
    outcome.verdicts.append(f'The centre of mass is at ({microns}) µm from the pivot.')
    _advise_sliders(outcome, table, offset, sigma)
    if rates.source == 'the truth':
        outcome.advice.append(
            "The log has no gyro, so this is in the truth's body axes. They must be those of "
            'spacecraft.inertia and the sliders, and its vertical must be true.'
        )
    outcome.figures += swings.figures(seen(found.x), found.residuals)
    return outcome


def _advise_sliders(outcome: Outcome, table: TableSettings, offset: Array, sigma: Array) -> None:
    moment = table.mass * (np.array(table.balanced_offset) - offset)
    outcome.note('balance.moment_to_add', moment, table.mass * sigma, 'kg·m')
    if not table.sliders:
        outcome.advice.append(
            'Move a slider of 1 kg on x, y and z by '
            f'{", ".join(f"{part * 1e3:+.2f}" for part in moment)} mm, and a lighter one further '
            'in proportion; list yours in table.sliders.'
        )
        return
    effects = np.array([unit(slider.direction) * slider.mass for slider in table.sliders]).T
    spread = np.linalg.pinv(effects)
    travel = spread @ moment
    outcome.note(
        'balance.slider_travel', travel, np.linalg.norm(spread * sigma * table.mass, axis=1), 'm'
    )
    moves = ', '.join(f'slider {i} by {move * 1e3:+.2f} mm' for i, move in enumerate(travel, 1))
    outcome.advice.append(
        f'Move {moves}. Then record and calibrate again, since the offset will have changed.'
    )
    if np.linalg.matrix_rank(effects) < 3:
        outcome.advice.append('The sliders do not span all three axes, so some offset will remain.')
