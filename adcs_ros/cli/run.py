"""`adcs run` runs a testbed live. `live_run` does the work."""

from typing import Annotated

import typer

from adcs_ros.cli.options import (
    Configs,
    OptionalOut,
    Overrides,
    WithConsole,
    above_zero,
    ros_arguments,
    run_folder,
)


def run(
    context: typer.Context,
    config: Configs,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar='S',
            callback=above_zero,
            help='Seconds; by default, until Ctrl-C or the last phase.',
        ),
    ] = None,
    out: OptionalOut = None,
    overrides: Overrides = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar='NODE', help='Run only these here, by name or kind.')
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar='NODE', help='Leave these to another host.')
    ] = None,
    console: WithConsole = False,
) -> None:
    """Run a testbed live, and record it. Takes --ros-args, for every node."""
    arguments = ros_arguments(context)
    from adcs_ros.cli.live_run import run_live
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.nodes.starting.graph import Share

    testbed = load_config(*config, overrides=overrides or [])
    share = Share(only or (), without or ())
    run_live(testbed, run_folder(out), duration, share, arguments, console)
