"""A whole balancing, and what it leaves: summary.json, report.html and the overlay."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.balancing.emulated_table import EmulatedTable
from adcs_ros.balancing.rounds import Balancing, SwingingTable
from adcs_ros.calibration.outcome import Outcome
from adcs_ros.reports.outputs import write_json
from adcs_ros.reports.page import Page
from adcs_ros.validation.errors import InputError, RunError
from adcs_ros.world.actuator_settings import Magnetorquers

OVERLAY = 'balance.yaml'
_ORBIT_FIELD = 3e-5  # T, typical of a low orbit
_STRONGEST_CAGE = 1e-3  # T
_AMPLE = 10.0  # times the table's own torque; rods that are this strong can be tested on it


def balance_table(
    balancing: Balancing,
    table: SwingingTable,
    folder: Path,
    rounds: int,
    on_move: Callable[[], None] = lambda: None,
) -> list[str]:
    """Balances the table, and returns the closing sentences. A failure writes results too."""

    def save() -> None:
        _write_overlay(balancing, table, folder)
        on_move()

    extra: dict[str, Any] = {'outcome': 'complete'}
    try:
        with contextlib.closing(table):
            balancing.run(table.swing, table, rounds, save)
    except (InputError, RunError, KeyboardInterrupt) as problem:
        extra = {'outcome': 'failed', 'failure': str(problem) or 'it was interrupted'}
        raise
    finally:
        if isinstance(table, EmulatedTable):
            extra['true_residual_torque'] = balancing.weight * math.hypot(*table.offset[:2])
        _write_overlay(balancing, table, folder)
        balancing.say('\n'.join(sentences := _write_results(balancing, folder, extra)))
    return sentences


def _write_overlay(balancing: Balancing, table: SwingingTable, folder: Path) -> None:
    belief, outcome = balancing.belief, Outcome(verdicts=['Where the sliders stand.'])
    sliders = zip(balancing.config.table.sliders, belief.positions.tolist(), strict=True)
    outcome.overlay['table'] = {
        'sliders': [
            slider.model_dump(mode='json', exclude_none=True) | {'position': round(position, 7)}
            for slider, position in sliders
        ]
    }
    if balancing.rounds:
        outcome.fitted('table.offset', belief.offset, belief.sigma, 'm')
        outcome.set('table.offset_sigma', belief.sigma.max())
    if isinstance(table, EmulatedTable) and balancing.config.truth:  # its sliders have moved too
        outcome.set('truth.mode', balancing.config.truth.mode)
        outcome.set('truth.offset', table.offset)
    outcome.write_overlay(folder / OVERLAY, 'balance')


def _write_results(balancing: Balancing, folder: Path, extra: dict[str, Any]) -> list[str]:
    """Returns what to tell the user. `extra` adds to the summary."""
    summary = _figures(balancing) | extra
    sentences = _sentences(balancing, summary)
    write_json(folder / 'summary.json', summary)
    page = Page(sentences[0], f'Give {OVERLAY} as a later --config.', not summary['balanced'])
    page.items(sentences[1:])
    page.heading('Rounds')
    page.table(
        ['round', 'centre of mass (µm)', 'torque when level (µN·m)', 'moves that followed (mm)'],
        [
            [
                number,
                ', '.join(f'{part * 1e6:.1f}' for part in one.offset),
                ' ± '.join(map(_micro, balancing.torque(one))),
                '' if one.moves is None else ', '.join(f'{d * 1e3:+.3f}' for d in one.moves),
            ]
            for number, one in enumerate(balancing.rounds, 1)
        ],
    )
    for figure in balancing.rounds[-1].swings.figures if balancing.rounds else ():
        page.figure(*figure)
    page.write(folder / 'report.html')
    return sentences


def _figures(balancing: Balancing) -> dict[str, Any]:
    rounds, config = balancing.rounds, balancing.config
    summary: dict[str, Any] = {'balanced': balancing.is_balanced, 'rounds': len(rounds)}
    if not rounds or rounds[-1].moves is not None:  # no swing has shown what the last move did
        return summary | {'residual_torque': None}
    last, nominal = rounds[-1], [s.mass / config.table.mass for s in config.table.sliders]
    torque, sigma = balancing.torque(last)
    tilted = torque + balancing.weight * abs(last.offset[2]) * math.sin(last.swings.tilt)
    # Take each from its best round: friction shows in wide swings, and yaw torque in calm ones.
    damped = min((one.swings for one in rounds), key=lambda swings: swings.friction_sigma)
    turned = min((one.swings for one in rounds), key=lambda swings: swings.yaw_torque_sigma)
    dipoles = [a.limits.min() for a in config.actuators.values() if isinstance(a, Magnetorquers)]
    return summary | {
        'residual_torque': torque,
        'residual_torque_sigma': sigma,
        'offset': last.offset.tolist(),
        'offset_sigma': last.sigma.tolist(),
        'tilt_deg': math.degrees(last.swings.tilt),
        'tilted_torque': tilted,
        'friction_time': damped.friction_time,
        'yaw_torque': turned.yaw_torque,
        'yaw_torque_sigma': turned.yaw_torque_sigma,
        'magnetorquer_torque': float(max(dipoles)) * _ORBIT_FIELD if dipoles else None,
        'slider_effects': (np.linalg.norm(balancing.belief.effects, axis=0) / nominal).tolist(),
    }


def _micro(torque: float) -> str:
    """In µN·m, to two figures and with no exponent."""
    return np.format_float_positional(torque * 1e6, 2, fractional=False, trim='-')


def _sentences(balancing: Balancing, summary: dict[str, Any]) -> list[str]:
    state = 'The table is balanced' if summary['balanced'] else 'The table is NOT balanced'
    if summary['residual_torque'] is None:
        return [f'{state}: {summary.get("failure", "no swing was fitted").rstrip(".")}.']
    friction, rods = summary['friction_time'], summary['magnetorquer_torque']
    found = [
        f'{state}: when level it feels {_micro(summary["residual_torque"])} ± '
        f'{_micro(summary["residual_torque_sigma"])} µN·m, against a goal of '
        f'{_micro(balancing.config.table.balanced_torque)} µN·m.',
        f'At a tilt of {summary["tilt_deg"]:.0f}°, the most in its last swings, it feels up to '
        f'{_micro(summary["tilted_torque"])} µN·m.',
        f'Friction slows the table to 1/e in {friction:.0f} s.'
        if friction
        else 'The swings do not show its friction.',
        f'The steady torque about the vertical is {_micro(summary["yaw_torque"])} ± '
        f'{_micro(summary["yaw_torque_sigma"])} µN·m.',
    ]
    if rods:
        yaw = abs(summary['yaw_torque']) + 2 * summary['yaw_torque_sigma']
        found.append(
            f"In an orbit's {_ORBIT_FIELD * 1e6:.0f} µT, the magnetorquers give "
            f'{_micro(rods)} µN·m.'
            + _verdict('about the vertical', rods, yaw)
            + _verdict('about the level axes', rods, summary['tilted_torque'])
        )
    if beyond := balancing.belief.lacks_travel():
        found.append(
            f'Slider {", ".join(map(str, beyond))} has run out of travel. Move a fixed weight in '
            'its direction, and balance again.'
        )
    return found + [f'It stopped early: {summary.get("failure")}'] * ('failure' in summary)


def _verdict(axes: str, rods: float, disturbance: float) -> str:
    field = _AMPLE * disturbance / rods * _ORBIT_FIELD
    if field <= _ORBIT_FIELD:
        return f' A test {axes} shows their torque well.'
    if field > _STRONGEST_CAGE:
        return f" A test {axes} means little, since the table's own torque is too large."
    return (
        f' A test {axes} needs a field of {field * 1e6:.0f} µT, for them to be {_AMPLE:g} times as '
        "strong as the table's own torque."
    )
