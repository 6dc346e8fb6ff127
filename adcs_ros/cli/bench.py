import importlib
import platform
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.options import find_ros
from adcs_ros.cli.printing import say, warn
from adcs_ros.validation.errors import InputError

_HOMES = {
    'steps': 'filter_steps',
    'bag': 'whole_commands',
    'scale': 'whole_commands',
    'campaign': 'whole_commands',
    'lockstep': 'whole_commands',
    'export': 'microcontroller',
    'latency': 'live_graph',
    'console': 'live_graph',
    'rate': 'live_graph',
    'memory': 'live_graph',
    'set_up': 'fresh_clone',
}


def bench(
    names: Annotated[
        list[str] | None, typer.Argument(help=f'Some of {", ".join(_HOMES)}; by default, all.')
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar='DIR', help='Also write bench.json here.')
    ] = None,
    full: Annotated[
        bool,
        typer.Option(
            '--full', help='At full length: about 45 minutes, and 10 GB of scratch files.'
        ),
    ] = False,
) -> None:
    """Measure speed beside peers, in one run of about nine minutes."""
    from adcs_ros.benchmarks.browser import find_chromium
    from adcs_ros.benchmarks.fresh_clone import missing_for_clone
    from adcs_ros.benchmarks.microcontroller import missing_tool
    from adcs_ros.reports.outputs import write_json

    if unknown := set(names or []) - set(_HOMES):
        raise InputError(f'there is no benchmark "{unknown.pop()}"; there are {", ".join(_HOMES)}')
    has_ros = any(_HOMES[name] == 'live_graph' for name in names or _HOMES) and find_ros()
    say(f'{"":<36}{"ours":>12}   {"peer":<23}{"":>12}{"ratio":>8}')
    rows = []
    for name in names or _HOMES:
        if _HOMES[name] == 'live_graph' and not has_ros:
            warn(f'{name} is left out, since it needs ROS 2')
            continue
        if name == 'console' and not find_chromium():
            warn(f'{name} is left out, since it needs Chromium')
            continue
        if name == 'export' and (tool := missing_tool()):
            warn(f'{name} is left out, since it needs {tool}')
            continue
        if name == 'set_up' and (lacking := missing_for_clone()):
            warn(f'{name} is left out, since it needs {lacking}')
            continue
        for row in getattr(importlib.import_module(f'adcs_ros.benchmarks.{_HOMES[name]}'), name)(
            full
        ):
            ours, theirs = (f'{value:.4g} {row.unit:<2}' for value in (row.ours, row.theirs))
            say(
                f'{row.work:<36}{ours:>12}   {row.peer:<23}{theirs:>12}{row.ratio:>8.3g}  '
                f'{row.goal}'
            )
            rows.append(
                {key: value for key, value in vars(row).items() if key != 'target'}
                | {'goal': row.goal}
            )
            if out:
                out.mkdir(parents=True, exist_ok=True)
                write_json(out / 'bench.json', {'machine': platform.platform(), 'rows': rows})
