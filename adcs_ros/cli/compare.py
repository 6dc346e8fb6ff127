"""`adcs compare` sets runs side by side, or filters on one log."""

import re
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.options import LogPaths, OptionalConfigs, Out, Overrides
from adcs_ros.cli.printing import Heartbeat, say
from adcs_ros.validation.errors import InputError


def compare(
    log: LogPaths,
    out: Out,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            metavar='WHAT', help='Files, presets or KEY=VALUE, separated by spaces. May repeat.'
        ),
    ] = None,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
) -> None:
    """Show what changed between runs' folders, or replay one log under each --variant."""
    from adcs_ros.configuration.loading import read_layers
    from adcs_ros.reports import comparison, folders, run_changes
    from adcs_ros.reports.invocation import option_words

    if not variant:
        if config or overrides or len(log) < 2:
            raise InputError('give two or more folders of results, or a log and a --variant')
        if strays := [path for path in log if not run_changes.is_run(path)]:
            raise InputError(f'{strays[0]} is no folder of results with a summary.json')
        folders.refuse_other_results(out, folders.CHANGES)
        say(f'{run_changes.compare_runs(log, out, say)}.\nReport: {out / "report.html"}')
        return
    base = read_layers(config or [], overrides or [])
    variants = {'as given': comparison.Variant(base, option_words(config, overrides))}
    for text in variant:
        words = (
            [text]
            if Path(text[:200]).is_file()
            else re.findall(r'(?:[^\s\[{]|[\[{][^=]*[\]}])+', text)
        )
        files = [word for word in words if '=' not in word or Path(word[:200]).is_file()]
        settings = [word for word in words if word not in files]
        options = option_words([*(config or []), *files], [*(overrides or []), *settings])
        variants[text] = comparison.Variant(base + read_layers(files, settings), options)
    with Heartbeat():
        verdict = comparison.compare(log, variants, out, say)
    say(f'{verdict}.\nReport: {out / "report.html"}')
