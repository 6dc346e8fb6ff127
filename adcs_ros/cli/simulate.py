"""`adcs simulate` emulates a testbed without ROS, and writes a bag."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adcs_ros.cli.options import Configs, Out, Overrides, above_zero
from adcs_ros.cli.printing import print_summary, say, warn
from adcs_ros.validation.errors import InputError, RunError

if TYPE_CHECKING:
    from adcs_ros.flight.lockstep import Flight

_USUAL_DURATION = 600.0  # s
SoftwareCommand = Annotated[
    str | None,
    typer.Option(
        '--software',
        metavar='COMMAND',
        help='Flight software, to run in lockstep on its standard input and output.',
    ),
]
Timeout = Annotated[
    float,
    typer.Option(
        metavar='S', callback=above_zero, help='Seconds that the software may take over a step.'
    ),
]


def simulate(
    config: Configs,
    out: Out,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar='S', callback=above_zero, help='Seconds; by default 600, or a whole procedure.'
        ),
    ] = None,
    overrides: Overrides = None,
    software: SoftwareCommand = None,
    timeout: Timeout = 10,
) -> None:
    """Emulate a testbed, seeded and as fast as possible, into a bag."""
    from adcs_ros import simulation
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.configuration.uncalibrated import redrawn_errors_warning
    from adcs_ros.recordings.bag_writer import refuse_to_overwrite
    from adcs_ros.reports.outputs import prepare_folder, write_config

    testbed = load_config(*config, overrides=overrides or [])
    duration = duration or testbed.procedure_seconds() or _USUAL_DURATION
    refuse_to_overwrite(out / 'bag')
    if caution := redrawn_errors_warning(testbed):
        warn(caution)
    if software is not None:
        from adcs_ros.cli.attended import interrupt_on_any_signal
        from adcs_ros.flight.lockstep import Software, fly

        prepare_folder(out)
        interrupt_on_any_signal()  # so that a closed terminal keeps the bag, as Ctrl-C does
        _keep(fly(testbed, duration, Software(software, timeout)), out)
        return
    simulated = simulation.simulate(testbed, duration)
    for text in simulated.log.warnings:
        warn(text)
    prepare_folder(out)
    write_config(out, simulated.log.config)
    count = simulation.write_bag(simulated, out / 'bag')
    t = simulated.scene.t
    say(f'Wrote {count} messages, {t[-1] - t[0]:.6g} s, to {out / "bag"}')


def _keep(flight: 'Flight', out: Path) -> None:
    from adcs_ros.analysis.estimates import replay_log
    from adcs_ros.configuration.candidate_settings import SOFTWARE
    from adcs_ros.reports.outputs import write_config, write_results

    log, t = flight.simulation.log, flight.simulation.scene.t
    write_config(out, log.config)
    count = flight.write_bag(out / 'bag')
    say(f'Wrote {count} messages, {t[-1] - t[0]:.6g} s, to {out / "bag"}')
    if flight.stderr:
        (out / 'software_stderr.txt').write_bytes(flight.stderr)
    if flight.failure:
        raise RunError(flight.failure)
    try:
        log.config.for_estimator()
    except InputError as problem:
        raise InputError(f'The bag is complete, but there are no results. {problem}') from None
    replay = functools.partial(replay_log, log, None, False)
    print_summary(write_results(out, log, replay, {SOFTWARE: flight.track()})[0], out)
