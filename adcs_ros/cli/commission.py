"""`adcs commission` calibrates a whole lab, step by step."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.options import OptionalConfigs, Overrides, above_zero, ros_arguments
from adcs_ros.cli.printing import say
from adcs_ros.host.command_line import typed
from adcs_ros.validation.errors import InputError, RunError


def commission(
    context: typer.Context,
    out: Annotated[
        Path, typer.Option(metavar='DIR', help="The lab's calibration. Give it again to resume.")
    ],
    config: OptionalConfigs = None,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar='STEP', help='Do this step again, and those that build on it.'),
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar='STEP', help='Do without this step.')
    ] = None,
    scale: Annotated[
        float,
        typer.Option(metavar='X', callback=above_zero, help='Record X times as long as usual.'),
    ] = 1.0,
    overrides: Overrides = None,
) -> None:
    """Check, calibrate and balance a lab, step by step. Takes --ros-args."""
    from adcs_ros.cli.attended import interrupt_on_any_signal
    from adcs_ros.cli.real_bench import RealBench
    from adcs_ros.commissioning.emulated_bench import EmulatedBench
    from adcs_ros.commissioning.guide import Bench, Guide
    from adcs_ros.commissioning.lab_folder import Folder
    from adcs_ros.commissioning.overview import verdict

    folder = Folder(out, config or [], overrides or [])
    bench: Bench
    if not folder.is_emulated:
        bench = RealBench(ros_arguments(context), scale)
    elif context.args:
        raise InputError(f'unknown argument "{context.args[0]}"; an emulated lab starts no node')
    else:
        say('The truth is simulated, so this is a rehearsal, and no device is opened.')
        bench = EmulatedBench(say)
    guide = Guide(folder, bench, say, scale)

    def resume() -> str:
        owed = ''.join(f' --redo {name}' for name in redo or () if name not in guide.succeeded)
        return f'What is done is kept. To go on: {typed("commission", "--out", out)}{owed}'

    interrupt_on_any_signal()
    try:
        guide.run(redo or (), skip or ())
    except KeyboardInterrupt:
        raise RunError(f'it was interrupted. {resume()}') from None
    except RunError:
        say(resume())
        raise
    say(f'\n{verdict(folder)}.\nReport: {out / "report.html"}')
    if guide.failures:
        raise RunError(f'these steps failed: {", ".join(guide.failures)}. {resume()}')
    say(f'Next: {typed("run", "--config", out)}')
