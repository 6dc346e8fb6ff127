"""The centre of mass from free swings: r in the equation of `impulses`."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from adcs_ros.calibration.fitting import fit
from adcs_ros.calibration.impulses import Impulses, MomentumTerms
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.calibration.rates import Rates, every_source
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import Figure
from adcs_ros.world.surroundings import Laboratory
from adcs_ros.world.world_settings import TableSettings, inertia_tensor

_WINDOW, _FEWEST_WINDOWS = 2.0, 14  # s; a short log gets shorter windows, so that it has this many
_UNIT, _TORQUE_UNIT = 1e-4, 1e-3  # m and N·m, in which the fit works
_SHOWN = 5.0  # standard deviations from zero, at which a friction or a torque is reported
_NEAR_STOP = np.radians(2)  # within this of its tilt limit, the table counts as on its stop
# A table that is slower than this (rad/s) for so many seconds is being held.
_HELD_RATE, _HELD_TIME = 0.02, 0.8
_LEAST_SWING = np.radians(0.5)
_DETERMINED = 0.1, 2e-6  # the largest σ: a share of the offset, plus metres
_SWING_ADVICE = (
    'Tilt it 10° about one level axis and then the other, and let it swing for two minutes.'
)


@dataclass(frozen=True)
class Swings:
    offset: Array
    sigma: Array
    """From the pivot to the centre of mass, in body axes, m."""
    friction: float
    friction_sigma: float
    """The share of the angular momentum that is lost each second."""
    yaw_torque: float
    yaw_torque_sigma: float
    """A steady torque about the vertical, as from a bearing's uneven air flow, N·m."""
    tilt: float
    """The largest tilt of the swings, rad."""
    source: str
    figures: list[tuple[str, str, Figure]]

    @property
    def friction_time(self) -> float | None:
        """Seconds in which friction slows the table to 1/e. None if the swings do not show it."""
        return 1 / self.friction if self.friction > _SHOWN * self.friction_sigma else None


def fit_swings(log: Log) -> Swings:
    craft, table, world = log.config.spacecraft, log.config.table, log.config.world()
    if craft.inertia is None or not isinstance(world, Laboratory):
        raise Undetermined(
            'Free swings show only the offset over the inertia, on a table: give '
            'spacecraft.inertia and table.mass.'
        )
    rates, inertia = _free_stretch(every_source(log)[0], table), inertia_tensor(craft.inertia)
    motion = MomentumTerms(log, rates)
    try:
        swings = Impulses(motion, min(_WINDOW, np.ptp(rates.t) / _FEWEST_WINDOWS))
    except Undetermined as refusal:
        raise Undetermined(f'{refusal} {_SWING_ADVICE}') from None
    if np.linalg.norm(motion.down_body.std(axis=0)) < _LEAST_SWING:
        raise Undetermined(
            f'The table hardly tilts, which hides how low its centre is. {_SWING_ADVICE}'
        )
    weight = table.mass * world.settings.gravity

    def seen(x: Array) -> Array:
        # Of the yaw torque x[7], the part x[8] tilts with the table, and the rest is the stand's.
        about_z = np.array([0, 0, _TORQUE_UNIT])
        steady = swings.of_steady_torque((x[7] - x[8]) * about_z)
        steady += swings.of_body_torque(x[8] * about_z)
        return swings.of_body(inertia, x[3:6], friction=x[6]) - swings.of_actuators(x[3:6]) - steady

    found = fit(
        lambda x: seen(x) - swings.of_weight(weight * x[:3] * _UNIT),
        start=[0, 0, 0, 0, 0, 0, 1 / table.friction_time, 0, 0],
        prior=[np.inf] * 3 + [rates.bias_sigma] * 3 + [0.01, 1, 1],
    )
    offset, sigma = found.x[:3] * _UNIT, found.sigma[:3] * _UNIT
    if sigma.max() > _DETERMINED[0] * np.linalg.norm(offset) + _DETERMINED[1]:
        raise Undetermined(
            'The motion is no free swing, or too small a one: the offset is uncertain by '
            f'{sigma.max() * 1e6:.0f} µm. {_SWING_ADVICE} Nothing may touch it, and its wheels '
            'must be off or recorded.'
        )
    return Swings(
        offset,
        sigma,
        float(found.x[6]),
        float(found.sigma[6]),
        float(found.x[7] * _TORQUE_UNIT),
        float(found.sigma[7] * _TORQUE_UNIT),
        float(np.arccos(-motion.down_body[:, 2].max())),
        rates.source,
        swings.figures(seen(found.x), found.residuals),
    )


def _free_stretch(rates: Rates, table: TableSettings) -> Rates:
    """The whole log, or if the table meets its stop, the longest fall after it was let go."""
    assert rates.q_body_to_ref is not None
    tilt = np.arccos(to_matrix(rates.q_body_to_ref)[:, 2, 2].clip(-1, 1))
    if not (touches := tilt > np.radians(table.tilt_limit_deg) - _NEAR_STOP).any():
        return rates
    edges = np.flatnonzero(np.diff(touches, prepend=True, append=True)).reshape(-1, 2)
    stretches = []
    for first, end in edges:
        if end < len(tilt):  # a stretch that ends on the stop may begin in somebody's hands
            speed = np.linalg.norm(rates.rate_body[first:end], axis=1)
            is_slow = speed < _HELD_RATE + 3 * rates.bias_sigma
            holds = np.flatnonzero(np.diff(is_slow, prepend=False, append=False)).reshape(-1, 2)
            t = rates.t[first:end]
            first += max((b for a, b in holds if t[b - 1] - t[a] > _HELD_TIME), default=0)
        stretches.append(slice(first, end))
    rows = max(stretches, key=lambda one: one.stop - one.start, default=slice(0))
    if rows.stop - (rows.start or 0) < _FEWEST_WINDOWS:
        raise Undetermined(
            'The table lies on its stop. While it is recorded, lift it to level, hold it still for '
            'a second, and let it fall.'
        )
    return dataclasses.replace(
        rates,
        t=rates.t[rows],
        rate_body=rates.rate_body[rows],
        q_body_to_ref=rates.q_body_to_ref[rows],
    )


def calibrate(log: Log) -> Outcome:
    swings, craft, table = fit_swings(log), log.config.spacecraft, log.config.table
    offset, sigma = swings.offset, swings.sigma
    outcome = Outcome()
    from_inertia = craft.inertia_sigma * np.linalg.norm(offset)
    outcome.fitted('table.offset', offset, sigma, 'm')
    outcome.set('table.offset_sigma', np.hypot(sigma.max(), from_inertia))
    if friction_time := swings.friction_time:
        spread = swings.friction_sigma * friction_time**2
        outcome.fitted('table.friction_time', friction_time, spread, 'seconds')
    if abs(swings.yaw_torque) > _SHOWN * swings.yaw_torque_sigma:
        outcome.note('balance.yaw_torque', swings.yaw_torque, swings.yaw_torque_sigma, 'N·m')
        outcome.advice.append(
            'A steady torque turns the table about the vertical. Check that the bearing is level '
            'and clean, and that no draught reaches the table.'
        )
    microns = ', '.join(f'{part * 1e6:.1f}' for part in offset)
    outcome.verdicts.append(f'The centre of mass is at ({microns}) µm from the pivot.')
    _advise_sliders(outcome, table, offset, sigma)
    if swings.source == 'the truth':
        outcome.advice.append(
            "The log has no gyro, so this is in the truth's body axes. They must be those of "
            'spacecraft.inertia and the sliders, and its vertical must be true.'
        )
    outcome.figures += swings.figures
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
