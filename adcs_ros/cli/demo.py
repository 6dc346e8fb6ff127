"""`adcs demo` is a short live run of the preset `table_cage`."""

from typing import Annotated

import typer

from adcs_ros.cli.options import OptionalConfigs, OptionalOut, Overrides, WithConsole, above_zero
from adcs_ros.cli.run import run

_DURATION = 20.0  # s


def demo(
    context: typer.Context,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar='S',
            callback=above_zero,
            help=f'Seconds; by default {_DURATION:g}, or with --console until you end it.',
        ),
    ] = None,
    out: OptionalOut = None,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
    console: WithConsole = False,
) -> None:
    """Run the emulated table and cage, live; record, score and report."""
    seconds = duration or (None if console else _DURATION)
    run(context, ['table_cage', *(config or [])], seconds, out, overrides, console=console)
