"""`adcs verify` judges many simulated runs against the requirements."""

from typing import Annotated

import typer

from adcs_ros.cli.montecarlo import FixedStart, Scheduler, Seed, Vary
from adcs_ros.cli.options import Configs, OptionalOut, Overrides, Workers, above_zero, run_folder
from adcs_ros.cli.printing import ProgressBar, say, warn
from adcs_ros.cli.simulate import SoftwareCommand, Timeout
from adcs_ros.validation.errors import RunError

_MOST_WARNINGS = 3


def verify(
    config: Configs,
    out: OptionalOut = None,
    software: SoftwareCommand = None,
    overrides: Overrides = None,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar='N',
            min=1,
            max=10**5,
            help='Runs of each case; by default what fits a few minutes.',
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar='S',
            callback=above_zero,
            help="By default the procedure's, or 5700 s in orbit and 600 on a table.",
        ),
    ] = None,
    vary: Vary = None,
    seed: Seed = 0,
    fixed_start: FixedStart = False,
    timeout: Timeout = 10,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Judge many runs against the configuration's requirements. Exits with 1 if any fails."""
    from adcs_ros.campaigns import verification, verification_report
    from adcs_ros.campaigns.variations import CampaignPlan
    from adcs_ros.configuration.loading import merge, read_layers, resolve
    from adcs_ros.configuration.uncalibrated import redrawn_errors_warning
    from adcs_ros.flight.lockstep import Software
    from adcs_ros.reports.invocation import option_words

    layers, folder = read_layers(config, overrides or []), run_folder(out)
    usual = verification.usual_duration(testbed := resolve(layers))
    if caution := redrawn_errors_warning(testbed):
        warn(caution)
    plan = CampaignPlan.of(merge(layers), duration or usual, seed, fixed_start, vary or [])
    program = None if software is None else Software(software, timeout)
    verification.check(plan, program)
    if aside := verification_report.clear_folder(folder):
        say(f'The runs that were repeated from an earlier verdict are now in {aside}.')
    options = option_words(config, overrides)
    runs = runs or verification.usual_runs(plan)
    try:
        result = verification.verify(
            plan, runs, program, options, folder, ProgressBar('Verifying'), workers, scheduler
        )
    except KeyboardInterrupt:
        raise RunError('interrupted, so there is no verdict') from None
    verification_report.write_verification(folder, result)
    for text in result.warnings()[:_MOST_WARNINGS]:
        warn(text)
    for verdict in result.outcomes:
        say(verification_report.account(verdict, len(result.runs)))
    for number, run in {one.worst_run.number: one.worst_run for one in result.telling()}.items():
        say(f'To repeat run {number}:\n  {run.command}')
    say(f'{verification_report.headline(result)}.\nReport: {folder / "report.html"}')
    if not result.passed:
        raise typer.Exit(1)
