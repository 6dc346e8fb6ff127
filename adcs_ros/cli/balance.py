"""`adcs balance` balances an air-bearing table, real or emulated."""

from typing import Annotated

import typer

from adcs_ros.cli.options import Configs, Duration, Out, Overrides, ros_arguments
from adcs_ros.cli.printing import say
from adcs_ros.validation.errors import InputError, RunError


def balance(
    context: typer.Context,
    config: Configs,
    out: Out,
    duration: Duration = 120,
    rounds: Annotated[int, typer.Option(metavar='N', min=1, help='At most so many swings.')] = 8,
    overrides: Overrides = None,
) -> None:
    """Swing the table, fit, move its sliders and repeat. Takes --ros-args."""
    from adcs_ros.balancing.balancing_run import OVERLAY, balance_table
    from adcs_ros.balancing.emulated_table import EmulatedTable
    from adcs_ros.balancing.rounds import Balancing
    from adcs_ros.cli.attended import interrupt_on_any_signal
    from adcs_ros.cli.real_bench import RealTable
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.reports.outputs import make_folder

    testbed = load_config(*config, overrides=overrides or [])
    balancing, is_emulated = Balancing(testbed, say), testbed.is_simulated()
    arguments = [] if is_emulated else ros_arguments(context)
    is_ours = is_emulated and (out / OVERLAY).exists() and not (out / 'round_1').exists()
    if out.is_dir() and any(out.iterdir()) and not is_ours:
        raise InputError(
            f'{out} is not empty; choose another folder. To go on from an earlier balancing, also '
            f'give its {OVERLAY} as a --config, since it says where the sliders stand.'
        )
    table = (
        EmulatedTable(testbed, duration)
        if is_emulated
        else RealTable(testbed, out, duration, arguments)
    )
    make_folder(out)
    interrupt_on_any_signal()
    try:
        balance_table(balancing, table, out, rounds)
    except (InputError, KeyboardInterrupt) as problem:
        raise RunError(str(problem) or 'it was interrupted') from None
    finally:
        say(f'Overlay: {out / OVERLAY}\nReport: {out / "report.html"}')
    if not balancing.is_balanced:
        raise RunError('the table is not balanced')
