import contextlib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adcs_ros.cli.console import say
from adcs_ros.cli.options import Configs, Duration, Out, Overrides, ros_arguments
from adcs_ros.errors import InputError, RunError

if TYPE_CHECKING:
    from adcs_ros.balancing.rounds import Sliders
    from adcs_ros.configuration.schema import Config
    from adcs_ros.recordings.log import Log

_ALONE = ['cage=null', 'link=null', 'requirements=null']
"""Nothing may drive the table while it swings."""
_FALL_TIME = 20.0  # s in which to lift a table off its stop, and let it fall


def balance(
    context: typer.Context,
    config: Configs,
    out: Out,
    duration: Duration = 120,
    rounds: Annotated[int, typer.Option(metavar='N', min=1, help='At most so many swings.')] = 8,
    overrides: Overrides = None,
) -> None:
    """Swing the table, fit, move its sliders and repeat. Takes --ros-args."""
    from adcs_ros.balancing.emulated import EmulatedTable
    from adcs_ros.balancing.results import OVERLAY, write_overlay, write_results
    from adcs_ros.balancing.rounds import Balancing
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.reports.outputs import make_folder

    testbed = load_config(*config, overrides=[*(overrides or []), *_ALONE])
    balancing, extra = Balancing(testbed, say), dict[str, Any]()
    emulated = EmulatedTable(testbed, duration) if testbed.is_simulated() else None
    arguments = [] if emulated else ros_arguments(context)
    is_ours = emulated and (out / OVERLAY).exists() and not (out / 'round_1').exists()
    if out.is_dir() and any(out.iterdir()) and not is_ours:
        raise InputError(
            f'{out} is not empty; choose another folder. To go on from an earlier balancing, also '
            f'give its {OVERLAY} as a --config, since it says where the sliders stand.'
        )
    make_folder(out)
    swing = (
        emulated.swing
        if emulated
        else functools.partial(_record, testbed, out, duration, arguments)
    )
    try:
        with contextlib.closing(emulated or _sliders(testbed, arguments)) as sliders:
            balancing.run(swing, sliders, rounds, lambda: write_overlay(balancing, out))
    except (InputError, RunError, KeyboardInterrupt) as problem:
        extra['failure'] = str(problem) or 'it was interrupted'
    if emulated:
        level = (emulated.offset[0] ** 2 + emulated.offset[1] ** 2) ** 0.5
        extra['true_residual_torque'] = balancing.weight * level
    extra['outcome'] = 'failed' if 'failure' in extra else 'complete'
    say('\n'.join(write_results(balancing, out, **extra)))
    say(f'Overlay: {out / OVERLAY}\nReport: {out / "report.html"}')
    if not balancing.is_balanced:
        raise RunError(extra.get('failure', 'the table is not balanced'))


def _wait_for(request: str) -> None:
    try:
        input(f'{request} Then press Enter. ')
    except EOFError:
        raise RunError('balancing a real table needs somebody at the terminal') from None


def _record(
    testbed: 'Config',
    out: Path,
    duration: float,
    arguments: Sequence[str],
    number: int,
    from_the_stop: bool,
) -> 'Log':
    from adcs_ros.cli.live_run import run_live
    from adcs_ros.nodes.graph import Share
    from adcs_ros.recordings.reading import read_log

    if from_the_stop:
        _wait_for(
            'If the table lies on its stop, leave it there for now. Once the seconds count, lift '
            'it to level, hold it still for a second, and let it fall.'
        )
    else:
        _wait_for('Tilt the table by 10°, and let it go with a slight push across the tilt.')
    folder = out / f'round_{number}'
    run_live(testbed, folder, _FALL_TIME if from_the_stop else duration, Share(), arguments)
    return read_log(folder / 'bag')


class _Operator:
    def __init__(self, testbed: 'Config') -> None:
        self._sliders = testbed.table.sliders

    def move(self, slider: int, metres: float) -> None:
        pitch = self._sliders[slider].pitch
        turns = f', which is {abs(metres) / pitch:.2f} turns' if pitch else ''
        way = f'{"forward" if metres > 0 else "back"} by {abs(metres) * 1e3:.3f} mm{turns}'
        _wait_for(f'Hold the table, and move slider {slider + 1} {way}.')

    def close(self) -> None:
        pass


def _sliders(testbed: 'Config', arguments: Sequence[str]) -> 'Sliders':
    drive, sliders = testbed.table.slider_drive, testbed.table.sliders
    if not drive:
        return _Operator(testbed)
    if drive.type == 'topic':
        from adcs_ros.nodes.sliders import TopicSliders

        return TopicSliders(len(sliders), drive.speed, arguments)
    from adcs_ros.hardware.gcode import GcodeSliders

    return GcodeSliders(drive, testbed.table.slider_letters())
