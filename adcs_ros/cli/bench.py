import dataclasses
import json
import platform
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.console import say


def bench(
    out: Annotated[
        Path | None, typer.Option(metavar='DIR', help='Also write bench.json here.')
    ] = None,
) -> None:
    """Measure speed beside other packages, in one run."""
    from adcs_ros.analysis.benchmarks import RATE, run_benchmarks

    say(f'A filter step is a gyro, an accelerometer and a magnetometer sample of a {RATE} Hz log.')
    say(f'{"":<18}{"µs":>8}   {"peer":<18}{"µs":>8}{"times as fast":>16}')
    rows = []
    for row in run_benchmarks():
        beside = f'   {row.peer:<18}{row.peer_step_us:>8.2f}{row.ratio:>16.3g}' if row.peer else ''
        say(f'{row.work:<18}{row.step_us:>8.2f}{beside}')
        rows.append(row)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        figures = [dataclasses.asdict(row) | {'ratio': row.ratio} for row in rows]
        (out / 'bench.json').write_text(
            json.dumps({'format': 1, 'machine': platform.platform(), 'rows': figures}, indent=2)
            + '\n'
        )
