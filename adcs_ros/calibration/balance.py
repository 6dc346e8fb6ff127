"""The centre of mass from free swings: over each window, ΔH + ∫(ω × H + H/T) = m r × ∫g."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import fit
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.geometry.quaternions import conjugate, rotate, unit
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import axis_lines, chart
from adcs_ros.samples import Array
from adcs_ros.world.settings import TableSettings, inertia_tensor
from adcs_ros.world.surroundings import Laboratory

_WINDOW, _FEWEST_WINDOWS = 2.0, 10
_UNIT = 1e-4  # m
_LEAST_SWING = np.radians(0.5)
_DETERMINED = 0.1, 2e-6  # a share of the offset, and metres
_SWING_ADVICE = (
    'Tilt it 10° about one level axis and then the other, and let it swing for two minutes.'
)


class _Swings:
    """A log's rates and verticals, cut into windows."""

    def __init__(self, log: Log, gyro_name: str) -> None:
        gyro = inputs.in_body(log, gyro_name)
        middles = (gyro.t[1:] + gyro.t[:-1]) / 2  # a sample is the mean since the one before
        rows, q = attitude_at(middles, log.truth or inputs.smoothed_attitude(log))
        self._t, self._rate = middles[rows] - gyro.t[0], gyro.values[1:][rows]
        self._down_body = rotate(conjugate(q), (0.0, 0.0, -1.0))
        self._edges = np.unique(self._t // _WINDOW, return_index=True)[1]
        if len(self._edges) <= _FEWEST_WINDOWS:
            raise Undetermined(f'The log is too short. {_SWING_ADVICE}')
        if np.linalg.norm(self._down_body.std(axis=0)) < _LEAST_SWING:
            raise Undetermined(
                f'The table hardly tilts, which hides how low its centre is. {_SWING_ADVICE}'
            )
        steps = np.diff(self._t)[: self._edges[-1]]
        whole = np.maximum.reduceat(steps, self._edges[:-1]) < 5 * np.median(steps)
        self._pairs = whole[1:] & whole[:-1]
        if self._pairs.sum() < _FEWEST_WINDOWS:
            raise Undetermined('The gyro or the truth has too many gaps.')
        self.times = self._t[self._edges[1:-1]][self._pairs]

    def impulses_seen(self, inertia: Array, bias: Array, friction: float) -> Array:
        rate = self._rate - bias
        momentum = rate @ inertia
        return self._changes(
            momentum + self._integral(np.cross(rate, momentum) + momentum * friction)
        )

    def impulses_of(self, weight_arm_body: Array) -> Array:
        return self._changes(self._integral(np.cross(weight_arm_body, self._down_body)))

    def _integral(self, values: Array) -> Array:
        return cumulative_trapezoid(values, self._t, axis=0, initial=0)

    def _changes(self, values: Array) -> Array:
        """From each window's mean to the next's. Means are far quieter than single samples."""
        sums = np.add.reduceat(values[: self._edges[-1]], self._edges[:-1])
        return np.diff(sums / np.diff(self._edges)[:, None], axis=0)[self._pairs]


def calibrate(log: Log) -> Outcome:
    craft = log.config.spacecraft
    table = log.config.table
    world = log.config.world()
    if craft.inertia is None or not isinstance(world, Laboratory):
        raise Undetermined(
            'Free swings show only the offset over the inertia, on a table: give '
            'spacecraft.inertia and table.mass.'
        )
    name = inputs.names_of(log, 'gyro')[0]
    inertia = inertia_tensor(craft.inertia)
    swings = _Swings(log, name)
    weight = table.mass * world.settings.gravity

    def seen(x: Array) -> Array:
        return swings.impulses_seen(inertia, bias=x[3:6], friction=x[6])

    bias_sigma = max(getattr(log.config.sensors[name], 'bias_sigma', 0.0), 1e-6)
    found = fit(
        lambda x: seen(x) - swings.impulses_of(weight * x[:3] * _UNIT),
        start=[0, 0, 0, 0, 0, 0, 1 / table.friction_time],
        prior=[np.inf] * 3 + [bias_sigma] * 3 + [0.01],
    )
    offset, sigma = found.x[:3] * _UNIT, found.sigma[:3] * _UNIT
    if sigma.max() > _DETERMINED[0] * np.linalg.norm(offset) + _DETERMINED[1]:
        raise Undetermined(
            'The motion is no free swing, or too small a one: the offset is uncertain by '
            f'{sigma.max() * 1e6:.0f} µm. {_SWING_ADVICE} Nothing may touch it, and its wheels '
            'must be off.'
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
    for title, note, impulses in [
        ('Torque', 'As the gyro shows it.', seen(found.x)),
        ('Residual', 'What the offset does not explain.', found.residuals),
    ]:
        torques = axis_lines(swings.times, impulses / _WINDOW * 1e3)
        outcome.figures.append((title, note, chart(torques, 'time (s)', 'torque (mN·m)')))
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
