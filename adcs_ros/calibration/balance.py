"""The centre of mass from free swings: over each window, ΔH + ∫(ω × H + H/T) = m r × ∫g."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.analysis.charts import axis_lines, chart
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import fit
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry.quaternions import conjugate, rotate, unit
from adcs_ros.recordings.log import Log
from adcs_ros.samples import Array, Samples
from adcs_ros.world.settings import TableSettings, inertia_tensor
from adcs_ros.world.surroundings import Laboratory

_WINDOW, _FEWEST_WINDOWS = 2.0, 10
_UNIT = 1e-4  # m
_LEAST_SWING = np.radians(0.5)
_DETERMINED = 0.1, 2e-6  # a share of the offset, and metres
_SWING_ADVICE = (
    'Tilt it 10° about one level axis and then the other, and let it swing for two minutes.'
)


def calibrate(log: Log) -> Outcome:
    config, world = log.config, log.config.world()
    if config.spacecraft.inertia is None or not isinstance(world, Laboratory):
        raise Undetermined(
            'Free swings show only the offset over the inertia, on a table: give '
            'spacecraft.inertia and table.mass.'
        )
    name, inertia = inputs.names_of(log, 'gyro')[0], inertia_tensor(config.spacecraft.inertia)
    gyro = inputs.in_body(log, name)
    middles = (gyro.t[1:] + gyro.t[:-1]) / 2  # a sample is the mean since the one before
    rows, q = attitude_at(middles, log.truth or inputs.smoothed_attitude(log))
    t, rate = middles[rows], gyro.values[1:][rows]
    down = rotate(conjugate(q), (0.0, 0.0, -1.0))
    if (
        len(t) < 100
        or len(edges := np.unique(np.searchsorted(t, np.arange(t[0], t[-1], _WINDOW))))
        <= _FEWEST_WINDOWS
    ):
        raise Undetermined(f'The log is too short. {_SWING_ADVICE}')
    if np.linalg.norm(down.std(axis=0)) < _LEAST_SWING:
        raise Undetermined(
            f'The table hardly tilts, which hides how low its centre is. {_SWING_ADVICE}'
        )
    steps = np.diff(t)
    whole = np.maximum.reduceat(steps[: edges[-1]], edges[:-1]) < 5 * np.median(steps)
    if whole.sum() < _FEWEST_WINDOWS:
        raise Undetermined('The gyro or the truth has too many gaps.')
    weight = config.table.mass * world.settings.gravity

    def changes(x: Array) -> tuple[Array, Array]:
        """Of each window's mean momentum: as seen, and as the offset explains it."""
        spin = (rate - x[3:6]) @ inertia
        seen = spin + cumulative_trapezoid(
            np.cross(rate - x[3:6], spin) + spin * x[6], t, axis=0, initial=0
        )
        pulled = cumulative_trapezoid(weight * np.cross(x[:3] * _UNIT, down), t, axis=0, initial=0)
        seen, pulled = (
            np.diff(
                np.add.reduceat(one[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None], axis=0
            )[whole[1:] & whole[:-1]]
            for one in (seen, pulled)
        )
        return seen, pulled

    bias_sigma = max(getattr(config.sensors[name], 'bias_sigma', 0.0), 1e-6)
    start = [0, 0, 0, 0, 0, 0, 1 / config.table.friction_time]
    found = fit(lambda x: np.subtract(*changes(x)), start, [np.inf] * 3 + [bias_sigma] * 3 + [0.01])
    offset, sigma = found.x[:3] * _UNIT, found.sigma[:3] * _UNIT
    if sigma.max() > _DETERMINED[0] * np.linalg.norm(offset) + _DETERMINED[1]:
        raise Undetermined(
            f'The motion is no free swing, or too small a one: the offset is uncertain by '
            f'{sigma.max() * 1e6:.0f} µm. {_SWING_ADVICE} Nothing may touch it, and its wheels '
            'must be off.'
        )

    outcome = Outcome()
    outcome.fitted('table.offset', offset, sigma, 'm')
    outcome.set(
        'table.offset_sigma',
        np.hypot(sigma.max(), config.spacecraft.inertia_sigma * np.linalg.norm(offset)),
    )
    if found.x[6] > 5 * found.sigma[6]:
        outcome.set('table.friction_time', 1 / found.x[6])
        outcome.note(
            'table.friction_time', 1 / found.x[6], found.sigma[6] / found.x[6] ** 2, 'seconds'
        )
    outcome.verdicts.append(
        f'The centre of mass is at ({", ".join(f"{part * 1e6:.1f}" for part in offset)}) µm from '
        'the pivot.'
    )
    _advise_sliders(outcome, config.table, offset, sigma)
    seen, pulled = changes(found.x)
    when = t[edges[1:-1]][whole[1:] & whole[:-1]] - t[0]
    torques = Samples(when, seen / _WINDOW * 1e3)
    left = axis_lines(when, (seen - pulled) / _WINDOW * 1e3)
    outcome.figures += [
        (
            'Torque',
            'As the gyro shows it.',
            chart(axis_lines(torques.t, torques.values), 'time (s)', 'torque (mN·m)'),
        ),
        ('Residual', 'What the offset does not explain.', chart(left, 'time (s)', 'torque (mN·m)')),
    ]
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
