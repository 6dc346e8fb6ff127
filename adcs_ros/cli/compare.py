import re
from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.console import say
from adcs_ros.cli.options import LogPaths, OptionalConfigs, Out, Overrides


def compare(
    log: LogPaths,
    out: Out,
    variant: Annotated[
        list[str],
        typer.Option(
            metavar='WHAT', help='Files, presets or KEY=VALUE, separated by spaces. May repeat.'
        ),
    ],
    config: OptionalConfigs = None,
    overrides: Overrides = None,
) -> None:
    """Replay a log as it is and under each variant, into one report."""
    from adcs_ros.configuration.loading import read_layers
    from adcs_ros.reports import comparison

    base = read_layers(config or [], overrides or [])
    variants = {'as given': base}
    for text in variant:
        words = (
            [text]
            if Path(text[:200]).is_file()
            else re.findall(r'(?:[^\s\[{]|[\[{][^=]*[\]}])+', text)
        )
        files = [word for word in words if '=' not in word or Path(word[:200]).is_file()]
        variants[text] = base + read_layers(files, [word for word in words if word not in files])
    say(f'{comparison.compare(log, variants, out, say)}.\nReport: {out / "report.html"}')
