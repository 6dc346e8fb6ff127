"""`adcs montecarlo` simulates and replays many runs, and pools their errors."""

from typing import Annotated

import typer

from adcs_ros.cli.options import (
    Duration,
    OptionalConfigs,
    OptionalOut,
    Overrides,
    Workers,
    run_folder,
)
from adcs_ros.cli.printing import ProgressBar, say, warn
from adcs_ros.validation.errors import RunError

Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar='KEY=VALUES',
        help='[one, another], uniform(a, b), loguniform(a, b) or normal(mean, sigma).',
    ),
]
Seed = Annotated[int, typer.Option(metavar='N', min=0, help='The seed of the whole campaign.')]
FixedStart = Annotated[
    bool, typer.Option('--fixed-start', help='Keep the configured initial state.')
]
Scheduler = Annotated[
    str | None, typer.Option(metavar='ADDRESS', help='The scheduler of a dask.distributed cluster.')
]


def montecarlo(
    out: OptionalOut = None,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
    runs: Annotated[
        int, typer.Option(metavar='N', min=1, max=10**6, help='Runs of each case.')
    ] = 40,
    duration: Duration = 5700,
    vary: Vary = None,
    seed: Seed = 0,
    fixed_start: FixedStart = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate and replay a testbed many times; by default, orbit. The same command resumes."""
    from adcs_ros.campaigns.campaign import run_campaign
    from adcs_ros.campaigns.campaign_report import extremes, failure_lines, honesty_line, verdict
    from adcs_ros.campaigns.variations import CampaignPlan
    from adcs_ros.configuration.loading import merge, read_layers, resolve
    from adcs_ros.configuration.uncalibrated import redrawn_errors_warning
    from adcs_ros.reports.invocation import option_words

    layers = read_layers(config or ['orbit'], overrides or [])
    folder = run_folder(out)
    testbed = resolve(layers)  # while a mistake can still be blamed on its file
    if caution := redrawn_errors_warning(testbed):
        warn(caution)
    duration = min(duration, testbed.procedure_seconds() or duration)
    plan = CampaignPlan.of(merge(layers), duration, seed, fixed_start, vary or [])
    try:
        summary = run_campaign(
            plan,
            runs,
            folder,
            ProgressBar('Campaign'),
            workers,
            scheduler,
            option_words(config or ['orbit'], overrides),
        )
    except KeyboardInterrupt:
        raise RunError(f'interrupted; the same command with --out {folder} resumes') from None
    for text in failure_lines(summary):
        warn(text)
    for case in summary['cases']:
        for phase in ('day', 'night'):
            if found := case.get('errors', {}).get(phase):
                say(
                    f'{case["name"]}, by {phase}: median {found["p50_deg"]:.3g}°, 95 % below '
                    f'{found["p95_deg"]:.3g}°'
                )
        if case['runs']:
            say(honesty_line(case))
    if not any(case['runs'] for case in summary['cases']):
        raise RunError('every run failed')
    for text, command in extremes(summary):
        say(f'{text}\n  {command}')
    say(f'{verdict(summary)}.\nReport: {folder / "report.html"}')
