"""The live status: a table that updates in a terminal, and plain lines anywhere else."""

import math
import time
from typing import Any

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from adcs_ros.analysis.accuracy import degrees
from adcs_ros.cli.printing import say, skipped
from adcs_ros.configuration.candidate_settings import OURS
from adcs_ros.estimation.results import Condition, SensorHealth, Status
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.nodes.clients.monitor import Snapshot
from adcs_ros.nodes.estimator.health_messages import gist
from adcs_ros.reports.candidates_section import milliseconds

_LINE_PERIOD = 2.0  # s between plain status lines, so that a log stays short


def _headline(snapshot: Snapshot, elapsed: float) -> str:
    parts = [f'{elapsed:5.1f} s']
    if estimate := snapshot.estimate:
        roll, pitch, yaw = np.degrees(roll_pitch_yaw(estimate.q[0]))
        parts += [
            Status(estimate.status[0]).name.lower(),
            f'roll {roll:7.2f}°  pitch {pitch:6.2f}°  yaw {yaw:7.2f}°',
            f'± {np.degrees(np.linalg.norm(estimate.sigma)):.3g}°',
        ]
    elif snapshot.silence is not None:
        parts.append(f'NO ESTIMATE for {snapshot.silence:.0f} s')
    elif snapshot.sensors or not (snapshot.cage or snapshot.cage_field):
        parts.append('no estimate yet' if snapshot.sensors else 'starting the nodes')
    if snapshot.cage_field and any(snapshot.cage_field):  # zeros are reported as the coils go off
        parts.append(f'cage {" ".join(f"{part * 1e6:.1f}" for part in snapshot.cage_field)} µT')
    elif snapshot.cage or snapshot.cage_field:
        parts.append('no field from the cage')
    return '  '.join(parts)


def _condition(sensor: SensorHealth) -> str:
    return sensor.condition.name.lower() + ', isolated' * sensor.isolated


def _waiting(snapshot: Snapshot) -> list[str]:
    waiting = [
        f'Waiting for {s.name}: {s.reason}'
        for s in snapshot.sensors
        if s.condition == Condition.WAITING
    ]
    candidates = snapshot.scores.candidates if snapshot.scores else []
    return waiting + [
        f'Waiting for {c.name}: {c.silence}' for c in candidates if c.silence and c.name != OURS
    ]


def _warnings(snapshot: Snapshot) -> list[str]:
    warnings = [*snapshot.warnings, *(snapshot.link.warnings if snapshot.link else [])]
    if snapshot.cage and snapshot.cage.problem:
        warnings.append(f'cage: {snapshot.cage.problem}')
    return [f'Warning: {text}' for text in warnings]


def _comparison(snapshot: Snapshot) -> list[str]:
    """A line for the candidates, and one each for the cage and the link."""
    lines = []
    if proof := snapshot.proof:
        lag = '' if math.isnan(proof.lag_s) else f', lag {milliseconds(proof.lag_s)}'
        lines.append(
            f'Field, by {proof.measured_by}: {proof.rms_ut:.2g} µT RMS off{lag}, out of reach for '
            f'{proof.out_of_reach_s:.0f} s'
        )
    if (scores := snapshot.scores) and (
        scored := [_score(one) for one in scores.candidates if not math.isnan(one.rms_deg)]
    ):
        what = 'Error' if scores.against == 'truth' else 'No truth; difference from our estimate'
        lines.append(f'{what}: {" | ".join(scored)}')
    if (link := snapshot.link) and link.steps:
        lines.append(
            f'Link: round trip {milliseconds(link.round_trip_s)}, {link.missed_steps} of '
            f'{link.steps} steps missed, {link.slow_steps} slow'
        )
    return lines


def _phase(snapshot: Snapshot) -> list[str]:
    if not (procedure := snapshot.procedure):
        return []
    asking = f'>>> {procedure.prompt} Then press Enter, or type "abort".'
    return [f'{procedure.line}.', *[asking] * bool(procedure.prompt)]


def _score(one: Any) -> str:
    parts = [f'{one.name} {degrees(one.rms_deg)}']
    if not math.isnan(one.within_3_sigma):
        parts.append(f'{one.within_3_sigma:.0%} in 3σ')
    if not math.isnan(one.delay_s):
        parts.append(f'delay {milliseconds(one.delay_s)}')
    return ', '.join(parts + [f'dropouts {one.dropouts}'] * bool(one.dropouts))


class StatusDisplay:
    """Use in a `with` block."""

    def __init__(self) -> None:
        console = Console()
        self._live = (
            Live(console=console, auto_refresh=False, transient=True)
            if console.is_terminal
            else None
        )
        self._printed = -math.inf
        self._told: set[str] = set()

    def __enter__(self) -> 'StatusDisplay':
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def echo(self, line: str) -> None:
        say(line)  # Rich prints the line above the live table

    def show(self, snapshot: Snapshot, elapsed: float) -> None:
        if self._live:
            self._live.update(self._table(snapshot, elapsed), refresh=True)
        else:
            self._print(snapshot, elapsed)

    def _print(self, snapshot: Snapshot, elapsed: float) -> None:
        # A warning is said at once: it may be over, or the run may be, before the next line.
        alerts = [*snapshot.findings, *_warnings(snapshot)]
        if time.monotonic() - self._printed >= _LINE_PERIOD:
            self._printed, alerts = time.monotonic(), _waiting(snapshot) + alerts
            sensors = [f'{s.name} {s.rate:.3g} Hz {_condition(s)}' for s in snapshot.sensors]
            say(' | '.join([_headline(snapshot, elapsed), *sensors]))
            for line in _comparison(snapshot) + _phase(snapshot):
                say(line)
            self._told &= set(map(gist, alerts))  # what has ended is news if it comes back
        for alert in alerts:
            if gist(alert) not in self._told:
                say(alert)
        self._told |= set(map(gist, alerts))

    @staticmethod
    def _table(snapshot: Snapshot, elapsed: float) -> Group:
        table = Table(
            'sensor',
            'rate',
            'health',
            'fused',
            'skipped',
            box=None,
            show_header=bool(snapshot.sensors),
        )
        for sensor in snapshot.sensors:
            colour = (
                'red'
                if sensor.condition.is_fault
                else 'green'
                if sensor.condition == Condition.OK
                else 'yellow'
            )
            table.add_row(
                sensor.name,
                f'{sensor.rate:.3g} Hz',
                Text(_condition(sensor), colour),
                str(sensor.counts['fused']),
                skipped(sensor.counts),
            )
        return Group(
            Text(_headline(snapshot, elapsed), 'bold'),
            table,
            *map(Text, _comparison(snapshot)),
            *(Text(finding, 'cyan') for finding in snapshot.findings),
            *(Text(alert, 'yellow') for alert in _waiting(snapshot) + _warnings(snapshot)),
            *(Text(line, 'bold') for line in _phase(snapshot)),
        )
