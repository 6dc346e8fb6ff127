"""The live status: a table that updates in a terminal, and plain lines anywhere else."""

import math
import re
import time

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from adcs_ros.cli.console import say, skipped
from adcs_ros.estimation.results import Condition, SensorHealth, Status
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.nodes.monitor import Snapshot

_LINE_PERIOD = 2.0


def _headline(snapshot: Snapshot, elapsed: float) -> str:
    parts = [f'{elapsed:5.1f} s']
    if estimate := snapshot.estimate:
        roll, pitch, yaw = np.degrees(roll_pitch_yaw(estimate.q[0]))
        parts += [
            Status(estimate.status[0]).name.lower(),
            f'roll {roll:7.2f}°  pitch {pitch:6.2f}°  yaw {yaw:7.2f}°',
            f'± {np.degrees(np.linalg.norm(estimate.sigma)):.3g}°',
        ]
    elif snapshot.sensors or not snapshot.cage_field:
        parts.append('no estimate yet' if snapshot.sensors else 'starting the nodes')
    if snapshot.cage_field:
        parts.append(f'cage {" ".join(f"{part * 1e6:.1f}" for part in snapshot.cage_field)} µT')
    return '  '.join(parts)


def _condition(sensor: SensorHealth) -> str:
    return sensor.condition.name.lower() + ', isolated' * sensor.isolated


def _alerts(snapshot: Snapshot) -> list[str]:
    waiting = [
        f'Waiting for {s.name}: {s.reason}'
        for s in snapshot.sensors
        if s.condition == Condition.WAITING
    ]
    return waiting + [f'Warning: {text}' for text in snapshot.warnings]


def _gist(text: str) -> str:
    """Without its figures, which change a little with every sample."""
    return re.sub(r'\b\d[\d.]*', '', text)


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
        say(line)  # Rich lifts it above the table

    def show(self, snapshot: Snapshot, elapsed: float) -> None:
        if self._live:
            self._live.update(self._table(snapshot, elapsed), refresh=True)
        elif time.monotonic() - self._printed >= _LINE_PERIOD:
            self._printed, alerts = time.monotonic(), [*snapshot.findings, *_alerts(snapshot)]
            sensors = [f'{s.name} {s.rate:.3g} Hz {_condition(s)}' for s in snapshot.sensors]
            say(' | '.join([_headline(snapshot, elapsed), *sensors]))
            for alert in alerts:
                if _gist(alert) not in self._told:
                    say(alert)
            self._told = set(map(_gist, alerts))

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
            *(Text(finding, 'cyan') for finding in snapshot.findings),
            *(Text(alert, 'yellow') for alert in _alerts(snapshot)),
        )
