import typer

from adcs_ros.cli.options import Duration, OptionalConfigs, OptionalOut, Overrides
from adcs_ros.cli.run import run


def demo(
    context: typer.Context,
    duration: Duration = 20,
    out: OptionalOut = None,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
) -> None:
    """Run the emulated table and cage, live; record, score and report."""
    run(context, ['table_cage', *(config or [])], duration, out, overrides)
