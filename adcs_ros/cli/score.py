"""`adcs score` scores another filter's attitudes against a truth."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.options import OptionalConfigs, Out, Overrides
from adcs_ros.cli.printing import say, warn


def score(
    attitudes: Annotated[
        Path, typer.Argument(help='A CSV with t, qx, qy, qz, qw and perhaps sigmas, or a bag.')
    ],
    out: Out,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar='LOG',
            help='A bag, a CSV log, or a CSV with t and truth_qx and so on. By default ATTITUDES.',
        ),
    ] = None,
    topic: Annotated[
        str | None, typer.Option(metavar='NAME', help='The topic to score, if the bag has several.')
    ] = None,
    truth_topic: Annotated[
        str | None, typer.Option(metavar='NAME', help="The truth's topic, if it is not truth.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar='NAMES', help="The CSV's own names for t,qx,qy,qz,qw and perhaps three sigmas."
        ),
    ] = None,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
) -> None:
    """Score your own filter's attitudes against a truth. No configuration is needed."""
    from adcs_ros.analysis.scoring import score_attitudes
    from adcs_ros.configuration.loading import read_layers
    from adcs_ros.host.files import as_unicode
    from adcs_ros.recordings.attitudes import read_attitudes
    from adcs_ros.recordings.reading import csv_settings, read_truth
    from adcs_ros.reports.first_screen import honesty, verdict
    from adcs_ros.reports.score_report import write_score

    layers = read_layers(config or [], overrides or [])
    titles = [title.strip() for title in as_unicode(columns).split(',')] if columns else None
    given = read_attitudes(attitudes, topic, titles, truth_topic, csv_settings(layers).time_unit)
    truth = truth or attitudes
    taken = given.source if truth.resolve() == attitudes.resolve() else None
    log = read_truth(truth, layers, truth_topic, taken)
    found = score_attitudes(given, log)
    write_score(out, found, log)
    for note in found.summary['notes']:
        say(f'Chose {note}')
    for text in found.summary['warnings']:
        warn(text)
    for text in honesty(found.summary):
        say(text)
    say(f'{verdict(found.summary)}.\nReport: {out / "report.html"}')
